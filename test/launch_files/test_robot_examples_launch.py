"""The two example configs side by side, fed with the topics and frames of their drivers."""

import unittest

import pytest

from support import launching  # isort: split

from tf2_msgs.msg import TFMessage

from auq_ros.nodes import messages, qos
from auq_ros.share import share_path
from auq_ros.sim.hand_eye import Rig
from support import cell

UR_POSE = "/tcp_pose_broadcaster/pose"
FRANKA_POSE = "/franka_robot_state_broadcaster/current_pose"
ARUCO_POSE = "/aruco_single/pose"
UR_CAMERA = "camera_color_optical_frame"


@pytest.mark.launch_test
def generate_test_description():
    ur = {"params_file": share_path("config/ur_apriltag.yaml"), "hand_pose": UR_POSE}
    franka = {"params_file": share_path("config/franka_aruco.yaml"), "hand_pose": FRANKA_POSE}
    return launching.describe(
        launching.include("robot", namespace="ur", **ur),
        launching.include("robot", namespace="franka", camera_pose=ARUCO_POSE, **franka),
    )


class TestExamples(unittest.TestCase):
    def test_a_ur_with_apriltag_ros(self, ros, tf):
        tags = ros.publisher(TFMessage, "/tf")

        def send_tag(seen, stamp):
            link = messages.to_transform_stamped(seen, UR_CAMERA, "tag36h11:0", stamp)
            tags.publish(TFMessage(transforms=[link]))

        cell.calibrate(ros, "ur", rig := Rig(1), cell.pose_sender(ros, UR_POSE, "base"), send_tag)
        cell.assert_near(tf("tool0", UR_CAMERA), rig.camera, 0.002, 0.004)

    def test_a_franka_with_aruco_ros(self, ros, tf):
        hand = cell.pose_sender(ros, FRANKA_POSE, "fr3_link0", qos=qos.best_effort(1))
        marker = cell.pose_sender(ros, ARUCO_POSE, "fixed_camera")
        cell.calibrate(ros, "franka", rig := Rig(2, "eye_to_hand"), hand, marker)
        cell.assert_near(tf("fr3_link0", "fixed_camera"), rig.camera, 0.002, 0.004)


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_every_node_ended_cleanly(self, proc_info):
        launching.assert_exit_codes(proc_info)
