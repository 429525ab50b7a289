"""What the calibration knows, as one value that threads can share because it never changes."""

from dataclasses import dataclass

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration import Calibration
from auq_ros.errors import Notice
from auq_ros.formats.saved import Frames, SavedResult


def deviations(result: SavedResult) -> tuple[float, float]:
    """Of position and rotation, each in its worst direction."""
    blocks = result.covariance[:3, :3], result.covariance[3:, 3:]
    position, rotation = (float(np.sqrt(np.linalg.eigvalsh(block)[-1])) for block in blocks)
    return position, rotation


@dataclass(frozen=True, eq=False)
class Report:
    """The state after a turn of work."""

    frames: Frames
    parent: str
    """The frame that the camera is fixed in."""
    frozen: bool
    transform: SavedResult | None
    """The newest estimate that was fit for TF."""
    estimate: SavedResult | None
    """That, or else what is determined so far."""
    current: bool
    """Whether nothing seen since speaks against `transform`."""
    puzzled: bool
    disturbed: bool
    calibration: Calibration | None
    refusal: Notice | None
    samples: int
    manual_samples: int
    samples_taken: int
    changes: int
    last_change: Notice | None
    next_pose: Array | None
    clock_gap: float
    clock_offset: float
    unpaired: int
    repeated_stamps: int
    stuck_stream: str | None
    file_problem: Notice | None
