"""A knocked camera and a moved target, in simulation and in real recordings."""

import numpy as np
import pytest

from auq_ros import algebra
from auq_ros.calibration import CalibrationOptions, PoseSeries, calibrate
from auq_ros.calibration.online import Session
from auq_ros.formats.tables.pose_file import read_poses
from auq_ros.sim.hand_eye import Rig
from support.data import data_path
from support.online import errors, feed, near, nudged, stretch


def calibrated(seed, mount):
    rig = Rig(seed, mount)
    return rig, feed(Session(CalibrationOptions(mount=mount)), *stretch(rig, 0.0, 20.0))


def run_until_noticed(session, rig):
    """The time at which a change was noticed, and how many samples that took."""
    before = session.samples_taken
    for start in np.arange(20.0, 40.0, 0.2).tolist():
        feed(session, *stretch(rig, start, start + 0.1999), settle=False)
        if session.estimator.changes:
            return start + 0.2, session.samples_taken - before
    pytest.fail("the change went unnoticed")


@pytest.mark.parametrize(
    ("mount", "seed", "knock"),
    [
        ("eye_in_hand", 1, (5.0, 1.0)),
        ("eye_to_hand", 2, (10.0, 0.0)),
        ("eye_in_hand", 3, (60.0, 10.0)),
    ],
)
def test_a_knock_is_noticed_within_twenty_samples_and_then_followed(mount, seed, knock):
    rig, session = calibrated(seed, mount)
    unsettled = len(session.outcome.samples) - session.samples_taken
    rig.camera = nudged(rig.camera, *knock, seed)
    now, samples = run_until_noticed(session, rig)
    assert samples - unsettled <= 20
    assert session.estimator.last_change.code == "camera_moved"
    feed(session, *stretch(rig, now, now + 20.0))
    assert session.estimator.changes == 1
    assert near(rig.camera)(session.calibration.camera)


@pytest.mark.parametrize(("mount", "seed"), [("eye_in_hand", 4), ("eye_to_hand", 5)])
def test_a_moved_target_leaves_what_is_known_of_the_camera(mount, seed):
    rig, session = calibrated(seed, mount)
    before = session.calibration
    rig.target = nudged(rig.target, 50.0, 8.0, seed)
    run_until_noticed(session, rig)
    assert session.estimator.last_change.code == "target_moved"
    after = session.outcome.reliable
    assert after.translation_std < 1.2 * before.translation_std
    assert near(before.camera, 0.3, 0.03)(after.camera)
    assert near(rig.target, 1.5, 0.15)(after.target)


@pytest.mark.parametrize("name", ["eth_robot_arm", "eth_primesense_1"])
def test_a_knock_put_into_a_real_recording_is_followed(name):
    hand, camera = (read_poses(data_path(f"hand-eye/{name}/{s}.csv")) for s in ("hand", "camera"))
    options = CalibrationOptions(camera_pose_is="camera_in_target")
    knock, half = nudged(algebra.identity(), 30.0, 4.0), len(camera) // 2
    poses = np.vstack([camera.poses[:half], algebra.compose(camera.poses[half:], knock)])
    session = feed(Session(options), hand, PoseSeries(poses, camera.times))
    assert (session.estimator.changes, session.estimator.last_change.code) == (1, "camera_moved")
    since = calibrate(hand, PoseSeries(poses[half:], camera.times[half:]), options)
    assert errors(session.calibration.camera, since.camera)[0] < 2.0
