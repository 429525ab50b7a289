"""calibration.launch.py, whose arguments have to go over its parameter file."""

import tempfile
import unittest
from pathlib import Path

import pytest

from support import launching  # isort: split

from auq_ros.formats.calibration_file import read_calibration
from auq_ros.sim.hand_eye import Rig
from support import cell

PARAMETERS = """
/**: {ros__parameters: {hand_frame: flange}}
/**/calibration: {ros__parameters: {mount: eye_in_hand, camera_frame: lens}}
"""


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "arm.yaml").write_text(PARAMETERS)
    calibration = launching.include(
        "calibration",
        namespace="arm",
        params_file=Path(folder.name, "arm.yaml"),
        mount="eye_to_hand",
        hand_pose="/driver/pose",
        calibration_file=Path(folder.name, "result: 1.yaml"),
    )
    description, arguments = launching.describe(calibration)
    return description, {**arguments, "folder": folder}


class TestCalibration(unittest.TestCase):
    def test_the_result_is_on_tf(self, ros, tf):
        hand = cell.pose_sender(ros, "/driver/pose", "base")
        camera = cell.pose_sender(ros, "/arm/camera_pose", "lens")
        cell.calibrate(ros, "arm", rig := Rig(3, "eye_to_hand"), hand, camera)
        cell.assert_near(tf("base", "lens"), rig.camera, 0.002, 0.004)


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_the_node_ended_cleanly_and_left_its_file(self, proc_info, folder):
        launching.assert_exit_codes(proc_info)
        with folder:
            saved = read_calibration(Path(folder.name, "result: 1.yaml"))
        assert saved.result and (saved.options.mount, saved.frames.hand) == (
            "eye_to_hand",
            "flange",
        )
