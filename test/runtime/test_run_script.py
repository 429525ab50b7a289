"""scripts/run: how it hands over to the command, and how it refuses."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys

import pytest

from support.data import ROOT
from support.processes import Process
from support.runtime import RUNTIME, needs_wheels
from support.waiting import wait_until

DISCOVERY = "ROS_AUTOMATIC_DISCOVERY_RANGE"
pytestmark = pytest.mark.skipif(not RUNTIME.name, reason="needs the runtime of scripts/run")


def run(root, *command, cwd=None, stdin="", **variables):
    env = {k: v for k, v in os.environ.items() if k not in (DISCOVERY, "AUQ_NETWORK")} | variables
    return subprocess.run(
        [root / "scripts" / "run", *command],
        input=stdin, capture_output=True, text=True, cwd=cwd, env=env, check=False,
    )  # fmt: skip


@pytest.fixture
def checkout(tmp_path):
    """The scripts in a folder of their own, with no runtime yet."""
    root = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    shutil.copy(ROOT / "setup.cfg", root)
    return root


def test_the_command_gets_the_callers_folder_arguments_input_and_status(tmp_path):
    code = "import os, sys, auq_ros; print(os.getcwd(), sys.argv[1:], input()); sys.exit(7)"
    result = run(ROOT, "python", "-c", code, "a b", "*", cwd=tmp_path, stdin="typed")
    assert (result.returncode, result.stdout) == (7, f"{tmp_path} ['a b', '*'] typed\n")


def test_the_command_takes_over_the_process_so_signals_reach_it(tmp_path):
    command = [ROOT / "scripts" / "run", "sh", "-c", "echo $$; exec sleep 60"]
    process = Process(command, tmp_path / "log")
    wait_until(lambda: str(process.pid) in process.output)
    assert process.stop(signal.SIGTERM) == -signal.SIGTERM


def test_the_programs_are_on_path(tmp_path):
    assert run(ROOT, "auq", "--version", cwd=tmp_path).stdout.startswith("auq ")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "LOCALHOST"),
        ({DISCOVERY: "OFF"}, "OFF"),
        # A sourced ROS exports SUBNET by itself.
        ({DISCOVERY: "SUBNET"}, "SUBNET" if RUNTIME.name == "wheels" else "LOCALHOST"),
        ({DISCOVERY: "SUBNET", "AUQ_NETWORK": "1"}, "SUBNET"),
    ],
)
def test_discovery_stays_on_localhost_unless_asked(variables, expected):
    assert run(ROOT, "printenv", DISCOVERY, **variables).stdout == f"{expected}\n"


@needs_wheels
@pytest.mark.parametrize(
    ("variables", "remedy"),
    [({"AUQ_PYTHON": "false"}, "Python 3.11 or 3.12"), ({"CXX": "absent++"}, "build-essential")],
)
def test_a_missing_tool_is_named_on_stderr(checkout, variables, remedy):
    result = run(checkout, "echo", "ran", **variables)
    assert (result.returncode, result.stdout) == (2, "")
    assert remedy in result.stderr and "Traceback" not in result.stderr


@needs_wheels
def test_a_moved_runtime_is_set_up_again_once_the_lock_is_free(checkout, tmp_path):
    moved = checkout / ".runtime" / "wheels"
    (moved / "bin").mkdir(parents=True)
    (moved / "bin" / "python").symlink_to(sys.executable)
    for record in [RUNTIME / "ready", *RUNTIME.glob("done-*")]:
        shutil.copy(record, moved)
    with moved.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        env = os.environ | {"CXX": "absent++"}  # ends the set-up before it downloads anything
        process = Process([checkout / "scripts" / "run", "true"], tmp_path / "log", env)
        wait_until(lambda: "waiting for another set-up" in process.output)
    assert process.wait() == 2 and "absent++" in process.output
    assert not (moved / "ready").exists()


@needs_wheels
def test_every_package_of_the_runtime_is_pinned():
    def names(lines):
        return {line.lower().replace("_", "-").replace(".", "-") for line in lines if "==" in line}

    files = (ROOT / "scripts" / "runtime").glob("requirements*.txt")
    pins = names(line for path in files for line in path.read_text().splitlines())
    folders = RUNTIME.glob("lib/python3*/site-packages/*.dist-info")
    installed = names(folder.stem.replace("-", "==") for folder in folders)
    assert {name for name in installed if not name.startswith("pip==")} == pins
