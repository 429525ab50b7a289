"""Dual quaternions as (..., 8) arrays: the standard part, then the dual part, scalar first."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auq_ros.algebra import formulas, quaternion
from auq_ros.algebra.arrays import Array, Components, as_array, batched, join


def _product(p: Components, q: Components) -> Components:
    first = formulas.quaternion_product(p[:4], q[4:])
    second = formulas.quaternion_product(p[4:], q[:4])
    dual = (a + b for a, b in zip(first, second, strict=True))
    return (*formulas.quaternion_product(p[:4], q[:4]), *dual)


def multiply(p: ArrayLike, q: ArrayLike) -> Array:
    """`[p q; p q_d + p_d q]`."""
    return batched(_product, 8, as_array(p, 8), as_array(q, 8))


def conjugate(p: ArrayLike) -> Array:
    """`[p*; p_d*]`, which is also the inverse of a unit dual quaternion."""
    p = as_array(p, 8)
    return join(quaternion.conjugate(p[..., :4]), quaternion.conjugate(p[..., 4:]))


def is_unit(p: ArrayLike, tolerance: float = 1e-9) -> NDArray[np.bool_]:
    """Whether both constraints hold: a unit standard part, orthogonal to the dual part."""
    p = as_array(p, 8)
    off_sphere = np.abs(quaternion.magnitude(p[..., :4]) - 1.0)
    overlap = np.abs(np.sum(p[..., :4] * p[..., 4:], axis=-1))
    return np.asarray(np.maximum(off_sphere, overlap) <= tolerance)
