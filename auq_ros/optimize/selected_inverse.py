"""All diagonal blocks of a sparse matrix's inverse, for the price of a few factorisations.

Nodes are eliminated one by one on small dense fronts. Takahashi's recurrence then walks back down
the elimination tree, and needs the inverse only on those same fronts. Neither back end offers it.
"""

import numpy as np

from auq_ros.algebra import Array
from auq_ros.optimize.block_sparse import BlockMatrix, Indices


def inverse_diagonal(matrix: BlockMatrix, backwards: bool) -> Array | None:
    """The blocks, or None if singular. Nodes are eliminated in their order, or `backwards`."""
    order = np.arange(matrix.pattern.size)[:: 1 if backwards else -1]
    try:
        return _invert(*_eliminate(matrix.renumbered(order)))[order]
    except np.linalg.LinAlgError:
        return None


def _places(nodes: Indices, among: Indices, width: int) -> Indices:
    return np.ravel(np.searchsorted(among, nodes)[:, None] * width + np.arange(width))


def _eliminate(matrix: BlockMatrix) -> tuple[list[Indices], list[Array], Array]:
    """Each node's front (ending in the node itself), its multipliers and its inverse pivot."""
    pattern, width = matrix.pattern, matrix.width
    updates: list[list[tuple[Indices, Array]]] = [[] for _ in range(pattern.size)]
    fronts, multipliers = [], []
    inverses = np.empty((pattern.size, width, width))
    for node in reversed(range(pattern.size)):
        row = slice(pattern.row_starts[node], pattern.row_starts[node + 1])
        children = updates.pop()
        front = np.unique(np.concatenate([pattern.columns[row], *(nodes for nodes, _ in children)]))
        dense = np.zeros((len(front) * width,) * 2)
        own = matrix.blocks[row].swapaxes(0, 1).reshape(width, -1)
        dense[-width:, _places(pattern.columns[row], front, width)] = own
        for nodes, update in children:
            places = _places(nodes, front, width)
            dense[... if len(nodes) == len(front) else np.ix_(places, places)] += update
        inverses[node] = np.linalg.inv(dense[-width:, -width:])
        coupling = dense[-width:, :-width]
        fronts.append(front)
        multipliers.append(inverses[node] @ coupling)
        if len(front) > 1:
            update = dense[:-width, :-width] - coupling.T @ multipliers[-1]
            updates[front[-2]].append((front[:-1], update))
    return fronts[::-1], multipliers[::-1], inverses


def _invert(fronts: list[Indices], multipliers: list[Array], blocks: Array) -> Array:
    width = blocks.shape[-1]
    children: list[list[int]] = [[] for _ in fronts]
    pending: list[tuple[int, Array]] = []
    for node, front in enumerate(fronts):
        if len(front) > 1:
            children[front[-2]].append(node)
        else:
            pending.append((node, np.empty((0, 0))))
    while pending:
        node, above = pending.pop()
        across = -multipliers[node] @ above
        blocks[node] -= across @ multipliers[node].T
        dense = np.empty((len(above) + width,) * 2)
        dense[:-width, :-width], dense[-width:, -width:] = above, blocks[node]
        dense[-width:, :-width], dense[:-width, -width:] = across, across.T
        for child in children[node]:
            places = _places(fronts[child][:-1], fronts[node], width)
            pending.append(
                (child, dense if len(places) == len(dense) else dense[np.ix_(places, places)])
            )
    return blocks
