"""An arm under joint velocity control."""

from collections.abc import Sequence

import numpy as np

from auq_ros.algebra import Array
from auq_ros.control.kinematics import Chain
from auq_ros.errors import AuqError

HOME = (0.0, 0.0, np.pi / 2, 0.0, -np.pi / 2, 0.0)
"""For urdf/arm.urdf: tool0 at (0.5, 0.12, 0.48), pointing down, far from any singularity."""


class SimulatedArm:
    """Like a real velocity controller, it holds its last command for ever."""

    def __init__(self, urdf: str, positions: Sequence[float] = HOME) -> None:
        self.chain = Chain(urdf)
        self.positions = self._one_for_each_joint(positions, "start positions")
        self.velocities = np.zeros(len(self.chain.joints))
        self._command = self.velocities

    def command(self, velocities: Sequence[float]) -> None:
        """Set the joint velocities. A bad command raises AuqError and leaves the last in force."""
        wanted = self._one_for_each_joint(velocities, "velocities")
        self._command = np.clip(wanted, -self.chain.max_speed, self.chain.max_speed)

    def advance(self, duration: float) -> None:
        """Move on by this many seconds. A joint stops dead at its limit."""
        free = self.positions + duration * self._command
        self.positions = np.clip(free, self.chain.lower, self.chain.upper)
        self.velocities = np.where(free == self.positions, self._command, 0.0)

    def hand_pose(self) -> Array:
        """The hand in the base, as an AUQ."""
        return np.array(self.chain.pose(self.positions))

    def _one_for_each_joint(self, values: Sequence[float], what: str) -> Array:
        array = np.array(values, dtype=np.float64)
        if array.shape != (len(self.chain.joints),) or not np.isfinite(array).all():
            raise AuqError(
                "bad_command",
                f"The {what} are {array.tolist()}; give a finite number for each of "
                f"{self.chain.joints}.",
            )
        return array
