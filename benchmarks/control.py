"""control_node at 500 Hz with poses at 1 kHz, beside a bare rclpy node on the same input."""

import math
import os
import sys
import time
from typing import NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from auq_ros import algebra
from auq_ros.nodes import messages, qos
from benchmarks import nodes
from benchmarks.harness import print_table

RATE, POSE_RATE = 500.0, 1000.0
ROUNDS, SECONDS = 5, 5.0
NODES = {
    "bare rclpy": [sys.executable, "-c", "from benchmarks.control import bare_node; bare_node()"],
    "control_node": ["control_node"],
}


class Round(NamedTuple):
    cpu_share: float
    pose_rate: float
    periods: np.ndarray
    zeros: int


def bare_node() -> None:
    """The least that any node could do: keep the pose, and publish one constant twist."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, newest, twist = Node("bare"), {}, TwistStamped()
    twist.twist.linear.x = 0.1
    publisher = node.create_publisher(TwistStamped, "twist_cmd", 1)
    node.create_subscription(PoseStamped, "current_pose", lambda m: newest.update(pose=m), 1)
    node.create_timer(1.0 / RATE, lambda: publisher.publish(twist))
    rclpy.spin(node)


class Feed:
    """A tool that sways and never arrives, so that the whole law runs on every tick."""

    def __init__(self, node: Node) -> None:
        self.poses = node.create_publisher(PoseStamped, "current_pose", 1)
        self.targets = node.create_publisher(PoseStamped, "target_pose", 1)
        self.twists = node.create_subscription(TwistStamped, "twist_cmd", id, qos.reliable(20_000))
        self._pose = messages.to_pose_stamped(algebra.identity(), "base", 0)
        target = algebra.from_position_rotvec([0.3, 0.2, 0.1], [0.5, -1.0, 0.3])
        self._target = messages.to_pose_stamped(target, "base", 0)

    def run(self, seconds: float) -> int:
        """Returns how many poses went out; one that is over a period late is skipped."""
        began, count = time.monotonic(), 0
        while (elapsed := time.monotonic() - began) < seconds:
            stamp = self._pose.header.stamp
            stamp.sec, stamp.nanosec = divmod(time.time_ns(), 10**9)
            self._pose.pose.position.x = 0.05 * math.sin(time.monotonic())
            self.poses.publish(self._pose)
            if count % 500 == 0:
                self.targets.publish(self._target)
            count += 1
            due = began + (math.floor(elapsed * POSE_RATE) + 1) / POSE_RATE
            time.sleep(max(0.0, due - time.monotonic()))
        return count


def _measure(command: list[str], feed: Feed) -> Round:
    with nodes.started(command, rate=RATE) as pid:
        list(nodes.take_all(feed.twists))
        nodes.wait_until(lambda: feed.run(0.2) and list(nodes.take_all(feed.twists)), "a twist")
        feed.run(1.0)
        began, cpu = time.time_ns(), nodes.cpu_seconds(pid)
        poses = feed.run(SECONDS)
        ended, cpu = time.time_ns(), nodes.cpu_seconds(pid) - cpu
    sent = [(info["source_timestamp"], m.twist.linear.x) for m, info in nodes.take_all(feed.twists)]
    times, speeds = zip(*(entry for entry in sent if began <= entry[0] <= ended), strict=True)
    seconds = (ended - began) * 1e-9
    return Round(cpu / seconds, poses / seconds, np.diff(times) * 1e-9, speeds.count(0.0))


def _row(name: str, rounds: list[Round], bare: list[Round]) -> list[str]:
    periods = np.concatenate([one.periods for one in rounds])
    ratios = [one.cpu_share / peer.cpu_share for one, peer in zip(rounds, bare, strict=True)]
    return [
        name,
        f"{np.mean([one.pose_rate for one in rounds]):.0f}",
        f"{1.0 / periods.mean():.1f}",
        *(f"{1e3 * period:.2f}" for period in np.percentile(periods, [50, 99, 100])),
        str(sum(one.zeros for one in rounds)),
        f"{np.mean([one.cpu_share for one in rounds]):.1%}",
        f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
    ]


def main() -> None:
    """The two take turns, so that a busy spell hits both alike."""
    rounds: dict[str, list[Round]] = {name: [] for name in NODES}
    with nodes.driver() as node:
        feed = Feed(node)
        for _ in range(ROUNDS):
            for name, command in NODES.items():
                rounds[name].append(_measure(command, feed))
    periods = [f"{kind} period, ms" for kind in ("Median", "99th percentile", "Longest")]
    print_table(
        f"The control loop: {ROUNDS} rounds of {SECONDS:g} s, load {os.getloadavg()[0]:.1f}",
        ["Node", "Poses/s", "Twists/s", *periods, "Zero twists", "CPU", "CPU against bare"],
        (_row(name, rounds[name], rounds["bare rclpy"]) for name in NODES),
    )
