"""The detector's noise, estimated from the residuals."""

from dataclasses import dataclass

import numpy as np

from auq_ros.algebra import Array

ROTATION_WEIGHT = 0.5
"""On squared rotation errors. A detector's angles carry more bias than its positions, from lens
and target geometry, and bias does not average out. On independent noise this costs at most 6%
in standard deviation."""

PARTS = np.kron(np.eye(2), np.ones((3, 1)))
"""Sums the six numbers of a residual into translation and rotation."""

_ROUNDING = 1e-9
_MOST_IMBALANCE = 1e3


@dataclass(frozen=True)
class NoiseModel:
    """Standard deviations of one detection on each axis, in metres and radians."""

    translation: float
    rotation: float

    @classmethod
    def bounded(cls, translation: float, rotation: float, lever: float) -> "NoiseModel":
        """Keep exact data from giving infinite weights, or one part from drowning the other."""
        least = max(translation / lever, rotation) / _MOST_IMBALANCE
        return cls(max(translation, least * lever, _ROUNDING), max(rotation, least, _ROUNDING))

    @property
    def deviations(self) -> Array:
        """For the six numbers of a residual."""
        return np.repeat([self.translation, self.rotation], 3)

    @property
    def weights(self) -> Array:
        """What the fit multiplies the six numbers of a residual by."""
        return np.repeat([1.0 / self.translation, ROTATION_WEIGHT**0.5 / self.rotation], 3)
