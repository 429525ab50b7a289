"""Both mounts and both camera conventions as one equation: `camera ∘ seen = link ∘ target`.

`seen` is the target in the camera. `link` is the target's parent in the camera's parent: the
base in the hand for a camera on the hand, and the hand in the base for a fixed camera.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array, quaternion
from auq_ros.algebra.arrays import join, length
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions
from auq_ros.calibration.poses import Indices, Mask

_CELLS_PER_SPREAD = 8.0
_CELL_HASH = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0])
_FEWEST_REPRESENTATIVES = 48
_LEAST_RANGE = 1e-3


def rescaled(poses: Array, factor: float) -> Array:
    """The poses with their distances multiplied."""
    return poses if factor == 1.0 else join(poses[..., :4], poses[..., 4:] * factor)


def link_from_hand(hand: Array, options: CalibrationOptions) -> Array:
    """Hand poses as they came, as links in metres."""
    hand = rescaled(hand, METRES_PER_UNIT[options.hand_unit])
    return algebra.inverse(hand) if options.mount == "eye_in_hand" else hand


def link_velocity(hand: Array, hand_velocity: Array, options: CalibrationOptions) -> Array:
    """The hand's tangent velocity, as that of its link."""
    if options.mount == "eye_in_hand":
        hand_velocity = -np.einsum("nij,nj->ni", algebra.adjoint(hand), hand_velocity)
    return hand_velocity * np.repeat([METRES_PER_UNIT[options.hand_unit], 1.0], 3)


def seen_from_camera(camera: Array, options: CalibrationOptions) -> Array:
    """Camera poses as they came, as the target in the camera in metres."""
    camera = rescaled(camera, METRES_PER_UNIT[options.camera_unit])
    return algebra.inverse(camera) if options.camera_pose_is == "camera_in_target" else camera


def spread(poses: Array) -> tuple[float, float]:
    """RMS distance and, roughly, angle of the poses from their mean."""
    aligned = poses[:, :4] * np.copysign(1.0, poses[:, :4] @ poses[0, :4])[:, None]
    positions = algebra.position(poses)
    return float(np.sqrt(positions.var(axis=0).sum())), 2 * float(np.sqrt(aligned.var(0).sum()))


@dataclass(frozen=True, eq=False)
class Observations:
    """Pairs in that form, with the derived arrays that every step needs."""

    link: Array
    seen: Array
    valid: Mask | None = None
    """For streams: whether the hand was known at each camera stamp."""
    link_velocity: Array | None = None
    """For streams whose offset is estimated: tangent vectors per second."""

    def __len__(self) -> int:
        return len(self.link)

    def select(self, rows: Indices | Mask) -> "Observations":
        """Some of the rows, as plain pairs."""
        return Observations(self.link[rows], self.seen[rows])

    def other_mount(self) -> "Observations":
        """The same data under the other mount or, equally, the other camera convention."""
        return Observations(algebra.inverse(self.link), self.seen, self.valid)

    @cached_property
    def usable(self) -> Mask:
        """The rows that are pairs."""
        return np.ones(len(self), dtype=bool) if self.valid is None else self.valid

    @cached_property
    def link_rotation(self) -> Array:
        """(n, 3, 3)."""
        return quaternion.to_matrix(self.link[:, :4])

    @cached_property
    def link_position(self) -> Array:
        """(n, 3)."""
        return np.asarray(np.einsum("nij,nj->ni", self.link_rotation, self.link[:, 4:]))

    @cached_property
    def seen_position(self) -> Array:
        """(n, 3)."""
        return algebra.position(self.seen)

    @cached_property
    def seen_inverse_matrix(self) -> Array:
        """(n, 4, 4): multiplies a quaternion on the right by the conjugate of the one seen."""
        return quaternion.right_matrix(quaternion.conjugate(self.seen[:, :4]))

    @cached_property
    def typical_range(self) -> float:
        """The median distance to the target: the lever between angles and lengths."""
        return max(middle(length(self.seen[self.usable, 4:])), _LEAST_RANGE)

    @cached_property
    def representatives(self) -> Indices:
        """Rows spread over the motion, so that an arm at rest cannot outvote its own moves."""
        rows = np.flatnonzero(self.usable)
        parts = quaternion.canonical(self.link[rows, :4]), self.link_position[rows]
        cells = np.hstack(
            [(part - part[0]) / (np.sqrt(part.var(axis=0).sum()) + 1e-12) for part in parts]
        )
        keys = np.round(cells * _CELLS_PER_SPREAD) @ _CELL_HASH
        order = np.argsort(keys, kind="stable")
        place_in_cell = np.arange(len(rows)) - np.searchsorted(keys[order], keys[order])
        per_cell = -(-_FEWEST_REPRESENTATIVES // np.count_nonzero(place_in_cell == 0))
        return np.asarray(np.sort(rows[order[place_in_cell < per_cell]]))


def middle(values: Array) -> float:
    """The upper median, at a tenth of `np.median`'s overhead."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
