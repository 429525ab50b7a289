"""What comes out of a calibration."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.noise import NoiseModel
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.poses import Indices, Mask, PosePairs
from auq_ros.errors import Notice


@dataclass(frozen=True, eq=False)
class FreeDirection:
    """A way to move the camera that the recorded motion cannot see."""

    kind: Literal["translation", "rotation"]
    axis: Array
    """A unit vector on the axes of the camera's parent."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """How far the hand turned and moved: RMS about the mean, along principal axes, most first.

    Axes are rows, on the axes of the camera's parent.
    """

    rotation: Array
    rotation_axes: Array
    translation: Array
    translation_axes: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """The answer, how good it is and what is wrong with it. Metres, radians and seconds."""

    status: Literal["ok", "weak"]
    camera: Array
    """The camera in the hand (eye_in_hand) or in the base (eye_to_hand), as an AUQ."""
    target: Array
    """The target in the base (eye_in_hand) or in the hand (eye_to_hand)."""
    covariance: Array
    """Of `camera`: 6x6, position then angles, on the parent's axes, as in ROS."""
    time_offset: float
    """Add it to a camera stamp to get hand time."""
    time_offset_std: float | None
    """None where the offset was not estimated."""
    scale: float
    """The factor applied to the camera's distances: 1 unless `estimate_scale` is on."""
    pairs: PosePairs
    inliers: Mask
    residuals: Array
    """For each pair, predicted less measured target pose on the camera's axes: (n, 6)."""
    noise: NoiseModel
    information: Array
    """The fit's 12x12 `JᵀJ` for steps of camera and target: for planning, not for error bars."""
    coverage: Coverage
    free_directions: tuple[FreeDirection, ...]
    """Empty when all six directions are determined, by the motion or by a measured value."""
    warnings: tuple[Notice, ...]
    options: CalibrationOptions
    solve_seconds: float

    @property
    def outlier_rows(self) -> Indices:
        """The rows of the camera input, from 0, that were rejected."""
        return np.asarray(self.pairs.rows[~self.inliers])

    @property
    def rms_translation(self) -> float:
        """RMS distance between the predicted and the measured target, over the inliers."""
        return float(np.sqrt(3.0 * np.mean(self.residuals[self.inliers, :3] ** 2)))

    @property
    def rms_rotation(self) -> float:
        """RMS angle between the predicted and the measured target, over the inliers."""
        return float(np.sqrt(3.0 * np.mean(self.residuals[self.inliers, 3:] ** 2)))

    @property
    def translation_std(self) -> float:
        """The standard deviation of the camera's position in its worst direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance[:3, :3])[-1]))

    @property
    def rotation_std(self) -> float:
        """The standard deviation of the camera's rotation about its worst axis."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance[3:, 3:])[-1]))
