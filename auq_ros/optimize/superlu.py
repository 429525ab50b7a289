"""Sparse factors from scipy's SuperLU, for installs without CHOLMOD."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from auq_ros.algebra import Array
from auq_ros.optimize.block_sparse import BlockMatrix, BlockPattern, Indices


class SuperLu:
    """Factors matrices in the order of their nodes, without pivoting."""

    name = "superlu"
    affordable_work = 2000.0
    safe_loops = 3000

    def __init__(self) -> None:
        self._factor: Any = None

    def order(self, pattern: BlockPattern) -> tuple[Indices, float]:
        """The nodes in a minimum-degree order, and the block products it costs."""
        factor = _lu(pattern.example(), "MMD_AT_PLUS_A")
        counts = np.diff(factor.L.indptr).astype(np.float64)
        return np.argsort(factor.perm_c), float(counts @ counts)

    def factorize(self, matrix: BlockMatrix) -> bool:
        """Replace the factor; False if the matrix is singular."""
        self._factor = None  # the old one would double the peak memory
        try:
            self._factor = _lu(matrix, "NATURAL")
        except RuntimeError:
            return False
        return True

    def solve(self, right: Array) -> Array:
        """Solve for a vector, or for each column of a matrix."""
        return np.asarray(self._factor.solve(right))


def _lu(matrix: BlockMatrix, ordering: str) -> Any:
    rows = matrix.whole().tocsr()
    # Supernodes are exactly the blocks: SuperLU's default padding of them costs several times over.
    return splu(
        sparse.csc_matrix((rows.data, rows.indices, rows.indptr), shape=rows.shape),
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=matrix.width,
        options={"SymmetricMode": True, "Equil": False},
    )
