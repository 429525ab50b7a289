"""Check the edges' information matrices, and make usable those that are not."""

from dataclasses import dataclass

import numpy as np

from auq_ros.algebra import Array
from auq_ros.errors import Notice
from auq_ros.slam import stacks
from auq_ros.slam.graph import Indices, Mask, PoseGraph

# Bounds on the least eigenvalue of a matrix scaled to a unit diagonal. Printing a singular matrix
# with six digits can push that a little below zero.
_SINGULAR = 1e-10
_INDEFINITE = -1e-4
# How firmly a direction without information is held, relative to the edge's firmest.
_HOLD = 1e-9


@dataclass(frozen=True)
class Weights:
    """(d, d, m) matrices for the edges."""

    information: Array
    """Positive semi-definite: weighs the errors."""
    stiffness: Array
    """Positive definite: shapes the steps, so that what nothing measures stays as it is."""

    def of(self, edges: Indices) -> "Weights":
        """Those of some edges."""
        information = self.information.take(edges, axis=2)
        same = self.stiffness is self.information
        return Weights(information, information if same else self.stiffness.take(edges, axis=2))


def usable_weights(graph: PoseGraph) -> tuple[Weights, list[Notice]]:
    """The graph's information, with indefinite matrices cut to their diagonals."""
    information = stacks.axis_last(graph.information)
    information = information + information.transpose(1, 0, 2)
    information *= 0.5
    singular = np.flatnonzero(~_exceeds(information, _SINGULAR))
    notices = []
    indefinite = singular[~_exceeds(information.take(singular, axis=2), _INDEFINITE)]
    if len(indefinite):
        diagonals = np.maximum(np.einsum("iim->im", information)[:, indefinite], 0.0)
        information[:, :, indefinite] = np.eye(len(information))[:, :, None] * diagonals
        singular = np.setdiff1d(singular, indefinite[diagonals.all(axis=0)], assume_unique=True)
        notices.append(
            Notice(
                "indefinite_information",
                f"Information that is not positive semi-definite was cut to its diagonal, on "
                f"{graph.name_edges(indefinite)}. Check the order in which the front end writes "
                "the matrix: the upper triangle, row by row.",
            )
        )
    if not len(singular):
        return Weights(information, information), notices
    notices.append(
        Notice(
            "singular_information",
            f"Some direction has no information on {graph.name_edges(singular)}. Other edges "
            "decide it where they can; give it a weight if it was measured.",
        )
    )
    return _held(information, singular), notices


def _held(information: Array, singular: Indices) -> Weights:
    values, vectors = np.linalg.eigh(stacks.axis_first(information[:, :, singular]))
    clipped = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.transpose(0, 2, 1)
    information[:, :, singular] = stacks.axis_last(clipped)
    largest = np.einsum("iim->im", information).max(axis=0)
    typical = np.median(largest[largest > 0.0]) if largest.any() else 1.0
    hold = _HOLD * np.where(largest > 0.0, largest, typical)[singular]
    stiffness = information.copy()
    stiffness[:, :, singular] += np.eye(len(information))[:, :, None] * hold
    return Weights(information, stiffness)


def _exceeds(matrices: Array, bound: float) -> Mask:
    """Whether each least scaled eigenvalue is above `bound`: by the pivots of an elimination."""
    size = len(matrices)
    diagonal = np.einsum("iim->im", matrices)
    # A zero on the diagonal is singular, but not indefinite.
    shift = bound * (np.abs(diagonal) + 1e-12 * np.abs(diagonal).max(axis=0) + 1e-200)
    rows = [matrices[row, row:].copy() for row in range(size)]
    positive = np.ones(matrices.shape[2], dtype=bool)
    with np.errstate(all="ignore"):
        for index, row in enumerate(rows):
            pivot = row[0] - shift[index]
            positive &= pivot > 0.0
            for offset in range(1, len(row)):
                rows[index + offset] -= (row[offset] / pivot) * row[offset:]
    return positive
