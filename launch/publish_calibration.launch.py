"""Publish a saved calibration on TF. No pose stream needs to run, and the file is only read."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """The calibration node, frozen. The mount and the frames come from the file."""
    declarations = [
        DeclareLaunchArgument(
            "calibration_file", description="Saved by calibration_node or by auq calibrate -o."
        ),
        DeclareLaunchArgument("namespace", default_value="", description="The node's namespace."),
        DeclareLaunchArgument(
            "params_file",
            default_value=str(share_path("config/calibration.yaml")),
            description="The node's parameters, such as a camera_frame that the file lacks.",
        ),
        DeclareLaunchArgument(
            "use_sim_time", default_value="false", description="Take the time from /clock."
        ),
    ]
    overrides = {
        "calibration_file": ParameterValue(LaunchConfiguration("calibration_file"), value_type=str),
        "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
        "start_frozen": True,
    }
    node = Node(
        package="auq_ros",
        executable="calibration_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params_file"), overrides],
        output="screen",
    )
    return LaunchDescription([*declarations, node])
