"""Start joint_velocity_node, which turns twists into joint velocities."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchDescription

TOPICS = {
    "twist_cmd": "The topic with the twists to follow.",
    "joint_states": "The topic with the positions of the joints.",
    "robot_description": "The latched topic with the URDF.",
    "joint_velocity_cmd": "The command topic of the velocity controller.",
    "hand_pose": "The topic for the pose from forward kinematics, if publish_hand_pose is set.",
}


def generate_launch_description() -> LaunchDescription:
    """The node, with an argument for each topic."""
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path("config/joint_velocity.yaml")), "The node's parameters."),
        "use_sim_time": ("false", "Take the time from /clock."),
        **{topic: (topic, description) for topic, description in TOPICS.items()},
    }
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    node = Node(
        package="auq_ros",
        executable="joint_velocity_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("params_file"),
            {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)},
        ],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in TOPICS],
        output="screen",
    )
    return LaunchDescription([*declarations, node])
