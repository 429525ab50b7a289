"""Shorthands shared by the calibration tests."""

import pytest

from auq_ros.calibration import CalibrationOptions, calibrate
from auq_ros.errors import AuqError

MODELS = [(model, residual) for model in ("axyb", "axxb") for residual in ("error", "difference")]


def codes(result):
    return [warning.code for warning in result.warnings]


def message(result, code):
    return next(warning.message for warning in result.warnings if warning.code == code)


def refusal(hand, camera, **options):
    with pytest.raises(AuqError) as caught:
        calibrate(hand, camera, CalibrationOptions(**options))
    return caught.value
