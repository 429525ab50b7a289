"""The `error` residual of AX = YB: the predicted target against the one seen.

This is the paper's `x_e = seen⁻¹ ∘ predicted`, turned onto the camera's axes, where the
detector's noise is described. Turning it changes neither its length nor its angle.
"""

from dataclasses import dataclass

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array, quaternion
from auq_ros.algebra.arrays import join
from auq_ros.calibration.observations import Observations

# The numbers of a step.
CAMERA, TARGET, POSES, FACTOR, TIME, UNKNOWNS = slice(0, 6), slice(6, 12), slice(0, 12), 12, 13, 14


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything that is solved for."""

    poses: Array
    """(2, 7): camera and target."""
    factor: float = 1.0
    """The camera's distances over the true ones."""
    delay: float = 0.0
    """Seconds to add to the time offset at which the observations were paired."""

    def moved(self, step: Array) -> "Estimate":
        """One step on."""
        return Estimate(
            algebra.retract(self.poses, step[POSES].reshape(2, 6)),
            self.factor * float(np.exp(np.clip(step[FACTOR], -1.0, 1.0))),
            self.delay + float(step[TIME]),
        )


class ErrorModel:
    """Residuals and their derivatives at one estimate."""

    def __init__(self, observations: Observations, estimate: Estimate) -> None:
        self.observations = observations
        self.estimate = estimate
        q = estimate.poses[:, :4]
        rotations = quaternion.to_matrix(q)
        origins = (rotations @ estimate.poses[:, 4:, None])[..., 0]
        carried = (observations.link_rotation.reshape(-1, 3) @ origins[1]).reshape(-1, 3)
        self.position: Array = (carried + observations.link_position - origins[0]) @ rotations[0]
        sandwich = quaternion.left_matrix(q[0]).T @ quaternion.right_matrix(q[1])
        self._quaternion = observations.link[:, :4] @ sandwich.T
        turn = np.einsum("nij,nj->ni", observations.seen_inverse_matrix, self._quaternion)
        self.residuals = join(
            estimate.factor * self.position - observations.seen_position, quaternion.to_rotvec(turn)
        )

    def jacobian(self) -> Array:
        """(n, 6, 14): of the residuals, by a step."""
        factor = self.estimate.factor
        rotation = quaternion.to_matrix(self._quaternion)
        turn = quaternion.rotvec_jacobian(-self.residuals[:, 3:])
        jacobian = np.zeros((len(rotation), 6, UNKNOWNS))
        jacobian[:, :3, 0:3] = -factor * np.eye(3)
        jacobian[:, :3, 3:6] = algebra.skew(factor * self.position)
        jacobian[:, 3:, 3:6] = -turn
        jacobian[:, :3, 6:9] = factor * rotation
        jacobian[:, 3:, 9:12] = turn @ rotation
        jacobian[:, :3, FACTOR] = factor * self.position
        if self.observations.link_velocity is not None:
            to_target = algebra.adjoint(algebra.inverse(self.estimate.poses[1]))
            velocity = self.observations.link_velocity @ to_target.T
            jacobian[:, :, TIME] = np.einsum("nij,nj->ni", jacobian[:, :, TARGET], velocity)
        return jacobian
