"""Data that must not give an answer, with the cause and the remedy."""

import numpy as np

from auq_ros.calibration.observations import Observations, spread
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions
from auq_ros.calibration.poses import FEWEST_POSES
from auq_ros.calibration.start import Start, find_start
from auq_ros.errors import AuqError, Notice

_STILL = np.array([5e-4, 1e-3])  # metres and radians
_SAME = 1e-9
_MOUNT_CONFIRMED = 4.0
_MOUNT_RULED_OUT = 2.0
_MOUNT_DOUBTFUL = 1.0 / 1.5
_UNIT_TOLERANCE = 0.15
_OTHER = {
    "eye_in_hand": "eye_to_hand",
    "eye_to_hand": "eye_in_hand",
    "target_in_camera": "camera_in_target",
    "camera_in_target": "target_in_camera",
}


def check_count(count: int) -> None:
    """Refuse too few pairs."""
    if count < FEWEST_POSES:
        raise AuqError(
            "too_few_poses",
            f"At least {FEWEST_POSES} different pose pairs are needed, and there are {count}. "
            "Record 15 or more, turning the hand about different axes.",
        )


def check_moving(pairs: Observations) -> None:
    """Refuse a stream that repeats one pose, or stays put while the other moves."""
    hand, camera = (np.array(spread(poses[pairs.usable])) for poses in (pairs.link, pairs.seen))
    hand_frozen, camera_frozen = (
        bool(np.all(own < _SAME) or (np.all(own < _STILL) and np.any(other > 30.0 * _STILL)))
        for own, other in ((hand, camera), (camera, hand))
    )
    if hand_frozen and camera_frozen:
        raise AuqError(
            "frozen_stream",
            "Every hand pose is the same, and so is every camera pose. Move the arm between "
            "samples; if it did move, check that both sources are updating.",
        )
    if hand_frozen:
        raise AuqError(
            "frozen_stream",
            "The hand pose stays the same while the camera pose changes. Check that the arm's "
            "driver is publishing fresh poses of the right frame, and that the arm moved.",
        )
    if camera_frozen:
        raise AuqError(
            "frozen_stream",
            "The camera pose stays the same while the hand moves. Check that the detector is "
            "not repeating an old result, and that only one of camera and target is on the hand.",
        )


def check_mount(pairs: Observations, start: Start, options: CalibrationOptions) -> list[Notice]:
    """Refuse if the other mount fits far better, and warn if it fits somewhat better."""
    if (
        find_start(start.sample.other_mount(), robust=False).misfit
        > _MOUNT_CONFIRMED * start.misfit
    ):
        return []
    ratio = find_start(pairs.other_mount(), options.reject_outliers).misfit / start.misfit
    chance = 1.0 + 3.0 / max(len(start.sample) - 3, 1)  # few poses can fit anything by luck
    if ratio * chance >= _MOUNT_DOUBTFUL:
        return []
    message = (
        f"The poses fit {1.0 / ratio:.3g} times better the other way round than as {options.mount} "
        f"with {options.camera_pose_is} poses. One of the two settings is wrong, and the data "
        f"cannot tell which: either set mount to {_OTHER[options.mount]}, or set camera_pose_is "
        f"to {_OTHER[options.camera_pose_is]}. Hand poses must be the hand in the base."
    )
    if ratio * chance < 0.6 * _MOUNT_DOUBTFUL:
        raise AuqError("wrong_mount", message)
    return [Notice("mount_unconfirmed", message.replace("is wrong", "may be wrong"))]


def rules_out_other_mount(pairs: Observations) -> bool:
    """Over a small turn both mounts fit, and the wrong one can look precise."""
    return find_start(pairs.other_mount()).misfit > _MOUNT_RULED_OUT * find_start(pairs).misfit


def describe_scale(factor: float, options: CalibrationOptions) -> str:
    """What a factor between the camera's and the hand's distances means, and what to do."""
    finding = f"The camera's distances are {factor:.4g} times the hand's."
    for name, excess in (("camera_unit", factor), ("hand_unit", 1.0 / factor)):
        for unit, metres in METRES_PER_UNIT.items():
            ratio = METRES_PER_UNIT[getattr(options, name)] / metres
            if unit != getattr(options, name) and abs(excess / ratio - 1.0) < _UNIT_TOLERANCE:
                return f"{finding} That looks like a wrong unit: set {name} to {unit}."
    return (
        f"{finding} The marker size given to the detector is probably wrong: measure it, or "
        f"multiply it by {1.0 / factor:.4g}. To fit the factor instead, set estimate_scale."
    )
