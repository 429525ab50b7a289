"""gazebo.launch.py against a real Gazebo server, which is paused and reset on the way."""

import os
import shutil
import subprocess
import unittest

import numpy as np
import pytest

from support import launching  # isort: split

from ament_index_python import get_packages_with_prefixes
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from auq_ros.nodes.messages import stamp_to_seconds
from support import cell

if not shutil.which("gz") or "ros_gz_bridge" not in get_packages_with_prefixes():
    pytest.skip("needs Gazebo Harmonic and ros_gz_bridge", allow_module_level=True)

GAZEBO = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"auq_ros_test_{os.getpid()}"}
NODES = ("sim", "joint_velocity", "control", "calibration", "self_drive", "slam", "story")


@pytest.mark.launch_test
def generate_test_description():
    story = launching.ros2_launch("gazebo", env=GAZEBO, headless=True, picture="none")
    return launching.describe(story=story)


def control_world(request):
    command = "gz service -s /world/cell/control --reqtype gz.msgs.WorldControl --timeout 30000"
    words = [*command.split(), "--reptype", "gz.msgs.Boolean", "--req", request]
    assert "true" in subprocess.check_output(words, env=os.environ | GAZEBO, text=True)


def pause_while_moving(ros, joints):
    ros.wait_until(lambda: np.abs(joints[-1].velocity).max() > 0.2, "motion")
    commands = ros.collect(Float64, "/demo/gazebo/shoulder_pan_joint/velocity")
    ros.wait_until(lambda: commands, "a command")
    control_world("pause: true")
    for node in ("joint_velocity", "control"):
        ros.wait_for_status(f"demo/{node}", "clock_stopped")
    # Gazebo would go on with the command from before the pause.
    ros.wait_until(lambda: commands[-1].data == 0.0, "a zero command")
    control_world("pause: false")


class TestStory(unittest.TestCase):
    def test_the_story_outlasts_pauses_and_resets(self, ros, tf, proc_info, story):
        clock = ros.collect(Clock, "/clock")
        joints = ros.collect(JointState, "/demo/joint_states")

        def reset():
            before = stamp_to_seconds(clock[-1].clock)
            control_world("reset: {all: true}")
            ros.wait_until(lambda: stamp_to_seconds(clock[-1].clock) < before, "time to go back")

        cell.wait_for_stage(ros, "demo", "calibrating")
        listeners = {one.node_name for one in ros.node.get_subscriptions_info_by_topic("/clock")}
        assert listeners >= set(NODES), "use_sim_time is not set everywhere"
        pause_while_moving(ros, joints)
        ros.wait_for_status("demo/calibration", where=lambda s: int(s.values["samples"]) >= 30)
        reset()
        cell.wait_for_stage(ros, "demo", "mapping")
        pause_while_moving(ros, joints)
        reset()
        tf.buffer.clear()  # of stamps from before the reset
        proc_info.assertWaitForShutdown(story, timeout=cell.STORY_TIMEOUT)

        # The truth here is the world file's, and the story's was Gazebo's own.
        cell.assert_near(tf("demo/tool0", "demo/camera"), cell.SCENE.camera_in_hand, 0.001, 0.00175)
        for name, truth in cell.SCENE.tags_in_base.items():
            cell.assert_near(tf("demo/map", f"demo/map/demo/{name}"), truth, 0.005, 0.02)


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_every_process_ended_cleanly(self, proc_info, proc_output, story):
        launching.assert_exit_codes(proc_info, process=story)
        output = launching.output_of(proc_output, story)
        cell.assert_passed(output)
        assert output.count("process has finished cleanly") == len(NODES) + 2
