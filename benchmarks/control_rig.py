"""Nodes in processes of their own, in a namespace where no real arm listens."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import rclpy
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
    arguments = ["--log-level", "error", "-r", f"__ns:={NAMESPACE}", "-r", "/clock:=clock"]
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
