"""Symmetric matrices of small square blocks, with the pattern of a graph.

The pattern is worked out once; every matrix on it, of any block size, is then one array of blocks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from auq_ros.algebra import Array

Indices = NDArray[np.int64]


class BlockPattern:
    """The lower triangle, by rows, for `size` nodes joined by the edges `first[k], second[k]`.

    Nodes numbered `size` or above are held still and have no row. Edges may repeat; one from a
    node to itself adds nothing.
    """

    def __init__(self, size: int, first: Indices, second: Indices) -> None:
        self.size = size
        ends = np.minimum(np.stack([first, second], axis=1), size)
        ends[first == second] = size
        self._ends = ends
        high = np.maximum(ends[:, 0], ends[:, 1])
        low = np.minimum(ends[:, 0], ends[:, 1])
        inner = high < size
        keys = np.concatenate([np.arange(size) * (size + 1), (high * size + low)[inner]])
        keys, slots = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, max(size, 1))
        self.diagonal_slots: Indices = slots[:size]
        self.row_starts = np.concatenate([[0], self.diagonal_slots + 1])
        self._edge_slots = np.full(len(ends), len(keys))
        self._edge_slots[inner] = slots[size:]

    @cached_property
    def incidence(self) -> Any:
        """Sparse, nodes by edges: -1 at an edge's first node and +1 at its second."""
        return _scatter(self._ends, (-1.0, 1.0), self.size)

    @cached_property
    def _laplacian_scatter(self) -> Any:
        count = len(self.rows)
        own = np.append(self.diagonal_slots, count)[self._ends]
        return _scatter(np.column_stack([own, self._edge_slots]), (1.0, 1.0, -1.0), count)

    def laplacian(self, weights: Array) -> "BlockMatrix":
        """The matrix of the form `Σ (x_j - x_i)ᵀ W (x_j - x_i)`, given each edge's symmetric W."""
        shape = weights.shape[1:]
        blocks = self._laplacian_scatter @ weights.reshape(len(weights), -1)
        return BlockMatrix(self, blocks.reshape(-1, *shape))

    def sum_at_nodes(self, at_first: Array, at_second: Array) -> Array:
        """Add up, at each node, what its edges give to that end."""
        both = np.stack([at_first, at_second], axis=1).reshape(self._ends.size, -1)
        sums = _scatter(self._ends.reshape(-1, 1), 1.0, self.size) @ both
        return np.asarray(sums).reshape(self.size, *at_first.shape[1:])

    def assemble(self, diagonal: Array, across: Array) -> "BlockMatrix":
        """The matrix with these blocks on the diagonal, and each edge's at `[second, first]`."""
        forward = (self._ends[:, 1] > self._ends[:, 0])[:, None, None]
        below = np.where(forward, across, across.transpose(0, 2, 1)).reshape(len(across), -1)
        scatter = _scatter(self._edge_slots[:, None], 1.0, len(self.rows))
        blocks = (scatter @ below).reshape(-1, *diagonal.shape[1:])
        blocks[self.diagonal_slots] = diagonal
        return BlockMatrix(self, blocks)

    def example(self) -> "BlockMatrix":
        """A positive definite matrix of width one, to learn how the pattern fills in."""
        degrees = np.bincount(self._ends.ravel(), minlength=self.size + 1)
        blocks = np.full((len(self.rows), 1, 1), -1.0)
        blocks[self.diagonal_slots, 0, 0] = degrees[:-1] + 1e-3
        return BlockMatrix(self, blocks)

    def strips_by_rows(self, width: int) -> Indices:
        """The rows of all blocks, in the order in which the triangle's own rows pass them."""
        starts, lengths = self.row_starts[self.rows], np.diff(self.row_starts)[self.rows]
        first = np.arange(len(starts)) + (width - 1) * starts
        order = np.empty(len(starts) * width, dtype=np.int64)
        order[(first[:, None] + lengths[:, None] * np.arange(width)).ravel()] = np.arange(
            len(order)
        )
        return order

    @cached_property
    def both_triangles(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The whole matrix by rows: slots, which of them are mirrored, columns and row starts."""
        below = np.flatnonzero(self.rows != self.columns)
        slots = np.concatenate([np.arange(len(self.rows)), below])
        rows = np.concatenate([self.rows, self.columns[below]])
        columns = np.concatenate([self.columns, self.rows[below]])
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(self.size + 1))
        return slots[order], np.flatnonzero(order >= len(self.rows)), columns[order], starts


def _scatter(targets: Indices, values: Any, count: int) -> Any:
    """The sparse matrix that adds `values` times item k to each of `targets[k]` below `count`."""
    used = targets < count
    starts = np.concatenate([[0], np.cumsum(used.ravel())])[:: targets.shape[1]]
    data = np.broadcast_to(values, targets.shape)[used]
    return sparse.csc_matrix((data, targets[used], starts), shape=(count, len(targets)))


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A symmetric matrix: one block for each slot of its pattern."""

    pattern: BlockPattern
    blocks: Array

    @property
    def width(self) -> int:
        """Rows in a block."""
        return int(self.blocks.shape[-1])

    @property
    def diagonal(self) -> Array:
        """A copy of the blocks on the diagonal."""
        return self.blocks[self.pattern.diagonal_slots]

    def damped(self, damping: float) -> "BlockMatrix":
        """With the blocks on the diagonal `1 + damping` times as large."""
        if damping == 0.0:
            return self
        blocks = self.blocks.copy()
        blocks[self.pattern.diagonal_slots] *= 1.0 + damping
        return BlockMatrix(self.pattern, blocks)

    def renumbered(self, order: Indices) -> "BlockMatrix":
        """The matrix whose node k is this one's `order[k]`."""
        numbers, pattern = np.argsort(order), self.pattern
        moved = BlockPattern(pattern.size, numbers[pattern.columns], numbers[pattern.rows])
        return moved.assemble(self.diagonal[order], self.blocks)

    def whole(self) -> Any:
        """Both triangles, as a scipy BSR matrix."""
        slots, mirrored, columns, starts = self.pattern.both_triangles
        blocks = self.blocks.take(slots, axis=0)
        blocks[mirrored] = blocks[mirrored].transpose(0, 2, 1)
        size = self.pattern.size * self.width
        return sparse.bsr_matrix((blocks, columns, starts), shape=(size, size))
