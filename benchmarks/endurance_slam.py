"""slam_node through an hour of driving at full speed, and through kill -9 while it saves."""

import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from tf2_msgs.msg import TFMessage

from auq_ros.formats.map_file import read_map
from auq_ros.nodes import messages
from benchmarks.harness import ROOT, print_table
from benchmarks.nodes import cpu_seconds, driver, resident_megabytes
from benchmarks.slam_rig import Rig, odometry_message

sys.path.append(str(ROOT / "test"))
from support.driving import CAMERA_IN_ROBOT, Laps, metres

_STEPS_PER_MINUTE = 600
_MINUTES_PER_ROW = 10
_KILLS = 50


def _publish(rig: Rig, laps: Laps, steps: range) -> None:
    for step in steps:
        stamp = laps.stamps[step]
        rig.odom.publish(odometry_message(laps.odometry[step], ("odom", "base_link"), stamp))
        seen = laps.seen[step].items()
        if tags := [messages.to_transform_stamped(p, "camera", name, stamp) for name, p in seen]:
            rig.landmarks.publish(TFMessage(transforms=tags))


def _hour(rig: Rig, laps: Laps, file: Path) -> Iterator[list[object]]:
    size = _MINUTES_PER_ROW * _STEPS_PER_MINUTE
    with rig.running(graph_file=file) as pids:
        for end in range(size, len(laps.stamps), size):
            cpu, first = sum(map(cpu_seconds, pids)), len(rig.statuses.history)
            _publish(rig, laps, range(end - size, end))
            values = rig.settle(odometry_messages=end)
            solves = [
                float(v["solve_seconds"])
                for v in rig.statuses.history[first:]
                if "solve_seconds" in v
            ]
            yield [
                end // _STEPS_PER_MINUTE,
                values["keyframes"],
                f"{values['closures']} / {values['rejected']}",
                values.get("unmatched_landmark", 0),
                " + ".join(f"{resident_megabytes(pid):.0f}" for pid in pids),
                f"{1e3 * np.median(solves):.0f}",
                f"{1e3 * float(values['whole_solve_seconds']):.0f}",
                f"{sum(map(cpu_seconds, pids)) - cpu:.1f}",
            ]


def _kills(rig: Rig, laps: Laps, file: Path) -> tuple[int, int]:
    """How many kills left a half-written draft, and after how many the map opened, none shorter."""
    rng, interrupted, opened, size = np.random.default_rng(0), 0, 0, 0

    def drafts() -> set[str]:
        return set(os.listdir(file.parent)) - {file.name}

    with rig.running(graph_file=file):
        _publish(rig, laps, range(1000))
        rig.settle(odometry_messages=1000)
    for _ in range(_KILLS):
        with rig.running(graph_file=file, save_period=0.01) as pids:
            old, steps = drafts(), iter(range(len(laps.stamps) - 1))
            while not drafts() - old:
                step = next(steps)
                _publish(rig, laps, range(step, step + 1))
                _spin_until(lambda old=old: drafts() - old, 0.05)
            time.sleep(rng.uniform(0.0, 0.001))
            for pid in reversed(pids):
                os.kill(pid, signal.SIGKILL)
        interrupted += bool(drafts() - old)
        size, before = len(read_map(file).names), size
        opened += size >= before
    return interrupted, opened


def _spin_until(condition: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        pass


def main() -> None:
    """At 1 m/s round a loop of 200 m with 40 tags; odometry and detector at 10 Hz, 5% flips."""
    laps = Laps(
        laps=18.0, radius=32.0, steps_per_lap=2000, tag_count=40, yaw_drift=0.001, flips=0.05
    )
    mounting = messages.to_transform_stamped(CAMERA_IN_ROBOT, "base_link", "camera", 0)
    with driver() as node, tempfile.TemporaryDirectory() as folder:
        rig, file = Rig(node), Path(folder, "map.g2o")
        rig.tf_static.publish(TFMessage(transforms=[mounting]))
        header = ["Minute", "Keyframes", "Closures / rejected", "Reports of lost sightings"]
        header += ["MB, node + solver + saver"]
        header += ["Local solve, ms", "Whole solve, ms", "CPU seconds"]
        print_table("An hour at full speed", header, _hour(rig, laps, file))
        saved = read_map(file)
        last = int(saved.stamps.argmax())
        step = laps.stamps.index(saved.stamps[last])
        print(
            f"\nError at the end: {metres(saved.graph.poses[last], laps.truth[step]):.2f} m; "
            f"odometry alone: {metres(laps.odometry[step], laps.truth[step]):.0f} m."
        )
        file.unlink()
        print_table(
            "kill -9 while saving",
            ["Kills", "Left a half-written draft", "The map opened, with nothing lost"],
            [[_KILLS, *_kills(rig, laps, file)]],
        )
