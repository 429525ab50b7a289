"""Which directions the hand's motion determines."""

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array, quaternion
from auq_ros.algebra.arrays import join
from auq_ros.calibration.observations import Observations
from auq_ros.calibration.result import Coverage

UNKNOWN_VARIANCE = 100.0
"""What the covariance holds along a direction that nothing determines (m² or rad²)."""

_TURN_OVER_NOISE = 3.0
_ALWAYS_ENOUGH = np.radians(2.0)
_NEVER_ENOUGH = 1e-6


def signed(axes: Array) -> Array:
    """Rows with their largest number made positive, so that an axis has one name."""
    largest = axes[np.arange(len(axes)), np.argmax(np.abs(axes), axis=1)]
    return np.asarray(axes * np.sign(largest)[:, None] + 0.0)


def free_translations(link_rotations: Array, rotation_noise: float) -> Array:
    """Axes, as rows, along which the camera's position cannot be told from the target's.

    An axis of the camera's parent has to swing, by more than the noise, for an offset along it
    to show.
    """
    mean = link_rotations.mean(axis=0)
    swings, axes = np.linalg.eigh(np.eye(3) - mean @ mean.T)
    needed = min(max(_TURN_OVER_NOISE * rotation_noise, _NEVER_ENOUGH), _ALWAYS_ENOUGH)
    if swings[0] >= needed**2:
        return np.empty((0, 3))
    # Two steady axes mean that the hand barely turns at all.
    return np.eye(3) if swings[1] < needed**2 else signed(axes[:, :1].T)


def slide(poses: Array, free: Array, offset: Array, link_rotations: Array) -> Array:
    """Put the camera at `offset` along the free axes, and take the target along with it."""
    positions = algebra.position(poses)
    shift = (offset - free @ positions[0]) @ free
    positions += [shift, shift @ link_rotations.mean(axis=0)]
    return join(poses[:, :4], quaternion.rotate_back(poses[:, :4], positions))


def coverage(observations: Observations, camera_on_hand: bool) -> Coverage:
    """How far the hand turned and moved."""
    q = observations.link[:, :4]
    centre = np.linalg.eigh(q.T @ q)[1][:, -1]
    turns = quaternion.to_rotvec(q @ quaternion.right_matrix(quaternion.conjugate(centre)).T)
    # An inverse's `t` is minus the position: here the hand in the base, turned to the hand's axes.
    moves = (
        observations.link[:, 4:] @ quaternion.to_matrix(centre).T
        if camera_on_hand
        else observations.link_position
    )
    centred = np.stack([turns - turns.mean(axis=0), moves - moves.mean(axis=0)])
    variances, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred / len(q))
    extents = np.sqrt(np.maximum(variances[:, ::-1], 0.0))
    return Coverage(extents[0], signed(axes[0].T[::-1]), extents[1], signed(axes[1].T[::-1]))
