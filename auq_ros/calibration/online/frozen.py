"""Noticing that one stream repeats a pose while the other shows motion."""

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.observations import rescaled, seen_from_camera
from auq_ros.calibration.online.pairing import Pairing
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions

_WINDOW = 2.0
_FEWEST_POSES = 6
_CLEAR_MOTION = 0.005


def frozen_stream(pairing: Pairing, options: CalibrationOptions) -> str | None:
    """The stream that is stuck at one pose, `hand` or `camera`, if one is."""
    if min(len(pairing.hand), len(pairing.camera)) < _FEWEST_POSES:
        return None
    end = min(pairing.hand.end, pairing.camera.end + pairing.offset)
    hand, camera = (
        stream.poses[stream.rows(until - _WINDOW, until, before=_FEWEST_POSES - 1)]
        for stream, until in ((pairing.hand, end), (pairing.camera, end - pairing.offset))
    )
    if min(len(hand), len(camera)) < _FEWEST_POSES:
        return None
    if np.all(hand == hand[0]) and _moves(seen_from_camera(camera, options)):
        return "hand"
    if np.all(camera == camera[0]) and _moves(rescaled(hand, METRES_PER_UNIT[options.hand_unit])):
        return "camera"
    return None


def _moves(poses: Array) -> bool:
    """Whether the poses keep going somewhere: neither noise, nor flips, nor a single step."""
    parts = np.array_split(poses, 4)
    places = np.array([np.median(algebra.position(part), axis=0) for part in parts])
    noise = np.median(np.linalg.norm(np.diff(algebra.position(poses), axis=0), axis=1))
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    return bool(np.median(steps) > max(_CLEAR_MOTION, 0.8 * noise))
