"""An arm under joint velocity control."""

from collections.abc import Sequence

import numpy as np

from auq_ros.algebra import Array
from auq_ros.control.kinematics import Chain
from auq_ros.errors import AuqError

HOME = (0.0, 0.0, np.pi / 2, 0.0, -np.pi / 2, 0.0)
"""For urdf/arm.urdf: tool0 at (0.5, 0.12, 0.48), pointing down, far from any singularity."""


class SimulatedArm:
    """Like a real velocity controller, it holds its last command: by default for ever."""

    def __init__(
        self, urdf: str, positions: Sequence[float] = HOME, command_timeout: float = np.inf
    ) -> None:
        self.chain = Chain(urdf)
        self.positions = one_for_each_joint(self.chain, positions, "start positions")
        self.velocities = np.zeros(len(self.chain.joints))
        self._command = self.velocities
        self._command_timeout = self._seconds_left = command_timeout

    def command(self, velocities: Sequence[float]) -> None:
        """Set the joint velocities. A bad command raises AuqError and leaves the last in force."""
        wanted = one_for_each_joint(self.chain, velocities, "velocities")
        self._command = np.clip(wanted, -self.chain.max_speed, self.chain.max_speed)
        self._seconds_left = self._command_timeout

    def advance(self, duration: float) -> None:
        """Move on by this many seconds. A joint stops dead at its limit."""
        free = self.positions + min(duration, self._seconds_left) * self._command
        self._seconds_left = max(0.0, self._seconds_left - duration)
        if not self._seconds_left:
            self._command = np.zeros(len(free))
        self.positions = np.clip(free, self.chain.lower, self.chain.upper)
        self.velocities = np.where(free == self.positions, self._command, 0.0)

    def hand_pose(self) -> Array:
        """The hand in the base, as an AUQ."""
        return np.array(self.chain.pose(self.positions))


def one_for_each_joint(chain: Chain, values: Sequence[float], what: str) -> Array:
    """The values as an array, or an AuqError that calls them `what`."""
    array = np.array(values, dtype=np.float64)
    if array.shape != (len(chain.joints),) or not np.isfinite(array).all():
        raise AuqError(
            "bad_command",
            f"The {what} are {array.tolist()}; give a finite number for each of {chain.joints}.",
        )
    return array
