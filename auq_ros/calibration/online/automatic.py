"""Automatic sampling: a new sample whenever the hand has gone somewhere else."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.online.pairing import Detection, Pairing
from auq_ros.calibration.online.samples import Sample
from auq_ros.calibration.online.settings import SamplingOptions
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions

_LONGEST_SAMPLE = 2.0
_MOST_DETECTIONS = 20


class Sampler:
    """Groups detections by hand pose. An arm that stands for an hour gives one sample."""

    def __init__(self, sampling: SamplingOptions, options: CalibrationOptions) -> None:
        self._distance = sampling.sample_distance / METRES_PER_UNIT[options.hand_unit]
        self._cosine = math.cos(0.5 * sampling.sample_angle)
        self._anchor: Array | None = None
        self._open: tuple[Detection, ...] = ()

    @property
    def is_resting(self) -> bool:
        """Whether the hand has stayed where it was last sampled."""
        return self._anchor is not None and not self._open

    def feed(self, detections: Iterable[Detection], pairing: Pairing) -> list[Sample]:
        """The samples that these detections complete."""
        samples = []
        for detection in detections:
            if self._has_left(detection.hand):
                samples += self.close(pairing)
                self._anchor, self._open = detection.hand, (detection,)
            elif self._open and abs(detection.stamp - self._open[0].stamp) > _LONGEST_SAMPLE:
                samples += self.close(pairing)
            elif self._open:
                self._open += (detection,)
        return samples

    def close(self, pairing: Pairing) -> list[Sample]:
        """The sample being gathered, if there is one."""
        detections, self._open = self._open, ()
        if not detections:
            return []
        rows = np.linspace(0, len(detections) - 1, min(len(detections), _MOST_DETECTIONS))
        return [pairing.sample([detections[round(row)] for row in rows])]

    def remainder(self, pairing: Pairing) -> list[Sample]:
        """The samples still to come if the streams ended now. Consumes nothing."""
        rest = copy.copy(self)
        return rest.feed(pairing.remainder(), pairing) + rest.close(pairing)

    def _has_left(self, hand: Array) -> bool:
        if self._anchor is None or abs(hand[:4] @ self._anchor[:4]) < self._cosine:
            return True
        return math.hypot(*algebra.between(self._anchor, hand)[4:]) > self._distance
