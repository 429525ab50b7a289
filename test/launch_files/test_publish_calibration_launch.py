"""publish_calibration.launch.py, with a file from `auq calibrate` and no pose stream."""

import subprocess
import tempfile
import unittest
from pathlib import Path

import numpy as np
import pytest

from support import launching  # isort: split

from auq_ros import algebra
from auq_ros.sim.hand_eye import Rig
from support import cell
from support.processes import find_program

RIG = Rig(4)


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    for name, poses in zip(("hand.csv", "camera.csv"), RIG.pairs(40), strict=True):
        rows = np.column_stack([np.arange(40), *algebra.to_position_quaternion(poses)])
        np.savetxt(Path(folder.name, name), rows, delimiter=",")
    path = Path(folder.name, "calibration.yaml")
    command = [find_program("auq"), "calibrate", "hand.csv", "camera.csv", "-o", path]
    subprocess.run(command, cwd=folder.name, check=True)
    frames = {"hand_frame": "flange", "camera_frame": "lens"}
    publisher = launching.include("publish_calibration", calibration_file=path, **frames)
    description, arguments = launching.describe(publisher)
    return description, {**arguments, "folder": folder, "before": path.read_bytes()}


class TestPublish(unittest.TestCase):
    def test_the_saved_result_is_on_tf(self, ros, tf):
        cell.assert_near(tf("flange", "lens"), RIG.camera, 0.002, 0.004)
        assert ros.wait_for_status("calibration").values["state"] == "frozen"


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_the_node_ended_cleanly_and_left_the_file_alone(self, proc_info, folder, before):
        launching.assert_exit_codes(proc_info)
        with folder:
            assert Path(folder.name, "calibration.yaml").read_bytes() == before
