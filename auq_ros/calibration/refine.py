"""From a start to the best estimate: fit, re-estimate the noise and the outliers, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array, quaternion
from auq_ros.calibration.error_model import CAMERA, FACTOR, TIME, UNKNOWNS, ErrorModel, Estimate
from auq_ros.calibration.noise import PARTS, NoiseModel
from auq_ros.calibration.observability import free_translations, slide
from auq_ros.calibration.observations import Observations
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.outliers import robust_weights
from auq_ros.calibration.poses import FEWEST_POSES, CameraPrior, Mask
from auq_ros.optimize import Stopping, levenberg_marquardt
from auq_ros.optimize.normal_equations import DenseSystem

_MOST_ROUNDS = 25
_ONE_ROUND = Stopping(max_iterations=30, cost_tolerance=0.2)
_SETTLED = 0.01  # in chi², so the last step was a tenth of a standard deviation


class WeightedProblem:
    """One round's least-squares problem, over the columns of `basis`."""

    def __init__(
        self, model: ErrorModel, weights: Array, basis: Array, prior: CameraPrior | None
    ) -> None:
        self.model = model
        self.basis = basis
        self._weights = weights
        self._prior = prior
        self._drift: Array | float = 0.0
        self.prior_rows = np.zeros((0, UNKNOWNS))
        if prior is not None:
            on_own_axes = algebra.covariance_on_parent_axes(
                algebra.inverse(prior.camera), prior.covariance
            )
            self.prior_rows = np.zeros((6, UNKNOWNS))
            self.prior_rows[:, CAMERA] = np.linalg.inv(np.linalg.cholesky(on_own_axes))

    def _prior_residual(self, state: Estimate) -> Array:
        if self._prior is None:
            return np.zeros(0)
        error = algebra.to_tangent(algebra.between(self._prior.camera, state.poses[0]))
        return np.asarray(self.prior_rows[:, CAMERA] @ error)

    def cost(self, state: Estimate) -> float:
        """Within a round the hand moves on in a straight line; the next round pairs afresh."""
        if state is not self.model.estimate:
            self.model = ErrorModel(self.model.observations, state)
        self.residuals = (self.model.residuals + self._drift * state.delay) * self._weights
        self._rest = self._prior_residual(state)
        return 0.5 * float(np.vdot(self.residuals, self.residuals) + self._rest @ self._rest)

    def linearize(self, state: Estimate) -> DenseSystem:
        """Also keeps the Jacobian, for leverages and the covariance."""
        self.jacobian = self.model.jacobian()
        if state.delay == 0.0:
            self._drift = self.jacobian[:, :, TIME]
        self.jacobian[:, :, TIME] = self._drift
        rows = (self.jacobian * self._weights[..., None]).reshape(-1, UNKNOWNS)
        self.hessian = rows.T @ rows + self.prior_rows.T @ self.prior_rows
        gradient = self.residuals.ravel() @ rows + self._rest @ self.prior_rows
        self.system = DenseSystem(self.basis.T @ self.hessian @ self.basis, gradient @ self.basis)
        return self.system

    def retract(self, state: Estimate, step: Array) -> Estimate:
        """A step along the basis."""
        return state.moved(self.basis @ step)


@dataclass(frozen=True, eq=False)
class Fit:
    """A converged fit, with what the covariance and the diagnosis need."""

    problem: WeightedProblem
    model: ErrorModel
    time_offset: float
    weights: Array
    """For each row, from 1 down to 0."""
    noise: NoiseModel
    redundancy: Array
    """Degrees of freedom left to the translation and the rotation residuals."""
    free: Array
    """Rows: axes along which the camera's position was held."""

    @property
    def inliers(self) -> Mask:
        """The rows that count."""
        return self.weights > 0.0

    @property
    def student(self) -> Array:
        """Factors on the two variances: noise estimated from few residuals is often too small."""
        return np.asarray(self.redundancy / np.maximum(self.redundancy - 2.0, 0.5))


@dataclass(frozen=True, eq=False)
class Refiner:
    """The fit of one data set."""

    pair_at: Callable[[float], Observations]
    options: CalibrationOptions
    prior: CameraPrior | None
    fit_factor: bool

    def run(self, estimate: Estimate, time_offset: float) -> Fit:
        """Refine from a start."""
        model = ErrorModel(self.pair_at(time_offset), estimate)
        leverage = np.zeros((len(model.residuals), 2))
        weights = np.zeros(len(leverage))
        for _ in range(_MOST_ROUNDS):
            before = weights
            weights = self._weigh(model, leverage, before)
            redundancy = np.maximum(3.0 * weights.sum() - weights**2 @ leverage, 1.0)
            noise = self._estimate_noise(model, weights, redundancy)
            model, free = self._hold_free_axes(model, weights > 0.0, noise)
            row_weights = np.sqrt(weights)[:, None] * noise.weights
            problem = WeightedProblem(model, row_weights, self._basis(model, free), self.prior)
            solution = levenberg_marquardt(problem, model.estimate, _ONE_ROUND)
            model = problem.model
            if solution.x is not model.estimate or solution.x.delay != 0.0:
                time_offset += solution.x.delay
                model = ErrorModel(self.pair_at(time_offset), replace(solution.x, delay=0.0))
            gain = 2.0 * (solution.initial_cost - solution.cost)
            if gain < _SETTLED and np.array_equal(weights > 0.0, before > 0.0):
                break
            leverage = _leverage(problem, noise)
        weights = weights * model.observations.usable
        model, free = self._hold_free_axes(model, weights > 0.0, noise, free)
        return Fit(problem, model, time_offset, weights, noise, redundancy, free)

    def _weigh(self, model: ErrorModel, leverage: Array, before: Array) -> Array:
        usable = model.observations.usable
        if not self.options.reject_outliers:
            return usable.astype(np.float64)
        # A pose that was fitted looks better than it is, and one left out looks worse.
        expected = 1.0 + leverage / 3.0 * (1.0 - 2.0 * before)[:, None]
        squared = model.residuals**2 @ PARTS / np.maximum(expected, 0.05)
        weights = robust_weights(squared, model.observations.representatives) * usable
        return weights if np.count_nonzero(weights) >= FEWEST_POSES else usable.astype(np.float64)

    @staticmethod
    def _estimate_noise(model: ErrorModel, weights: Array, redundancy: Array) -> NoiseModel:
        translation, rotation = np.sqrt(weights @ model.residuals**2 @ PARTS / redundancy)
        return NoiseModel.bounded(
            float(translation), float(rotation), model.observations.typical_range
        )

    def _hold_free_axes(
        self, model: ErrorModel, inliers: Mask, noise: NoiseModel, free: Array | None = None
    ) -> tuple[ErrorModel, Array]:
        if self.prior is not None:
            return model, np.empty((0, 3))
        rotations = model.observations.link_rotation[inliers]
        free = free_translations(rotations, noise.rotation) if free is None else free
        if len(free) == 0:
            return model, free
        offset = measured_along(free, self.options)
        offset = np.zeros(len(free)) if offset is None else offset
        estimate = replace(
            model.estimate, poses=slide(model.estimate.poses, free, offset, rotations)
        )
        return ErrorModel(model.observations, estimate), free

    def _basis(self, model: ErrorModel, free: Array) -> Array:
        """The steps that may be taken, as columns."""
        basis = np.eye(UNKNOWNS)
        allowed = np.ones(UNKNOWNS, dtype=bool)
        allowed[FACTOR] = self.fit_factor
        allowed[TIME] = model.observations.link_velocity is not None
        if len(free):
            on_camera_axes = free @ quaternion.to_matrix(model.estimate.poses[0, :4])
            basis[:3, :3] = np.linalg.svd(on_camera_axes)[2].T
            allowed[: len(free)] = False
        return basis[:, allowed]


def measured_along(free: Array, options: CalibrationOptions) -> Array | None:
    """The user's measurement along each free axis, if it covers them all."""
    measured = np.array(options.measured_offset)
    if len(measured) == 3:
        return np.asarray(free @ measured)
    return measured if len(measured) == len(free) else None


def _leverage(problem: WeightedProblem, noise: NoiseModel) -> Array:
    """(n, 2): how many of each pair's three plus three numbers the fit could bend to."""
    root = problem.basis @ problem.system.inverse_root
    reach = problem.jacobian.reshape(-1, UNKNOWNS) @ root
    squared = np.einsum("ij,ij->i", reach, reach).reshape(-1, 6)
    return np.asarray(squared * noise.weights**2 @ PARTS)
