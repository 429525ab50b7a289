"""What the launch file of any single node consists of."""

from collections.abc import Mapping

from launch.actions import OpaqueFunction

from auq_ros.nodes.cell import launching
from auq_ros.nodes.cell.layout import NodePlan
from auq_ros.share import share_path
from launch import Action, LaunchContext, LaunchDescription


def node_launch(
    name: str,
    topics: Mapping[str, str],
    overrides: Mapping[str, tuple[type, str]],
    fixed: Mapping[str, object] | None = None,
) -> LaunchDescription:
    """`<name>_node` with `config/<name>.yaml`, and an argument for each topic and override.

    `topics` gives descriptions; `overrides` gives the type, str or bool, and the description of
    parameters. `fixed` are parameters that no argument changes.
    """
    overrides = {"use_sim_time": (bool, "true to take the time from /clock."), **overrides}
    arguments = {
        "namespace": ("", "The namespace of the node and its topics."),
        "params_file": (str(share_path(f"config/{name}.yaml")), "The node's parameters."),
        **{key: ("", f"{text} Empty: as in params_file.") for key, (_, text) in overrides.items()},
        **{topic: (topic, text) for topic, text in topics.items()},
    }

    def start(context: LaunchContext) -> list[Action]:
        values = context.launch_configurations
        given = {
            key: launching.is_set(context, key) if kind is bool else values[key]
            for key, (kind, _) in overrides.items()
            if values[key]
        }
        plan = NodePlan(name, {**given, **(fixed or {})}, {key: values[key] for key in topics})
        files = launching.parameter_files(context)
        return [launching.node_action(plan, launching.namespace_of(context), files)]

    return LaunchDescription([*launching.declare(arguments), OpaqueFunction(function=start)])
