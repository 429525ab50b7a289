"""One sample on request: the average of the latest detections, while the hand is at rest."""

import math

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.observations import seen_from_camera
from auq_ros.calibration.online.frozen import frozen_stream
from auq_ros.calibration.online.pairing import Pairing
from auq_ros.calibration.online.samples import Sample
from auq_ros.calibration.online.settings import SamplingOptions
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions
from auq_ros.calibration.poses import Mask
from auq_ros.errors import AuqError

_WINDOW = 1.5
_LEAST_REST = 0.25
_SETTLING_SHARE = 0.25
_LEAP = 20.0
_LEAP_SECONDS = 0.08
_SAME_STOP = 0.1
_MOST_DETECTIONS = 200
_STRAY = 3.0


def take(
    pairing: Pairing, sampling: SamplingOptions, options: CalibrationOptions
) -> tuple[Sample, int]:
    """The sample and how many detections went into it."""
    _check_streams(pairing, options)
    since, end = _at_rest_since(pairing, sampling, options), pairing.hand.end
    since += _SETTLING_SHARE * (end - since)  # a late camera still shows the move
    first = since - (_SAME_STOP if since == end else 0.0)
    rows = pairing.camera.rows(first - pairing.offset, end + _SAME_STOP - pairing.offset)
    detections = pairing.camera.poses[rows][-_MOST_DETECTIONS:]
    if not len(detections):
        raise AuqError(
            "no_detection",
            "The target has not been detected since the arm came to rest. Bring it into view, "
            "wait a moment and ask again.",
        )
    detections = detections[_agreeing(seen_from_camera(detections, options))]
    hands = pairing.hand.poses[pairing.hand.rows(since, math.inf)]
    hand, camera = algebra.mean(hands), _mean_detection(detections, options)
    return Sample(hand[None], camera[None], "manual"), len(detections)


def _check_streams(pairing: Pairing, options: CalibrationOptions) -> None:
    if not len(pairing.hand) or not len(pairing.camera):
        stream = "camera" if len(pairing.hand) else "hand"
        raise AuqError("no_messages", f"No {stream} pose has arrived. Start its source.")
    if pairing.clock_gap:
        raise AuqError(
            "mixed_clocks",
            f"The newest hand and camera stamps are {abs(pairing.clock_gap):.1f} s apart. Check "
            "that both sources run, on one clock and with the same use_sim_time.",
        )
    if stuck := frozen_stream(pairing, options):
        raise AuqError("frozen_stream", f"The {stuck} pose is frozen. Check its source.")


def _at_rest_since(
    pairing: Pairing, sampling: SamplingOptions, options: CalibrationOptions
) -> float:
    rows = pairing.hand.rows(pairing.hand.end - _WINDOW, math.inf)
    times, poses = pairing.hand.times[rows], pairing.hand.poses[rows]
    moved, turned = algebra.distance(poses, poses[-1])
    moved = moved * METRES_PER_UNIT[options.hand_unit]
    away = np.maximum(moved / sampling.still_distance, turned / sampling.still_angle)
    if away.max() <= 1.0:
        return float(times[0])
    last = np.flatnonzero(away > 1.0)[-1]
    rest, step = times[-1] - times[last + 1], times[last + 1] - times[last]
    # A source that reports only where the arm stopped leaps from one such pose to the next.
    if rest > 0.0:
        leapt = away[last] > _LEAP
    else:
        paired = abs(pairing.camera.end + pairing.offset - times[-1]) <= _SAME_STOP * step
        leapt = paired and step >= (_LEAP_SECONDS if away[last] > 3.0 * _LEAP else 2 * _LEAST_REST)
    if rest < _LEAST_REST and not leapt:
        raise AuqError(
            "arm_moving",
            f"The arm is moving: {moved[last] * 1e3:.1f} mm and {math.degrees(turned[last]):.2f} "
            f"degrees in the last {rest + step:.2f} s. Let it come to rest and ask again; if it "
            "is at rest, raise still_distance and still_angle above the noise of its poses.",
        )
    return float(times[last + 1])


def _agreeing(seen: Array) -> Mask:
    """Which detections lie near the most central one: not flipped, not of something else."""
    moved, turned = algebra.distance(seen[:, None], seen[None])
    centre = np.argmin(np.median(moved / np.linalg.norm(seen[0, 4:] + 1e-9) + turned, axis=1))
    near = [apart <= _STRAY * np.median(apart) + 1e-9 for apart in (moved[centre], turned[centre])]
    return np.asarray(near[0] & near[1])


def _mean_detection(detections: Array, options: CalibrationOptions) -> Array:
    """Averaged as the target in the camera, where the noise is centred."""
    if options.camera_pose_is == "camera_in_target":
        return algebra.inverse(algebra.mean(algebra.inverse(detections)))
    return algebra.mean(detections)
