"""Reading a stream of poses between its samples, and pairing two streams."""

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.poses import Mask, PoseSeries

_SAME_STAMP = 1e-6
_INTERVALS_TO_A_GAP = 4.0
_SHORTEST_GAP = 0.05
_LONGEST_GAP = 1.5
_SNAPSHOT_TOLERANCE = 0.1
_VELOCITY_REACH = 0.04


class HandStream:
    """Poses in time order, one for each stamp."""

    def __init__(self, series: PoseSeries, max_gap: float | None = None) -> None:
        if series.times is None:
            raise ValueError("a stream needs times")
        self.times, first = np.unique(series.times, return_index=True)
        self.poses = series.poses[first]
        intervals = np.diff(self.times)
        # The upper quartile, since drivers that stamp on receipt deliver in bursts.
        self.interval = float(np.quantile(intervals, 0.75)) if len(intervals) else np.inf
        usual_gap = np.clip(_INTERVALS_TO_A_GAP * self.interval, _SHORTEST_GAP, _LONGEST_GAP)
        self.max_gap = float(usual_gap) if max_gap is None else max_gap
        # Poses seconds apart are snapshots of an arm at rest: a nearby stamp means the same pose.
        self._tolerance = _SNAPSHOT_TOLERANCE if self.interval > _LONGEST_GAP else _SAME_STAMP

    def at(self, times: Array) -> tuple[Array, Mask]:
        """The poses at `times`, and which are known: not in a gap, nor outside the stream."""
        after = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        before = np.maximum(after - 1, 0)
        since, until = times - self.times[before], self.times[after] - times
        span = since + until
        inside = (since >= 0.0) & (until >= 0.0) & (span <= self.max_gap + _SAME_STAMP)
        fraction = np.where(inside, since / np.maximum(span, 1e-12), np.abs(until) < np.abs(since))
        known = inside | (np.minimum(np.abs(since), np.abs(until)) <= self._tolerance)
        return algebra.interpolate(self.poses[before], self.poses[after], fraction), known

    def velocity(self, times: Array, poses: Array) -> Array:
        """Tangent vectors per second at `times`, where the stream is at `poses`."""
        reach = min(max(_VELOCITY_REACH, 0.5 * self.interval), _LONGEST_GAP)
        sides = []
        for side in (-reach, reach):
            neighbours, known = self.at(times + side)
            sides.append((algebra.to_tangent(algebra.between(poses, neighbours)) / side, known))
        (back, has_back), (ahead, has_ahead) = sides
        both = has_back & has_ahead
        # Jitter goes and comes back, motion goes on; only motion says anything about time.
        if np.sum(back[both] * ahead[both]) <= 0.0:
            return np.zeros_like(back)
        total = back * has_back[:, None] + ahead * has_ahead[:, None]
        return np.asarray(total / (1.0 + both[:, None]))
