"""The two ways in which poses become pairs: row by row, or by interpolating in time."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from auq_ros import algebra
from auq_ros.algebra.arrays import as_array
from auq_ros.calibration.observations import (
    Observations,
    link_from_hand,
    link_velocity,
    seen_from_camera,
)
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.poses import FEWEST_POSES, Indices, PosePairs, PoseSeries
from auq_ros.calibration.refusals import check_count
from auq_ros.calibration.streams import HandStream
from auq_ros.calibration.time_offset import no_overlap
from auq_ros.errors import AuqError

_LARGEST_NUMBER = 1e12
_EQUAL_TIMES = 1e-6
_ROW_HASH = np.exp(np.arange(14) / np.pi**2)


def checked(poses: PoseSeries | ArrayLike, name: str) -> PoseSeries:
    """The input as a series of unit quaternions and finite numbers, or a refusal."""
    series = poses if isinstance(poses, PoseSeries) else PoseSeries(np.asarray(poses))
    check_count(len(series) if np.ndim(series.poses) > 1 else min(np.size(series.poses), 1))
    array = as_array(series.poses, 7)
    times = None if series.times is None else np.asarray(series.times, dtype=np.float64)
    if array.ndim != 2 or (times is not None and times.shape != (len(array),)):
        raise AuqError("bad_shape", f"Pass the {name} poses as (n, 7), and any times as (n,).")
    good = (np.abs(array) < _LARGEST_NUMBER).all(axis=1)
    good &= np.abs(array[:, :4]).max(axis=1) > 1e-6
    if times is not None:
        good &= np.isfinite(times)
    if not good.all():
        raise AuqError(
            "bad_pose",
            f"The {name} pose number {np.argmin(good) + 1} holds a NaN, an absurdly large number "
            "or a zero quaternion. Leave it out, and its partner too if the poses are pairs.",
        )
    return PoseSeries(algebra.normalize(array), times)


class Source(Protocol):
    """Where a fit gets its pairs."""

    def at(self, time_offset: float) -> Observations:
        """The same rows at any offset; those without a hand pose are marked."""

    def pairs(self, time_offset: float) -> tuple[PosePairs, Indices]:
        """The pairs as they came, and the observation that stands for each."""


class Paired:
    """Poses that belong together row by row."""

    def __init__(self, hand: PoseSeries, camera: PoseSeries, options: CalibrationOptions) -> None:
        if len(hand) != len(camera):
            raise AuqError(
                "bad_file",
                f"There are {len(hand)} hand poses and {len(camera)} camera poses. Without times "
                "on both they pair row by row: make the counts equal, or give both a time column.",
            )
        self._pairs = PosePairs(hand.poses, camera.poses, np.arange(len(hand)), camera.times)
        # A sample saved twice is no second measurement, and must not vouch for itself.
        keys = np.sum(np.hstack([hand.poses, camera.poses]) * _ROW_HASH, axis=1)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        distinct = np.sort(first)
        self._standing_for = np.searchsorted(distinct, first[which])
        self._observations = Observations(
            link_from_hand(hand.poses[distinct], options),
            seen_from_camera(camera.poses[distinct], options),
        )

    @staticmethod
    def suits(hand: PoseSeries, camera: PoseSeries, options: CalibrationOptions) -> bool:
        """Whether these are pairs. An offset given by the user makes streams of equal times."""
        if hand.times is None or camera.times is None:
            return True
        return (
            not options.time_offset
            and len(hand) == len(camera)
            and bool(np.all(np.abs(hand.times - camera.times) <= _EQUAL_TIMES))
        )

    def at(self, time_offset: float) -> Observations:
        """Time plays no part."""
        return self._observations

    def pairs(self, time_offset: float) -> tuple[PosePairs, Indices]:
        """All of them."""
        return self._pairs, self._standing_for


class Streams:
    """The hand interpolated at each camera stamp. Of repeated stamps, the first counts."""

    def __init__(
        self,
        hand: PoseSeries,
        camera: PoseSeries,
        options: CalibrationOptions,
        estimate_offset: bool,
    ) -> None:
        if hand.times is None or camera.times is None:
            raise AuqError("bad_option", "Streams need times. Give both series their times.")
        self._hand = HandStream(hand, options.max_gap)
        self._times, self._rows = np.unique(camera.times, return_index=True)
        self._camera = camera.poses[self._rows]
        self._seen = seen_from_camera(self._camera, options)
        self._options = options
        self._estimate_offset = estimate_offset

    def at(self, time_offset: float) -> Observations:
        """Pair afresh."""
        times = self._times + time_offset
        hand, known = self._hand.at(times)
        if np.count_nonzero(known) < FEWEST_POSES:
            raise no_overlap(self._hand.times, self._times, f"at an offset of {time_offset:g} s")
        velocity = None
        if self._estimate_offset:
            velocity = link_velocity(hand, self._hand.velocity(times, hand), self._options)
        return Observations(link_from_hand(hand, self._options), self._seen, known, velocity)

    def pairs(self, time_offset: float) -> tuple[PosePairs, Indices]:
        """Those with a hand pose, in time order."""
        hand, known = self._hand.at(self._times + time_offset)
        pairs = PosePairs(hand[known], self._camera[known], self._rows[known], self._times[known])
        return pairs, np.flatnonzero(known)
