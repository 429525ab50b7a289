"""Single vectors and poses as plain floats: at this size, numpy costs more than the arithmetic."""

import math
from collections.abc import Sequence

from auq_ros.algebra import formulas

Vector = Sequence[float]
"""Three numbers."""
Pose = Sequence[float]
"""One AUQ, `[qw, qx, qy, qz, tx, ty, tz]`."""

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Pose = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def add(a: Vector, b: Vector, times: float = 1.0) -> Vector:
    """`a + times b`."""
    return (a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2])


def scaled(factor: float, a: Vector) -> Vector:
    """`factor a`."""
    return (factor * a[0], factor * a[1], factor * a[2])


def per_axis(factors: Vector, a: Vector) -> Vector:
    """`diag(factors) a`."""
    return (factors[0] * a[0], factors[1] * a[1], factors[2] * a[2])


def dot(a: Vector, b: Vector) -> float:
    """`a · b`."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """The cross product."""
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def position(pose: Pose) -> Vector:
    """The origin in the parent frame."""
    return formulas.rotate(pose[:4], pose[4:])


def rotation_vector(pose: Pose) -> Vector:
    """Axis times angle, `2 ln q`. The angle passes π where `w < 0`."""
    sine = math.hypot(pose[1], pose[2], pose[3])
    return scaled(2.0 * math.atan2(sine, pose[0]) / sine, pose[1:4]) if sine else ZERO


def distance(a: Pose, b: Pose) -> tuple[float, float]:
    """Metres between two origins, and radians the short way round."""
    w, x, y, z, *offset = formulas.between(a, b)
    return math.hypot(*offset), 2.0 * math.atan2(math.hypot(x, y, z), abs(w))


def moved(pose: Pose, linear: Vector, angular: Vector, duration: float) -> Pose:
    """Where a steady velocity of its origin and a steady turn, on the parent's axes, take it."""
    speed = math.hypot(*angular)
    half_angle = 0.5 * speed * duration
    turn = (math.cos(half_angle), *scaled(math.sin(half_angle) / speed if speed else 0.0, angular))
    q = formulas.quaternion_product(turn, pose[:4])
    return (*q, *formulas.rotate_back(q, add(position(pose), linear, duration)))
