"""To and from the forms that other software uses. `auq_ros.nodes.messages` has ROS messages."""

import numpy as np
from numpy.typing import ArrayLike

from auq_ros.algebra import quaternion
from auq_ros.algebra.arrays import Array, as_array, join
from auq_ros.algebra.motion import position as position_of
from auq_ros.errors import AuqError

# Loose enough for matrices printed with three decimals.
_MATRIX_TOLERANCE = 1e-2


def _place(position: ArrayLike, q: Array) -> Array:
    return join(q, quaternion.rotate_back(q, position))


def from_position_quaternion(position: ArrayLike, quaternion_xyzw: ArrayLike) -> Array:
    """The AUQ of a pose as ROS writes it. The quaternion is normalised."""
    return _place(position, quaternion.normalize(as_array(quaternion_xyzw, 4)[..., [3, 0, 1, 2]]))


def to_position_quaternion(x: ArrayLike) -> tuple[Array, Array]:
    """Position and `[x, y, z, w]`, as ROS writes a pose."""
    x = as_array(x, 7)
    return position_of(x), x[..., [1, 2, 3, 0]]


def from_position_rotvec(position: ArrayLike, rotvec: ArrayLike) -> Array:
    """The AUQ of a position and a rotation vector, such as OpenCV's `tvec` and `rvec`."""
    return _place(position, quaternion.from_rotvec(rotvec))


def from_matrix(matrix: ArrayLike) -> Array:
    """The AUQ of a 4x4 homogeneous matrix."""
    matrix = as_array(matrix, 4, 4)
    x = _place(matrix[..., :3, 3], quaternion.from_matrix(matrix[..., :3, :3]))
    if not np.all(np.abs(to_matrix(x) - matrix) <= _MATRIX_TOLERANCE):
        raise AuqError(
            "bad_pose",
            "The matrix is not a rigid motion. Pass a rotation without scale or mirroring, the "
            "position in the last column, and 0 0 0 1 in the last row.",
        )
    return x


def to_matrix(x: ArrayLike) -> Array:
    """The 4x4 homogeneous matrix."""
    x = as_array(x, 7)
    matrix = np.zeros((*x.shape[:-1], 4, 4))
    matrix[..., :3, :3] = quaternion.to_matrix(x[..., :4])
    matrix[..., :3, 3] = position_of(x)
    matrix[..., 3, 3] = 1.0
    return matrix


def from_dual_quaternion(dual: ArrayLike) -> Array:
    """The AUQ of a unit dual quaternion."""
    dual = as_array(dual, 8)
    q = dual[..., :4]
    half_translation = quaternion.multiply(quaternion.inverse(q), dual[..., 4:])[..., 1:]
    return join(quaternion.normalize(q), 2.0 * half_translation)


def to_dual_quaternion(x: ArrayLike) -> Array:
    """The unit dual quaternion `[q; q t / 2]`."""
    x = as_array(x, 7)
    q = x[..., :4]
    return join(q, 0.5 * quaternion.multiply(q, quaternion.from_vector(x[..., 4:])))
