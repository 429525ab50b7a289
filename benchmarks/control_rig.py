"""Nodes in processes of their own, in a namespace where no real arm listens."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

NAMESPACE = f"/benchmark_{os.getpid()}"


@contextlib.contextmanager
def driver() -> Iterator[Node]:
    """The node that feeds the others. It is never spun, so that it costs them little CPU."""
    rclpy.init()
    try:
        yield rclpy.create_node("driver", namespace=NAMESPACE)
    finally:
        rclpy.try_shutdown()


@contextlib.contextmanager
def started(command: Sequence[str], **parameters: object) -> Iterator[int]:
    """Run a node for the length of the block, and give its process id."""
    arguments = ["--log-level", "error", "-r", f"__ns:={NAMESPACE}"]
    for topic in ("clock", "tf", "tf_static", "diagnostics"):
        arguments += ["-r", f"/{topic}:={topic}"]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={value}"]
    with subprocess.Popen([*command, "--ros-args", *arguments]) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def take_all(subscription: Any) -> Iterator[tuple[Any, dict[str, int]]]:
    """The waiting messages, each with DDS's record of when it was sent."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            yield taken


class Statuses:
    """What the nodes last said on /diagnostics."""

    def __init__(self, node: Node) -> None:
        self._subscription = node.create_subscription(DiagnosticArray, "diagnostics", id, 10_000)
        self._newest: dict[str, dict[str, str]] = {}

    def of(self, name: str) -> dict[str, str]:
        """The node's values, `code` among them; empty until it has spoken."""
        for message, _ in take_all(self._subscription):
            for status in message.status:
                self._newest[status.name] = {pair.key: pair.value for pair in status.values}
        return self._newest.get(f"{NAMESPACE}/{name}", {})

    def wait_for(self, name: str, **values: object) -> dict[str, str]:
        """The node's values, once they include these."""
        wanted = {key: str(value) for key, value in values.items()}.items()
        wait_until(lambda: wanted <= self.of(name).items(), f"{name} to report {values}")
        return self.of(name)


def wait_until(condition: Callable[[], object], what: str, pause: float = 0.01) -> None:
    """Poll, and give up after a minute."""
    deadline = time.monotonic() + 60.0
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting for {what}.")
        time.sleep(pause)


def cpu_seconds(pid: int) -> float:
    """User and system time of all the process's threads, those of DDS included."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    """The memory that the process holds."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
