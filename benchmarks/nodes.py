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
    """What one node says on /diagnostics."""

    def __init__(self, driver: Node, name: str) -> None:
        self._subscription = driver.create_subscription(DiagnosticArray, "diagnostics", id, 10_000)
        self._name = f"{NAMESPACE}/{name}"
        self.history: list[dict[str, str]] = []

    def newest(self) -> dict[str, str]:
        """Its values, `code` among them; empty until it has spoken."""
        for message, _ in take_all(self._subscription):
            for status in message.status:
                if status.name == self._name:
                    self.history.append({pair.key: pair.value for pair in status.values})
        return self.history[-1] if self.history else {}

    def wait_for(self, **values: object) -> dict[str, str]:
        """Its values, once they include these."""
        wanted = {key: str(value) for key, value in values.items()}.items()
        wait_until(lambda: wanted <= self.newest().items(), f"{self._name} to say {values}", 0.05)
        return self.history[-1]


def wait_until(condition: Callable[[], object], what: str, pause: float = 0.01) -> None:
    """Poll, and give up after three minutes."""
    deadline = time.monotonic() + 180.0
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
