"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np

from auq_ros.algebra import Array

Operator = Callable[[Array], Array]


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    right: Array,
    tolerance: float,
    max_iterations: int,
    negligible: float = 0.0,
    least_stride: float = 0.0,
) -> tuple[Array, bool]:
    """Solve `A x = right`, and say whether the tolerance was met.

    The residual is measured as `rᵀ M⁻¹ r`, which for a good preconditioner is twice the cost
    still to be gained: it has to fall to `tolerance` times its first value, or to `negligible`.
    A perfect preconditioner's directions are taken with a stride of one; one below
    `least_stride` shows a preconditioner too poor to go on with.
    """
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = np.zeros_like(right)
    previous = np.inf
    for iteration in range(max_iterations):
        preconditioned = precondition(residual)
        remaining = float(np.vdot(residual, preconditioned))
        if iteration == 0:
            enough = max(tolerance * remaining, negligible)
        if remaining == 0.0:
            return solution, True
        direction = preconditioned + (remaining / previous) * direction
        product = multiply(direction)
        curvature = float(np.vdot(direction, product))
        if not (curvature > 0.0 and remaining > 0.0):
            break
        # The preconditioner is the dear part, so its last result is used as well as measured.
        stride = remaining / curvature
        solution += stride * direction
        if remaining <= enough:
            return solution, True
        if stride < least_stride:
            break
        residual -= stride * product
        previous = remaining
    return solution, False
