"""demo.launch.py, twice at once in one domain."""

import math
import unittest

import pytest

from support import launching  # isort: split

from tf2_msgs.msg import TFMessage

from support import cell

ARMS = ("left", "right")


@pytest.mark.launch_test
def generate_test_description():
    demos = {
        arm: launching.ros2_launch("demo", namespace=arm, seed=seed, picture="none")
        for seed, arm in enumerate(ARMS)
    }
    return launching.describe(**demos)


class TestTwoArms(unittest.TestCase):
    def test_both_stories_run_to_their_end_without_a_clash(self, ros, tf, proc_info, left, right):
        sent = (ros.collect(TFMessage, "/tf"), cell.collect_static_tf(ros))
        for arm in ARMS:
            cell.wait_for_stage(ros, arm, "calibrating")
        topics = {name for name, _ in ros.node.get_topic_names_and_types()}
        shared = {name for name in topics if name.split("/")[1] not in ARMS}
        assert shared == {"/tf", "/tf_static", "/diagnostics", "/rosout", "/parameter_events"}
        for demo in (left, right):
            proc_info.assertWaitForShutdown(demo, timeout=cell.STORY_TIMEOUT)

        links = {
            (link.header.frame_id, link.child_frame_id)
            for topic in sent
            for message in topic
            for link in message.transforms
        }
        assert len({child for _, child in links}) == len(links), "a frame has two parents"
        assert {(a.split("/")[0], b.split("/")[0]) for a, b in links} == {(a, a) for a in ARMS}
        for arm in ARMS:
            camera = tf(f"{arm}/tool0", f"{arm}/camera")
            cell.assert_near(camera, cell.SCENE.camera_in_hand, 0.001, math.radians(0.1))
            assert tf.has(f"{arm}/map", f"{arm}/camera")
            for name, truth in cell.SCENE.tags_in_base.items():
                cell.assert_near(tf(f"{arm}/map", f"{arm}/map/{arm}/{name}"), truth, 0.005, 0.02)


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_every_process_ended_cleanly(self, proc_info, proc_output, left, right):
        for demo in (left, right):
            launching.assert_exit_codes(proc_info, process=demo)
            output = launching.output_of(proc_output, demo)
            cell.assert_passed(output)
            assert output.count("process has finished cleanly") == 7
