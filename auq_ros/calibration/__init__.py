"""Hand-eye calibration: AX = YB and AX = XB, with time offset, outliers and uncertainty."""

from auq_ros.calibration.noise import NoiseModel
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.poses import CameraPrior, PosePairs, PoseSeries
from auq_ros.calibration.prediction import added_information, predict, surprise
from auq_ros.calibration.result import Calibration, Coverage, FreeDirection
from auq_ros.calibration.solve import calibrate, calibrate_streams
from auq_ros.calibration.time_offset import find_time_offset

__all__ = [
    "Calibration",
    "CalibrationOptions",
    "CameraPrior",
    "Coverage",
    "FreeDirection",
    "NoiseModel",
    "PosePairs",
    "PoseSeries",
    "added_information",
    "calibrate",
    "calibrate_streams",
    "find_time_offset",
    "predict",
    "surprise",
]
