"""The edges of a mesh, and the one pattern on which its matrices are stored.

Samples differ in a number or two for each edge. All else about their matrices is worked out once.
"""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Sparse, frozen
from ..runtime.loops import loops
from ..runtime.sparse import compressed
from .domain import Domain

_ROUNDING = 1e-12  # an entry below this share of the diagonal at both of its nodes is zero but for rounding


class Edges:
    """The edges, each from its lower node to its higher one.

    Attributes:
        starts: The lower node of each edge.
        ends: The higher node.
        of_cells: For each cell, the edge between its corners (0, 1), (0, 2), and so on.
    """

    def __init__(self, domain: Domain) -> None:
        self._size = size = domain.size
        one, other = (domain.cells[:, corners].ravel() for corners in np.triu_indices(domain.dimension + 1, 1))
        pairs = np.minimum(one, other), np.maximum(one, other)
        upper = sp.csr_array((np.ones(len(one), dtype=bool), pairs), (size, size))
        self.starts, self.ends = (nodes.astype(np.int32) for nodes in upper.tocoo().coords)
        numbers = sp.csr_array((np.arange(upper.nnz, dtype=np.int32), upper.indices, upper.indptr), upper.shape)
        self.of_cells = numbers[pairs].reshape(len(domain.cells), -1)

        pattern = (upper + upper.T + sp.eye_array(size, dtype=bool)).tocsr()
        pattern.sort_indices()
        self._indptr, self._indices = (frozen(array.astype(np.int32)) for array in (pattern.indptr, pattern.indices))
        places = self.with_entries(np.arange(pattern.nnz, dtype=np.int32))
        self._diagonal = places.diagonal()
        entries = places[self.starts, self.ends], places[self.ends, self.starts], self._diagonal
        self._loops = loops("space/edges.c")
        self._pattern = self._loops.structure(
            "pattern", size, len(self), self._indptr, self._indices, self.starts, self.ends, *entries
        )

    def __len__(self) -> int:
        return len(self.starts)

    def matrix(
        self, symmetric: Array, skew: Array | None = None, plus: Sparse | None = None, pruned: bool = False
    ) -> Sparse:
        """The matrix with symmetric + skew at (start, end), symmetric − skew at (end, start), and rows that sum to 0.

        Args:
            symmetric: A number for each edge.
            skew: Another, or 0 by default.
            plus: A matrix on the edges and the diagonal, which is added.
            pruned: Whether entries that are zero but for rounding become 0, which keeps the sums of the rows. On a 2D
                box they are 2 in 7.
        """
        entries = np.empty(len(self._indices))
        self._loops.run("fill", self._pattern, symmetric, np.zeros(len(self)) if skew is None else skew, entries)
        if plus is not None and plus.nnz:
            rows, columns = (array.astype(np.int32, copy=False) for array in (plus.indptr, plus.indices))
            self._loops.run("add", self._pattern, rows, columns, plus.data, entries)
        if pruned:
            self._loops.run("prune", self._pattern, _ROUNDING * np.abs(entries.take(self._diagonal)), entries)
        return self.with_entries(entries)

    def at_nodes(self, values: Array) -> Array:
        """The sum at each node of a value on each edge."""
        return np.bincount(self.starts, values, self._size) + np.bincount(self.ends, values, self._size)

    def gains(self, symmetric: Array, high: Array, low: Array) -> Array:
        """−`matrix(symmetric)` @ (high + low), from the differences along the edges."""
        gains = np.zeros(self._size)
        self._loops.run("exchange", self._pattern, symmetric, high, low, gains)
        return gains

    def with_entries(self, entries: np.ndarray) -> Sparse:
        """The matrix with this `data`. Its indices are sorted and read-only, and all such matrices share them."""
        matrix = compressed(entries, self._indices, self._indptr, (self._size, self._size))
        matrix.has_canonical_format = True
        return matrix


def column_sums(matrix: Sparse) -> tuple[Array, Array]:
    """The sum of each column's entries, and that of their absolute values."""
    sums, sizes = np.zeros((2, matrix.shape[1]))
    columns = matrix.indices.astype(np.int32, copy=False)
    loops("space/edges.c").run("sum_columns", matrix.nnz, columns, matrix.data, sums, sizes)
    return sums, sizes
