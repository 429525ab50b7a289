"""Noticing a change while the arm is at rest."""

from collections.abc import Sequence

import numpy as np

from auq_ros.calibration.online.change import SURPRISING
from auq_ros.calibration.online.pairing import Detection
from auq_ros.calibration.prediction import surprise
from auq_ros.calibration.result import Calibration

_BLOCKS_AT_REST = 5


class RestWatch:
    """An arm at rest gives no new samples, so its detections are judged as they come."""

    def __init__(self) -> None:
        self._contradictions = 0

    @property
    def disturbed(self) -> bool:
        """Whether the view has been far from what is expected, for a while."""
        return self._contradictions >= _BLOCKS_AT_REST

    def observe(self, block: Sequence[Detection], known: Calibration | None) -> None:
        """Take detections of an arm at rest. With nothing known, start afresh."""
        if known is not None:
            hand, camera = [one.hand for one in block], [one.camera for one in block]
            if np.median(surprise(known, hand, camera)) > 3.0 * SURPRISING:
                self._contradictions += 1
                return
        self._contradictions = 0
