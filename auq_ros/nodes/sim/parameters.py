"""The parameters of `sim_node`."""

from dataclasses import dataclass

from auq_ros.nodes.parameters import parameter
from auq_ros.sim.arm import HOME


@dataclass(frozen=True)
class SimParameters:
    """The simulated arm."""

    rate: float = parameter(100.0, "States published per second.", above=0.0, at_most=2000.0)
    initial_positions: tuple[float, ...] = parameter(HOME, "Where the joints start, rad.")
