"""Files in and out."""

from auq_ros.formats.calibration_file import read_calibration, write_calibration
from auq_ros.formats.calibration_report import calibration_as_html
from auq_ros.formats.exports import export_calibration
from auq_ros.formats.inputs import read_recording
from auq_ros.formats.recording import Recording
from auq_ros.formats.saved import Frames, SavedCalibration, SavedResult, SavedSamples
from auq_ros.formats.tables.pose_file import read_poses

__all__ = [
    "Frames",
    "Recording",
    "SavedCalibration",
    "SavedResult",
    "SavedSamples",
    "calibration_as_html",
    "export_calibration",
    "read_calibration",
    "read_poses",
    "read_recording",
    "write_calibration",
]
