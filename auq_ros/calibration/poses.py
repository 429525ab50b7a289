"""What goes into a calibration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from auq_ros.algebra import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

FEWEST_POSES = 4
"""Three determine an answer; it takes a fourth to say anything about its quality."""


@dataclass(frozen=True, eq=False)
class PoseSeries:
    """AUQs of shape (n, 7), with their times in seconds where they have any, in any order."""

    poses: Array
    times: Array | None = None

    def __len__(self) -> int:
        return len(self.poses)


@dataclass(frozen=True, eq=False)
class PosePairs:
    """Hand and camera poses of the same moments, in the convention and unit they came in."""

    hand: Array
    camera: Array
    rows: Indices
    """Where each pair's camera pose stood in the input, from 0."""
    times: Array | None = None
    """Camera stamps."""

    def __len__(self) -> int:
        return len(self.hand)


@dataclass(frozen=True, eq=False)
class CameraPrior:
    """What is already known of the camera's pose, as after only the target was moved."""

    camera: Array
    covariance: Array
    """As `Calibration.covariance`."""
