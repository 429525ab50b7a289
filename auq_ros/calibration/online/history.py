"""The recent past of one stream, in stamp order whatever the order of arrival."""

import math
from collections.abc import Sequence

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.poses import Indices, PoseSeries

_LATEST_ARRIVAL = 2.0
_STRAGGLERS_TO_A_RESTART = 5


class History:
    """At most `capacity` poses, one for each stamp. Arrivals show after `merge`."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.times: Array = np.empty(0)
        self.poses: Array = np.empty((0, 7))
        self.repeated_stamps = 0
        self._newest = -math.inf
        self._arrivals: list[Sequence[float]] = []
        self._stragglers: list[Sequence[float]] = []

    def __len__(self) -> int:
        return len(self.times)

    @property
    def start(self) -> float:
        """The oldest stamp."""
        return float(self.times[0]) if len(self) else math.inf

    @property
    def end(self) -> float:
        """The newest stamp."""
        return float(self.times[-1]) if len(self) else -math.inf

    @property
    def has_restarted(self) -> bool:
        """Whether the stamps went back and stayed there, as after a simulation's reset."""
        return len(self._stragglers) >= _STRAGGLERS_TO_A_RESTART

    def add(self, row: Sequence[float]) -> None:
        """Take `t, x, y, z, qx, qy, qz, qw`."""
        if row[0] < self._newest - _LATEST_ARRIVAL:
            self._stragglers.append(row)
            return
        if self._stragglers:  # the stream goes on, so they were only late
            self._arrivals += self._stragglers
            self._stragglers = []
        self._arrivals.append(row)
        self._newest = max(self._newest, row[0])

    def merge(self) -> Array:
        """Sort the arrivals in, and return the stamps that are new."""
        if not self._arrivals:
            return np.empty(0)
        rows, self._arrivals = np.array(self._arrivals), []
        times, first = np.unique(rows[:, 0], return_index=True)
        places = np.searchsorted(self.times, times)
        new = np.searchsorted(self.times, times, side="right") == places
        self.repeated_stamps += len(rows) - int(np.count_nonzero(new))
        rows = rows[first[new]]
        poses = algebra.from_position_quaternion(rows[:, 1:4], rows[:, 4:])
        self.times = _inserted(self.times, places[new], times[new])[-self._capacity :]
        self.poses = _inserted(self.poses, places[new], poses)[-self._capacity :]
        return np.asarray(times[new])

    def forget_before(self, time: float) -> None:
        """Drop older poses."""
        first = np.searchsorted(self.times, time)
        self.times, self.poses = self.times[first:], self.poses[first:]

    def restart(self) -> None:
        """Begin again with the poses that showed the restart."""
        self.forget_before(math.inf)
        self._arrivals, self._stragglers = self._stragglers, []
        self._newest = max(row[0] for row in self._arrivals)

    def rows(self, start: float, stop: float, before: int = 0, after: int = 0) -> slice:
        """The rows from `start` to `stop`, and so many more on either side."""
        first = int(np.searchsorted(self.times, start))
        last = int(np.searchsorted(self.times, stop, side="right"))
        return slice(max(first - before, 0), last + after)

    def series(self, rows: slice, shift: float = 0.0) -> PoseSeries:
        """Those rows, with `shift` added to their stamps."""
        return PoseSeries(self.poses[rows], self.times[rows] + shift)


def _inserted(values: Array, places: Indices, new: Array) -> Array:
    if not len(places) or places[0] == len(values):
        return np.concatenate([values, new])
    return np.insert(values, places, new, axis=0)
