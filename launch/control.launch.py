"""Start control_node, which turns a target pose into twists."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchDescription

TOPICS = {
    "current_pose": "The topic with the tool in the base.",
    "target_pose": "The topic with the target.",
    "target_twist": "The topic with the velocity of the target, if it moves.",
    "marker_pose": "The topic with the marker in the camera, for visual servoing.",
    "twist_cmd": "The topic to command twists on.",
}


def generate_launch_description() -> LaunchDescription:
    """The node, with an argument for each topic."""
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path("config/control.yaml")), "The node's parameters."),
        "use_sim_time": ("false", "Take the time from /clock."),
        **{topic: (topic, description) for topic, description in TOPICS.items()},
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    node = Node(
        package="auq_ros",
        executable="control_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("params_file"),
            {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)},
        ],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in TOPICS],
        output="screen",
    )
    return LaunchDescription([*declarations, node])
