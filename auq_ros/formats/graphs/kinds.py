"""The kinds of line that hold a vertex or an edge, and what their numbers mean."""

from dataclasses import dataclass

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array, quaternion
from auq_ros.slam.graph import Indices

# g2o weighs the vector part of a quaternion, which is half the angle.
_HALF_ANGLES = np.outer([1, 1, 1, 0.5, 0.5, 0.5], [1, 1, 1, 0.5, 0.5, 0.5])
# xx xy yy θθ xθ yθ
_TORO_PLANAR_ORDER = ((0, 0, 1, 2, 0, 1), (0, 1, 1, 2, 2, 2))


@dataclass(frozen=True)
class Kind:
    """A tag, then one id for a vertex or two for an edge, a pose, and an edge's information."""

    tag: str
    ids: int
    planar: bool
    toro: bool

    @property
    def pose_size(self) -> int:
        """Numbers in the pose."""
        return 3 if self.planar else 6 if self.toro else 7

    @property
    def size(self) -> int:
        """Numbers after the ids."""
        return self.pose_size + (0 if self.ids == 1 else 6 if self.planar else 21)

    def poses(self, numbers: Array) -> Array:
        """The AUQs in rows of numbers."""
        if self.planar:
            zero = np.zeros(len(numbers))
            x, y, yaw = numbers[:, :3].T
            turn = np.column_stack([zero, zero, yaw])
            return algebra.from_position_rotvec(np.column_stack([x, y, zero]), turn)
        if not self.toro:
            return algebra.from_position_quaternion(numbers[:, :3], numbers[:, 3:7])
        roll, pitch, yaw = (quaternion.from_rotvec(numbers[:, 3:6] * axis) for axis in np.eye(3))
        q = quaternion.multiply(yaw, quaternion.multiply(pitch, roll))
        return algebra.from_position_quaternion(numbers[:, :3], q[:, [1, 2, 3, 0]])

    def information(self, numbers: Array) -> Array:
        """The matrices in rows of numbers, in full angles."""
        size = 3 if self.planar else 6
        rows, columns = self.triangle
        matrices = np.empty((len(numbers), size, size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = numbers[:, self.pose_size :]
        return matrices if self.planar or self.toro else matrices * _HALF_ANGLES

    @property
    def triangle(self) -> Array:
        """The row and the column of each number of the information."""
        if self.planar and self.toro:
            return np.array(_TORO_PLANAR_ORDER)
        return np.array(np.triu_indices(3 if self.planar else 6))


KINDS = {
    kind.tag: kind
    for kind in (
        Kind("VERTEX_SE3:QUAT", 1, planar=False, toro=False),
        Kind("EDGE_SE3:QUAT", 2, planar=False, toro=False),
        Kind("VERTEX_SE2", 1, planar=True, toro=False),
        Kind("EDGE_SE2", 2, planar=True, toro=False),
        Kind("VERTEX3", 1, planar=False, toro=True),
        Kind("EDGE3", 2, planar=False, toro=True),
        Kind("VERTEX2", 1, planar=True, toro=True),
        Kind("EDGE2", 2, planar=True, toro=True),
        Kind("VERTEX", 1, planar=True, toro=True),
        Kind("EDGE", 2, planar=True, toro=True),
    )
}


def g2o_lines(
    ids: Indices, poses: Array, planar: bool, information: Array | None = None
) -> list[str]:
    """Vertex lines, or with `information` edge lines. Numbers read back to the last bit."""
    kind = next(k for k in KINDS.values() if (k.ids, k.planar) == (ids.shape[1], planar))
    positions, xyzw = algebra.to_position_quaternion(algebra.canonical(poses))
    if planar:
        numbers = np.column_stack([positions[:, :2], 2.0 * np.arctan2(xyzw[:, 2], xyzw[:, 3])])
    else:
        numbers = np.hstack([positions, xyzw])
    if information is not None:
        rows, columns = kind.triangle
        scaled = information if planar else information / _HALF_ANGLES
        numbers = np.hstack([numbers, scaled[:, rows, columns]])
    template = kind.tag + " %d" * kind.ids + " %r" * kind.size
    rows_of = zip(ids.tolist(), (numbers + 0.0).tolist(), strict=True)
    return [template % (*names, *values) for names, values in rows_of]
