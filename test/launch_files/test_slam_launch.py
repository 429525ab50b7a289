"""slam.launch.py on the simulated cell, with the detections on /tf as apriltag_ros sends them."""

import tempfile
import unittest
from pathlib import Path

import pytest

from support import launching  # isort: split

from tf2_msgs.msg import TFMessage

from auq_ros.nodes import messages, qos
from support import cell


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    sim = {"flip_probability": 0.0}  # an arm at rest has only one view of the tag
    description, arguments = launching.describe(
        launching.node("sim_node", parameters=[sim], remappings=[("landmarks", "/tf")]),
        launching.include("slam", landmarks="/tf", graph_file=Path(folder.name, "map.g2o")),
    )
    return description, {**arguments, "folder": folder}


class TestSlam(unittest.TestCase):
    def test_the_tag_in_view_is_mapped_and_the_hand_is_in_the_map(self, ros, tf):
        mounting = messages.to_transform_stamped(cell.SCENE.camera_in_hand, "tool0", "camera", 0)
        ros.publisher(TFMessage, "/tf_static", qos.LATCHED).publish(
            TFMessage(transforms=[mounting])
        )
        cell.assert_near(tf("map", "map/tag_0"), cell.SCENE.tags_in_base["tag_0"], 0.01, 0.03)
        cell.assert_near(tf("map", "tool0"), tf("base_link", "tool0"), 0.01, 0.02)


@launching.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_the_nodes_ended_cleanly_and_left_the_map(self, proc_info, folder):
        launching.assert_exit_codes(proc_info)
        with folder:
            assert "tag_0" in Path(folder.name, "map.g2o").read_text()
