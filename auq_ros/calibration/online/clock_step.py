"""Telling a clock that was set, or a changed latency, from a camera or target that moved."""

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.online.change import good_enough
from auq_ros.calibration.online.pairing import Pairing
from auq_ros.calibration.prediction import surprise
from auq_ros.calibration.result import Calibration
from auq_ros.calibration.streams import HandStream

_COARSE, _FINE = np.linspace(-2.0, 2.0, 201), np.linspace(-0.02, 0.02, 41)
_DETECTIONS = 24


def find_clock_step(pairing: Pairing, known: Calibration, since: float) -> float | None:
    """The change of offset, up to two seconds, by which the detections `since` then fit again."""
    hand, camera = pairing.streams(pairing.paired_until)
    assert hand.times is not None and camera.times is not None
    rows = np.flatnonzero(camera.times >= since + pairing.offset)
    if len(rows) < _DETECTIONS // 3:
        return None
    rows = np.unique(rows[np.linspace(0, len(rows) - 1, _DETECTIONS).astype(np.intp)])
    stream = HandStream(hand, known.options.max_gap)
    times, seen = camera.times[rows] + known.time_offset, camera.poses[rows]

    def misfits(steps: Array) -> Array:
        """What three quarters of the detections stay under, at each step."""
        hands, usable = stream.at((steps[:, None] + times).ravel())
        values = surprise(known, hands, np.tile(seen, (len(steps), 1))).reshape(len(steps), -1)
        return np.array(
            [
                np.quantile(row[mask], 0.75) if mask.mean() >= 0.5 else np.inf
                for row, mask in zip(values, usable.reshape(values.shape), strict=True)
            ]
        )

    steps = _COARSE[np.argmin(misfits(_COARSE))] + _FINE
    fine, unshifted = misfits(steps), misfits(np.zeros(1))[0]
    explains = fine.min() <= good_enough(unshifted) and np.isfinite(unshifted)
    return float(steps[np.argmin(fine)]) if explains else None
