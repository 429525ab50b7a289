"""An odometry of the hand that drifts as it moves."""

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array


class DriftingOdometry:
    """Starts out true. After one metre or radian it is off by `drift`, in metres and radians."""

    def __init__(self, drift: tuple[float, float], random: np.random.Generator) -> None:
        self._drift = np.repeat(drift, 3)
        self._random = random
        self._last: tuple[Array, Array] | None = None

    def follow(self, hand: Array) -> Array:
        """The hand in the odometry frame, given its true pose in the base."""
        true_before, believed_before = self._last or (hand, hand)
        motion = sum(algebra.distance(true_before, hand))
        slip = np.sqrt(motion) * self._drift * self._random.normal(size=6)
        step = algebra.between(true_before, hand)
        believed = algebra.retract(algebra.compose(believed_before, step), slip)
        self._last = (hand, believed)
        return believed

    def restart(self) -> None:
        """Be true again."""
        self._last = None
