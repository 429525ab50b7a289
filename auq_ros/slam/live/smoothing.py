"""Spreads a correction over time, for controllers that a jump would upset."""

import math

from auq_ros import algebra
from auq_ros.algebra import Array


class Smoother:
    """A first-order lag on `odom_in_map`."""

    def __init__(self) -> None:
        self._shown: Array | None = None

    def snap(self) -> None:
        """Show the next correction in full, as when the odometry frame itself has jumped."""
        self._shown = None

    def follow(self, odom_in_map: Array, robot_in_odom: Array, time_constants: float) -> Array:
        """Move towards `odom_in_map` for this many time constants."""
        if self._shown is not None and time_constants < math.inf:
            # Blending at the robot: far from the odometry's origin it would swing out on an arc.
            robot = algebra.interpolate(
                algebra.compose(self._shown, robot_in_odom),
                algebra.compose(odom_in_map, robot_in_odom),
                -math.expm1(-time_constants),
            )
            odom_in_map = algebra.normalize(algebra.compose(robot, algebra.inverse(robot_in_odom)))
        self._shown = odom_in_map
        return odom_in_map
