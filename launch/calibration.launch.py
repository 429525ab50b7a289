"""Start calibration_node, which calibrates while the arm moves and publishes the result on TF."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchContext, LaunchDescription

TOPICS = {
    "hand_pose": "The topic with the hand in the base.",
    "camera_pose": "The topic with the detector's poses.",
}
OVERRIDES = {
    "mount": "eye_in_hand or eye_to_hand.",
    "camera_pose_is": "target_in_camera or camera_in_target.",
    "sampling": "auto or manual.",
    "hand_source": "The message type of hand_pose, or tf.",
    "camera_source": "The message type of camera_pose, or tf.",
    "base_frame": "The arm's base.",
    "hand_frame": "The frame whose pose hand_pose gives.",
    "camera_frame": "The detector's frame.",
    "target_frame": "The target's frame, for camera_source:=tf.",
    "calibration_file": "The file to resume from and save to.",
}


def generate_launch_description() -> LaunchDescription:
    """The node, with an argument for each topic and for the parameters that most arms need."""
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path("config/calibration.yaml")), "The node's parameters."),
        "use_sim_time": ("false", "Take the time from /clock."),
        **{topic: (topic, description) for topic, description in TOPICS.items()},
        **{name: ("", f"{text} Empty goes by params_file.") for name, text in OVERRIDES.items()},
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_node)])


def _node(context: LaunchContext) -> list[Node]:
    given = [name for name in OVERRIDES if LaunchConfiguration(name).perform(context)]
    overrides = {name: ParameterValue(LaunchConfiguration(name), value_type=str) for name in given}
    overrides["use_sim_time"] = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    node = Node(
        package="auq_ros",
        executable="calibration_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params_file"), overrides],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in TOPICS],
        output="screen",
    )
    return [node]
