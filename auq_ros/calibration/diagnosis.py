"""What is wrong with a result, each as a code, a sentence and what to do."""

from collections.abc import Iterator

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.observations import spread
from auq_ros.calibration.refine import Fit
from auq_ros.calibration.refusals import describe_scale
from auq_ros.calibration.result import Calibration
from auq_ros.calibration.uncertainty import Uncertainty
from auq_ros.errors import AuqError, Notice

Finding = tuple[Notice, bool]
"""A warning, and whether it makes the result weak."""

_ENOUGH_POSES = 8
_MANY_OUTLIERS = 0.4
_LISTED = 20
_POOR_SHARE_OF_RANGE, _POOR_ANGLE = 0.04, np.radians(5.0)
_POOR_SHARE_OF_MOTION, _HOPELESS_SHARE_OF_MOTION = 0.25, 0.6
_UNCERTAIN_SHARE_OF_RANGE, _UNCERTAIN_ANGLE = 0.05, np.radians(3.0)
_NOTABLE_SCALE, _SERIOUS_SCALE = 0.015, 0.05
_IMPLAUSIBLE_RANGE = 40.0


def diagnose(result: Calibration, fit: Fit, uncertainty: Uncertainty) -> list[Finding]:
    """Everything to say about a result. Refuses one that explains next to nothing."""
    lever = fit.model.observations.typical_range
    return [
        *_fit_quality(result, fit, lever),
        *_motion(result, fit.free),
        *_scale(result, uncertainty, lever),
        *_poses(result, int(np.count_nonzero(fit.inliers))),
        *_precision(result, lever),
    ]


def _fit_quality(result: Calibration, fit: Fit, lever: float) -> Iterator[Finding]:
    moved, turned = spread(fit.model.observations.seen[fit.inliers])
    distance, angle = result.rms_translation, result.rms_rotation
    unexplained = (distance / lever + angle) / (moved / lever + turned + 1e-12)
    large = distance > _POOR_SHARE_OF_RANGE * lever or angle > _POOR_ANGLE
    if not large and unexplained < _POOR_SHARE_OF_MOTION:
        return
    message = (
        f"No rigid mounting explains these poses well: {1e3 * distance:.1f} mm and "
        f"{np.degrees(angle):.2f}° RMS remain, {unexplained:.0%} of the target's motion. Check "
        "that the poses belong together (same order, same moments), the quaternion order, the "
        "camera's intrinsics, and that nothing is loose; and move the arm further."
    )
    if large and unexplained > _HOPELESS_SHARE_OF_MOTION:
        raise AuqError("poor_fit", message)
    yield Notice("poor_fit", message), True


def _motion(result: Calibration, held: Array) -> Iterator[Finding]:
    parent = "hand" if result.options.mount == "eye_in_hand" else "base"
    kinds = [free.kind for free in result.free_directions]
    if len(held) == 1:
        code = "single_axis"
        finding = (
            f"The hand turns about one axis only, {_axis(held[0])} in the {parent} frame, so the "
            "camera's position along that axis is"
        )
        remedy = "Tilt the hand about a second axis, or measure that distance"
    else:
        code = "no_rotation"
        finding = "The hand does not turn, so the camera's position is"
        remedy = f"Turn the hand about two axes, or measure x, y and z in the {parent} frame"
    if "translation" in kinds:
        message = f"{finding} undetermined and set to 0. {remedy} and give it as measured_offset."
        yield Notice(code, message), True
    elif len(held):
        yield Notice("measured_offset", f"{finding} taken from measured_offset."), False
    axes = [_axis(free.axis) for free in result.free_directions if free.kind == "rotation"]
    if axes:
        message = (
            f"The camera's rotation about {' and '.join(axes)} in the {parent} frame is "
            "undetermined. Move the hand in a second direction, or turn it about another axis."
        )
        yield Notice("free_rotation", message), True


def _axis(axis: Array) -> str:
    numbers = "[" + ", ".join(f"{value:.3f}" for value in np.round(axis, 3) + 0.0) + "]"
    largest = int(np.argmax(np.abs(axis)))
    return f"{'xyz'[largest]} {numbers}" if abs(axis[largest]) > 0.999 else numbers


def _scale(result: Calibration, uncertainty: Uncertainty, lever: float) -> Iterator[Finding]:
    excess = abs(uncertainty.factor - 1.0)
    if result.options.estimate_scale:
        if uncertainty.factor_std > _SERIOUS_SCALE:
            message = (
                "The motion does not determine the camera's scale. Move the hand towards and "
                "away from the target, or turn estimate_scale off."
            )
            yield Notice("scale_unobservable", message), True
    elif excess > max(_NOTABLE_SCALE, 3.0 * uncertainty.factor_std):
        message = describe_scale(uncertainty.factor, result.options)
        yield Notice("scale_mismatch", message), excess > _SERIOUS_SCALE
    if lever * result.scale > _IMPLAUSIBLE_RANGE:
        message = (
            f"The target is {lever * result.scale:.0f} m from the camera. If both streams are in "
            "millimetres, a factor of 1000, set hand_unit and camera_unit to mm."
        )
        yield Notice("scale_mismatch", message), True


def _poses(result: Calibration, fitted: int) -> Iterator[Finding]:
    rejected, count = result.outlier_rows + 1, len(result.pairs)
    if len(rejected):
        listed = ", ".join(map(str, rejected[:_LISTED])) + (
            ", …" if len(rejected) > _LISTED else ""
        )
        message = (
            f"{len(rejected)} of {count} poses disagree with the rest and were left out (counting "
            f"from 1: {listed}). If that is many, look for flipped tags, blur or a loose mount."
        )
        yield Notice("outliers", message), len(rejected) > _MANY_OUTLIERS * count
    if fitted < _ENOUGH_POSES:
        message = (
            f"Only {fitted} poses: the uncertainty is rough, and a bad pose could "
            "go unnoticed. Record 15 or more."
        )
        yield Notice("few_poses", message), True


def _precision(result: Calibration, lever: float) -> Iterator[Finding]:
    if not result.free_directions and (
        result.translation_std > _UNCERTAIN_SHARE_OF_RANGE * lever
        or result.rotation_std > _UNCERTAIN_ANGLE
    ):
        message = (
            f"The camera's pose is known only to {1e3 * result.translation_std:.0f} mm and "
            f"{np.degrees(result.rotation_std):.1f}°. Add poses that turn the hand further, most "
            f"of all about {_axis(result.coverage.rotation_axes[1])}."
        )
        yield Notice("uncertain", message), True
