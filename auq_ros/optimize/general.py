"""The paper's general problem: `min ½ ‖z(x)‖²` over AUQ vectors, for any residual."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.algebra.arrays import as_array
from auq_ros.errors import AuqError
from auq_ros.optimize.levenberg import Linearization, Solution, Stopping, levenberg_marquardt
from auq_ros.optimize.normal_equations import DenseSystem, SparseSystem

Residual = Callable[[Array], ArrayLike]


def minimize(
    residual: Residual,
    start: ArrayLike,
    jacobian: Callable[[Array], Any] | None = None,
    *,
    sigma: float | None = None,
    fixed: Sequence[int] = (),
    stopping: Stopping | None = None,
) -> Solution[Array]:
    """Minimise `½ ‖residual(x)‖²` over one AUQ of shape (7,) or several of shape (n, 7).

    `residual` may return any shape. With `sigma` it must return AQs, which are then measured
    in the paper's norm. `jacobian(x)` is the derivative of the flattened residual by the 6 n
    numbers of `step` in `retract(x, step)`, as an array or a scipy sparse matrix; without it,
    central differences are used. The AUQs at the indices in `fixed` stay as they are.
    """
    poses = algebra.normalize(start)
    problem = _GeneralProblem(residual, jacobian, poses.shape, sigma, fixed)
    return levenberg_marquardt(problem, poses, stopping)


def numerical_jacobian(residual: Residual, x: ArrayLike, step: float = 1e-6) -> Array:
    """The Jacobian that `minimize` expects, by central differences: to check one's own against."""
    poses = as_array(x, 7)
    count = poses.size // 7 * 6
    columns = []
    for index in range(count):
        nudge = np.eye(1, count, index).reshape(*poses.shape[:-1], 6) * step
        ahead, behind = (np.ravel(residual(algebra.retract(poses, s))) for s in (nudge, -nudge))
        columns.append((ahead - behind) / (2.0 * step))
    return np.stack(columns, axis=1)


class _GeneralProblem:
    def __init__(
        self,
        residual: Residual,
        jacobian: Callable[[Array], Any] | None,
        shape: tuple[int, ...],
        sigma: float | None,
        fixed: Sequence[int],
    ) -> None:
        self._residual = residual
        self._jacobian = jacobian or (lambda x: numerical_jacobian(residual, x))
        self._aq_weights = None if sigma is None else algebra.magnitude(np.eye(7), sigma)
        free = np.ones(int(np.prod(shape[:-1])), dtype=bool)
        if any(not -len(free) <= index < len(free) for index in fixed):
            raise AuqError("bad_option", f"fixed is {fixed}; give indices below {len(free)}.")
        free[list(fixed)] = False
        self._free = np.repeat(free, 6)

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        """The weighted, flat residual and its weights."""
        values = np.asarray(self._residual(x), dtype=np.float64)
        weights = np.ones(values.size)
        if self._aq_weights is not None:
            weights = np.broadcast_to(self._aq_weights, as_array(values, 7).shape).ravel()
        return values.ravel() * weights, weights

    def cost(self, state: Array) -> float:
        values, _ = self._evaluate(state)
        return 0.5 * float(values @ values)

    def linearize(self, state: Array) -> Linearization:
        values, weights = self._evaluate(state)
        matrix: Any = self._jacobian(state)
        is_sparse = hasattr(matrix, "tocsc")
        wanted = (len(values), len(self._free))
        if not is_sparse and np.size(matrix) == wanted[0] * wanted[1] and np.ndim(matrix) != 2:
            matrix = np.reshape(matrix, wanted)
        if np.shape(matrix) != wanted:
            raise AuqError(
                "bad_shape",
                f"The Jacobian has shape {np.shape(matrix)}; return {wanted}: a row for each "
                "number of the residual and six columns for each AUQ.",
            )
        if is_sparse:
            return SparseSystem(matrix.multiply(weights[:, None]).tocsc()[:, self._free], values)
        matrix = np.asarray(matrix)[:, self._free] * weights[:, None]
        return DenseSystem(matrix.T @ matrix, values @ matrix)

    def retract(self, state: Array, step: Array) -> Array:
        steps = np.zeros(len(self._free))
        steps[self._free] = step
        return algebra.retract(state, steps.reshape(*state.shape[:-1], 6))
