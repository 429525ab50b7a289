"""Products of stacks of small matrices, stored with the stack's axis last: `(rows, columns, m)`.

numpy then runs each sum along m, several times quicker than `matmul` goes through the stack.
"""

import numpy as np

from auq_ros.algebra import Array


def times(matrices: Array, vectors: Array) -> Array:
    """`A v`."""
    return np.asarray(np.einsum("ijm,jm->im", matrices, vectors))


def transposed_times(matrices: Array, vectors: Array) -> Array:
    """`Aᵀ v`."""
    return np.asarray(np.einsum("jim,jm->im", matrices, vectors))


def dot(first: Array, second: Array) -> Array:
    """`uᵀ v`."""
    return np.asarray(np.einsum("im,im->m", first, second))


def product(first: Array, second: Array) -> Array:
    """`A B`."""
    return np.asarray(np.einsum("ikm,kjm->ijm", first, second))


def transposed_product(first: Array, second: Array) -> Array:
    """`Aᵀ B`, with the stack's axis first."""
    return axis_first(np.einsum("kim,kjm->ijm", first, second))


def congruence(outer: Array, inner: Array) -> Array:
    """`Aᵀ W A` for symmetric W, with the stack's axis first."""
    weighted = product(inner, outer)
    size = outer.shape[1]
    products = np.empty((size, size, outer.shape[2]))
    for row in range(size):
        np.einsum("km,kjm->jm", outer[:, row], weighted[:, row:], out=products[row, row:])
        products[row + 1 :, row] = products[row, row + 1 :]
    return axis_first(products)


def axis_last(array: Array) -> Array:
    """A copy with the first axis moved to the end."""
    return np.ascontiguousarray(np.moveaxis(array, 0, -1))


def axis_first(array: Array) -> Array:
    """A copy with the last axis moved to the front."""
    return np.ascontiguousarray(np.moveaxis(array, -1, 0))
