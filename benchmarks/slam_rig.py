"""slam_node in a process of its own, and the topics that feed it."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from auq_ros.algebra import Array
from auq_ros.nodes import messages, qos
from benchmarks.nodes import Statuses, started, wait_until

DEEP = qos.reliable(10_000)


def odometry_message(
    pose: Array, frames: tuple[str, str], stamp: int = 0, covariance: Array | None = None
) -> Odometry:
    """For `odom` or for `edges`."""
    message = Odometry(header=messages.header(frames[0], stamp), child_frame_id=frames[1])
    message.pose.pose = messages.to_pose(pose)
    if covariance is not None:
        message.pose.covariance = np.ravel(covariance)
    return message


class Rig:
    """The driver's side of the node's topics."""

    def __init__(self, driver: Node) -> None:
        self.odom = driver.create_publisher(Odometry, "odom", DEEP)
        self.edges = driver.create_publisher(Odometry, "edges", DEEP)
        self.landmarks = driver.create_publisher(TFMessage, "landmarks", DEEP)
        self.tf_static = driver.create_publisher(TFMessage, "tf_static", qos.LATCHED)
        self.statuses = Statuses(driver, "slam")

    @contextlib.contextmanager
    def running(
        self, node_class: str = "auq_ros.nodes.slam.node:SlamNode", **parameters: object
    ) -> Iterator[list[int]]:
        """Start the node, and give its process id and those of its workers."""
        program = f"from auq_ros.nodes.runner import run_node; run_node({node_class!r})"
        self.statuses.newest()
        self.statuses.history.clear()
        with started([sys.executable, "-c", program], **parameters) as pid:
            wait_until(self.statuses.newest, "slam_node")
            for publisher in (self.odom, self.edges, self.landmarks):
                wait_until(publisher.get_subscription_count, publisher.topic_name)
            children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
            yield [pid, *map(int, children)]

    def settle(self, **expected: object) -> dict[str, str]:
        """Wait until the node has these values and nothing left to solve."""
        return self.statuses.wait_for(settled=True, **expected)
