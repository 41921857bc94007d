"""Patterns of sparse matrices, and the entries of a stage's matrix on them. `patterns.c` has the loops."""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.loops import loops
from ..space.operators import Operators, row_scale


def entry_rows(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_values(pattern: Sparse, values: Array | Indices) -> Sparse:
    """The matrix with other values."""
    return sp.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def union(*matrices: Sparse) -> Sparse:
    """The pattern of all stored entries, zeros included."""
    places = (with_values(one, np.ones(one.nnz, dtype=bool)) for one in matrices)
    result = sum(places, sp.csr_array(matrices[0].shape, dtype=bool))
    result.sort_indices()
    return result


def reordered(matrix: Sparse, nodes: Indices) -> Sparse:
    """The rows and columns of some nodes, in their order."""
    result = matrix[nodes][:, nodes]
    result.sort_indices()
    return result


def values_on(pattern: Sparse, matrix: Sparse) -> Array:
    """The values of a matrix at the entries of a pattern."""
    return np.asarray(matrix[entry_rows(pattern), pattern.indices]) if pattern.nnz else np.empty(0, matrix.dtype)


def _rows(matrix: Sparse) -> tuple[Indices, Indices, Array]:
    start, column = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices))
    return start, column, np.ascontiguousarray(matrix.data, dtype=float)


def factor_pattern(matrix: Sparse, width: int) -> Sparse:
    """The matrix's pattern, with the largest fill of its ILU up to `width` entries on each side of the diagonal."""
    size, room = matrix.shape[0], matrix.nnz + 2 * width * matrix.shape[0]
    start, column, value = np.zeros(size + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    scratch = np.zeros(size), *np.zeros((3, size), np.int32)
    loops("engines/patterns.c").run("choose_fill", size, width, *_rows(matrix), start, column, value, *scratch)
    return sp.csr_array((np.ones(start[-1], dtype=bool), column[: start[-1]].copy(), start), matrix.shape)


class StagePattern:
    """Where a stage's matrix may have entries. It is made once, and serves every medium.

    Attributes:
        pattern: With the diagonal, and with a row for each of `nodes`.
        diagonal: The place of each row's diagonal entry.
    """

    def __init__(self, pattern: Sparse, nodes: Indices) -> None:
        self.pattern, self._nodes = pattern, nodes.astype(np.int32)
        self.diagonal = np.flatnonzero(entry_rows(pattern) == pattern.indices)
        self._start, self._columns = pattern.indptr.astype(np.int32), self._nodes[pattern.indices]

    def entries(self, operators: Operators, h: float) -> Array:
        """M + h K with its rows times `row_scale`, and rows of the identity at fixed nodes."""
        scale, values = row_scale(operators), np.zeros(self.pattern.nnz)
        scale[operators.conditions.fixed] = 0.0
        self._add(operators.mass, scale, values)
        if h:
            self._add(operators.stiffness, h * scale, values)
        values[self.diagonal[scale[self._nodes] == 0]] = 1.0
        return values

    def _add(self, matrix: Sparse, scale: Array, values: Array) -> None:
        arrays = self._nodes, scale, *_rows(matrix), self._start, self._columns, values, np.zeros(len(scale))
        loops("engines/patterns.c").run("add_entries", len(self._nodes), *arrays)
