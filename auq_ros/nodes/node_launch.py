"""What the launch file of any single node consists of."""

from collections.abc import Mapping

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from auq_ros.share import share_path
from launch import LaunchContext, LaunchDescription


def node_launch(
    name: str, topics: Mapping[str, str], overrides: Mapping[str, tuple[type, str]]
) -> LaunchDescription:
    """`<name>_node` with `config/<name>.yaml`, and an argument for each topic and override.

    `topics` gives descriptions; `overrides` gives the type and the description of parameters.
    """
    overrides = {"use_sim_time": (bool, "true to take the time from /clock."), **overrides}
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path(f"config/{name}.yaml")), "The node's parameters."),
        **{key: ("", f"{text} Empty: as in params_file.") for key, (_, text) in overrides.items()},
        **{topic: (topic, text) for topic, text in topics.items()},
    }

    def start(context: LaunchContext) -> list[Node]:
        given = {
            key: ParameterValue(LaunchConfiguration(key), value_type=kind)
            for key, (kind, _) in overrides.items()
            if LaunchConfiguration(key).perform(context)
        }
        node = Node(
            package="auq_ros",
            executable=f"{name}_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[LaunchConfiguration("params_file"), *([given] if given else [])],
            remappings=[(topic, LaunchConfiguration(topic)) for topic in topics],
            output="screen",
        )
        return [node]

    declarations = [
        DeclareLaunchArgument(key, default_value=default, description=text)
        for key, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])
