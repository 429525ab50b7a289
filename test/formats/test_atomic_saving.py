"""The last good file always opens: after kill -9, and on a full or read-only disk."""

import os
import shutil
import stat
import subprocess
import sys

import pytest

from auq_ros.formats.atomic import write_atomically
from support.data import ROOT
from support.pose_files import refused

PRELUDE = """
import os, random, signal, subprocess, sys, time
from auq_ros.calibration import CalibrationOptions
from auq_ros.errors import AuqError
from auq_ros.formats import *
from auq_ros.formats.atomic import write_atomically
from auq_ros.sim.hand_eye import Rig

folder = sys.argv[1]
path = os.path.join(folder, "calibration.yaml")

def calibration(count):
    return SavedCalibration(Frames(), CalibrationOptions(), SavedSamples(*Rig().pairs(count)))

def failed_save():
    try:
        write_calibration(path, calibration(1000))
    except AuqError as error:
        print(error.code, error.message)
    assert len(read_calibration(path).samples) == 5
    assert os.listdir(folder) == ["calibration.yaml"]
"""

# The texts are made beforehand, so that every kill lands in the writing itself.
KILLS = """
texts = [export_calibration(calibration(n), "yaml") + "#\\n" * 50_000 for n in (5, 9)]
write_atomically(path, texts[0])
random.seed(0)
interrupted = 0
for _ in range(50):
    started, start = os.pipe()
    if (child := os.fork()) == 0:
        os.write(start, b".")
        while True:
            write_atomically(path, random.choice(texts))
    os.read(started, 1)
    time.sleep(random.uniform(0.0, 0.02))
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    assert open(path).read() in texts and len(read_calibration(path).samples) in (5, 9)
    interrupted += len(os.listdir(folder)) > 1
write_atomically(path, texts[0])
print(interrupted)
"""

SMALL_DISK = """
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "none", folder], check=True)
write_calibration(path, calibration(5))
failed_save()
subprocess.run(["mount", "-o", "remount,ro,bind", folder], check=True)
failed_save()
"""

SIZE_LIMIT = """
import resource
write_calibration(path, calibration(5))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
failed_save()
"""


def run(script, folder, prefix=()):
    done = subprocess.run(
        [*prefix, sys.executable, "-c", PRELUDE + script, str(folder)],
        cwd=ROOT,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_fifty_kills_leave_a_whole_file_and_in_the_end_no_litter(tmp_path):
    assert int(run(KILLS, tmp_path)) > 0, "no kill landed inside a write"
    assert os.listdir(tmp_path) == ["calibration.yaml"]


def test_a_full_and_then_read_only_disk(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    probe = [*private, "mount", "-t", "tmpfs", "none", str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run(probe, check=False).returncode:
        pytest.skip("needs unshare and the right to mount in a namespace of its own")
    full, read_only = run(SMALL_DISK, tmp_path, private).splitlines()
    assert full.startswith("save_failed") and "Free some space" in full
    assert read_only.startswith("save_failed") and "Remount" in read_only


def test_a_write_that_fails_halfway(tmp_path):
    assert run(SIZE_LIMIT, tmp_path).startswith("save_failed")


def test_mode_and_symlink_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomically(link, "new")
    assert link.is_symlink() and real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    path.chmod(0o444)
    assert "read-only" in refused(write_atomically, path, "new", code="save_failed")
    assert path.read_text() == "old"


def test_places_that_cannot_be_written(tmp_path):
    assert "Create" in refused(write_atomically, tmp_path / "no" / "file", "", code="save_failed")
    assert "directory" in refused(write_atomically, tmp_path, "", code="save_failed")
    assert os.listdir(tmp_path) == []


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, "text")
    assert os.read(reader, 10) == b"text" and pipe.is_fifo()
    os.close(reader)
