"""When to look for a large offset between the two clocks, and whether to believe it."""

import math

from auq_ros.calibration.online.automatic import Sampler
from auq_ros.calibration.online.pairing import HISTORY_SECONDS, Pairing
from auq_ros.calibration.online.settings import SamplingOptions
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.time_offset import find_time_offset
from auq_ros.errors import AuqError

# Offsets are rounded, so that a search made a moment sooner or later picks the same samples.
_RESOLUTION = 0.02
_LEFT_TO_THE_SOLVER = 0.05
_ROUTINE_SEARCHES = (8, 16, 32, 64, 128)
_SAMPLES_BETWEEN_SEARCHES = 16
_SECONDS_BETWEEN_SEARCHES = 2.0
_FEWEST_SAMPLES = 8


class ClockSearch:
    """Proposes a new pairing when the motion shows that the present offset is wrong."""

    def __init__(self, sampling: SamplingOptions, options: CalibrationOptions) -> None:
        self._sampling, self._options = sampling, options
        self._samples = 0
        self._searched_at = (math.inf, math.inf)
        self._searches_apart = 0

    def after_sample(self, pairing: Pairing, troubled: bool) -> Pairing | None:
        """Search a few times early on, and later only while the samples do not fit."""
        if pairing.is_catching_up:
            self._samples = 0
            return None
        self._samples += 1
        overdue = troubled and self._samples % _SAMPLES_BETWEEN_SEARCHES == 0
        if self._samples not in _ROUTINE_SEARCHES and not overdue:
            return None
        found = self._search(pairing, pairing.paired_until)
        return found or (self._search(pairing, math.inf) if overdue else None)

    def while_apart(self, pairing: Pairing) -> Pairing | None:
        """Search now and then while the streams share no time at all."""
        if not pairing.clock_gap:
            self._searches_apart = 0
            return None
        ends = (pairing.hand.end, pairing.camera.end)
        grown = min(abs(now - then) for now, then in zip(ends, self._searched_at, strict=True))
        if grown < _SECONDS_BETWEEN_SEARCHES:
            return None
        self._searched_at, self._searches_apart = ends, self._searches_apart + 1
        if abs(pairing.offset) > HISTORY_SECONDS and abs(pairing.clock_gap) < 1.0:
            return self.shifted(pairing, -pairing.offset)  # the clocks have been put right
        return self._search(pairing, math.inf)

    def gap(self, pairing: Pairing) -> float:
        """`pairing.clock_gap`, unless that may only mean that the hand's stream has stopped."""
        return pairing.clock_gap if self._searches_apart > 1 or not pairing.has_paired else 0.0

    def shifted(self, pairing: Pairing, shift: float) -> Pairing | None:
        """The pairing moved by `shift` seconds, unless the solver can bridge that."""
        if abs(shift) <= _LEFT_TO_THE_SOLVER or self._options.time_offset is not None:
            return None
        return pairing.rewound(_RESOLUTION * round((pairing.offset + shift) / _RESOLUTION))

    def _search(self, pairing: Pairing, until: float) -> Pairing | None:
        hand, camera = pairing.streams(until)
        if self._options.time_offset is not None or min(len(hand), len(camera)) < _FEWEST_SAMPLES:
            return None
        try:
            proposal = self.shifted(pairing, find_time_offset(hand, camera, self._options))
        except AuqError:
            return None
        if proposal is None:
            return None
        # A short stretch of smooth motion matches almost any other.
        samples = Sampler(self._sampling, self._options).remainder(proposal)
        return proposal if len(samples) >= _FEWEST_SAMPLES else None
