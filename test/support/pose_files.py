"""Recordings written as other programs write them, without the code under test."""

import json

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from auq_ros import algebra
from auq_ros.cli.main import main
from auq_ros.errors import AuqError

HEADER = "t,x,y,z,qx,qy,qz,qw"


def numbers(poses):
    """Rows x, y, z, qx, qy, qz, qw."""
    return np.hstack(algebra.to_position_quaternion(poses))


def rotation(poses):
    return Rotation.from_quat(algebra.to_position_quaternion(poses)[1])


def csv_text(*columns, header=None, separator=","):
    rows = [separator.join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    return "".join(line + "\n" for line in [header, *rows] if line is not None)


def pose_csv(poses, times=None, header=HEADER):
    return csv_text(
        np.arange(len(poses)) if times is None else times, numbers(poses), header=header
    )


def easy_handeye_text(robot, tracking, **parameters):
    def transform(row):
        return {
            "translation": dict(zip("xyz", row[:3], strict=True)),
            "rotation": dict(zip("xyzw", row[3:], strict=True)),
        }

    rows = zip(numbers(robot).tolist(), numbers(tracking).tolist(), strict=True)
    document = {
        "parameters": {"name": "", "calibration_type": "", "robot_base_frame": "", **parameters},
        "samples": [{"robot": transform(a), "tracking": transform(b)} for a, b in rows],
    }
    return yaml.safe_dump(document, sort_keys=False)


def moveit_text(hand, camera):
    rows = (algebra.to_matrix(poses).reshape(-1, 16).tolist() for poses in (hand, camera))
    pairs = zip(*rows, strict=True)
    return yaml.safe_dump([{"effector_wrt_world": a, "object_wrt_sensor": b} for a, b in pairs])


def opencv_text(hand, camera):
    text = f"%YAML:1.0\nframeCount: {len(hand)}\n"
    for index, pair in enumerate(zip(hand, camera, strict=True)):
        for side, pose in enumerate(pair, 1):
            text += f"T{side}_{index}: !!opencv-matrix\n   rows: 4\n   cols: 4\n   dt: d\n"
            text += f"   data: {algebra.to_matrix(pose).ravel().tolist()}\n"
    return text


def saved_as(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_same_poses(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(
        algebra.to_matrix(found), algebra.to_matrix(expected), rtol=0, atol=tolerance
    )


def refused(function, *arguments, code="bad_file", **keywords):
    """The message of the refusal."""
    with pytest.raises(AuqError) as caught:
        function(*arguments, **keywords)
    assert caught.value.code == code, caught.value.message
    return caught.value.message


def calibrate_json(capsys, *arguments):
    """What `auq calibrate --json` prints, having checked its exit status."""
    status = main(["calibrate", *map(str, arguments), "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert status == (2 if answer["status"] == "error" else 0)
    return answer


def json_pose(fields):
    return algebra.from_position_quaternion(fields["translation"], fields["rotation_xyzw"])
