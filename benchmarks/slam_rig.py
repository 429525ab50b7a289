"""slam_node in a process of its own, and the topics that feed it."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from auq_ros.algebra import Array
from auq_ros.nodes import messages, qos
from benchmarks.control_rig import started, take_all, wait_until

DEEP = qos.reliable(10_000)
_PATIENCE_SECONDS = 180.0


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
        self._diagnostics = driver.create_subscription(DiagnosticArray, "diagnostics", id, DEEP)
        self.history: list[dict[str, str]] = []

    @contextlib.contextmanager
    def running(
        self, node_class: str = "auq_ros.nodes.slam.node:SlamNode", **parameters: object
    ) -> Iterator[list[int]]:
        """Start the node, and give its process id and those of its workers."""
        program = f"from auq_ros.nodes.runner import run_node; run_node({node_class!r})"
        command = [sys.executable, "-c", program, "--ros-args"]
        for topic in ("tf", "tf_static", "diagnostics"):  # or a real robot would hear them
            command += ["-r", f"/{topic}:={topic}"]
        self.values()
        self.history.clear()
        with started([*command, "--"], **parameters) as pid:
            wait_until(self.values, "slam_node")
            for publisher in (self.odom, self.edges, self.landmarks):
                wait_until(publisher.get_subscription_count, publisher.topic_name)
            children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
            yield [pid, *map(int, children)]

    def values(self) -> dict[str, str]:
        """The node's newest diagnostics."""
        for message, _ in take_all(self._diagnostics):
            self.history.append({pair.key: pair.value for pair in message.status[0].values})
        return self.history[-1] if self.history else {}

    def settle(self, **expected: object) -> dict[str, str]:
        """Wait until the node has these values and nothing left to solve."""
        wanted = {key: str(value) for key, value in expected.items()} | {"settled": "True"}
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not wanted.items() <= (values := self.values()).items():
            if time.monotonic() > deadline:
                raise TimeoutError(f"Gave up waiting for {wanted}; the node says {values}.")
            time.sleep(0.05)
        return values
