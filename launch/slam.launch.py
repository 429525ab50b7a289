"""Start slam_node, which maps landmarks and broadcasts map -> odom."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchContext, LaunchDescription

TOPICS = {
    "odom": "The topic with the odometry.",
    "landmarks": "The topic with the detections, as a TFMessage: /tf for apriltag_ros.",
    "edges": "The topic with a front end's loop closures.",
}
OVERRIDES = {
    "graph_file": (str, "The file to load the map from and save it to."),
    "localize_only": (bool, "true to localise in the saved map and leave it unchanged."),
}


def generate_launch_description() -> LaunchDescription:
    """The node, with an argument for each topic."""
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path("config/slam.yaml")), "The node's parameters."),
        "use_sim_time": ("false", "Take the time from /clock."),
        **{
            name: ("", f"{text} Empty: as in params_file.") for name, (_, text) in OVERRIDES.items()
        },
        **{topic: (topic, description) for topic, description in TOPICS.items()},
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_node)])


def _node(context: LaunchContext) -> list[Node]:
    types = {"use_sim_time": bool} | {name: kind for name, (kind, _) in OVERRIDES.items()}
    given = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in types.items()
        if LaunchConfiguration(name).perform(context)
    }
    node = Node(
        package="auq_ros",
        executable="slam_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params_file"), given],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in TOPICS],
        output="screen",
    )
    return [node]
