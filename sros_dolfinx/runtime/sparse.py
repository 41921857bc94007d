"""Sparse matrices by their entries. On a small mesh, each call to SciPy costs more than its arithmetic."""

import copy
import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .arrays import Array, Indices, Sparse
from .loops import loops


@dataclass(frozen=True)
class Entries:
    """A matrix with `height` rows, as a list of its entries."""

    rows: Indices
    columns: Indices
    values: Array
    height: int

    def __matmul__(self, vector: Array) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], self.height).astype(float, copy=False)

    def among(self, columns: Indices) -> "Entries":
        """The matrix of some sorted columns, which hold every entry."""
        return replace(self, columns=columns.searchsorted(self.columns))


def entries(matrix: Sparse) -> Entries:
    """Those that a matrix stores."""
    rows = matrix.indptr.searchsorted(np.arange(matrix.nnz, dtype=matrix.indptr.dtype), side="right") - 1
    return Entries(rows, matrix.indices, matrix.data, matrix.shape[0])


def some_rows(matrix: Sparse, rows: Indices) -> Entries:
    """The entries of `matrix[rows]`."""
    stops = matrix.indptr[rows + 1]
    counts = stops - matrix.indptr[rows]
    owners = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(owners)) + (stops - counts.cumsum())[owners]
    return Entries(owners, matrix.indices[places], matrix.data[places], len(rows))


def summed(parts: Iterable[tuple[int | Indices, Indices, Array]], shape: tuple[int, int]) -> Sparse:
    """The sum of some (row or rows, columns, values), with sorted indices and no stored zeros."""
    keys: list[np.ndarray] = [np.empty(0, dtype=np.int64)]
    values = [np.empty(0)]
    for rows, columns, part in parts:
        keys.append(np.multiply(rows, shape[1], dtype=np.int64) + columns)
        values.append(part)
    listed = np.concatenate(keys)
    starts, columns, sums = np.empty(shape[0] + 1, np.int32), np.empty(len(listed), np.int32), np.empty(len(listed))
    arguments = (
        len(listed),
        listed,
        np.concatenate(values),
        listed.argsort(kind="stable"),
        *shape,
        starts,
        columns,
        sums,
    )
    count = int(loops("runtime/sparse.c").run("compress", *arguments))
    assert count >= 0, "an entry lies outside the matrix"
    return compressed(sums[:count], columns[:count], starts, shape)


def diagonal_matrix(values: Array) -> Sparse:
    """The matrix that stores these values on its diagonal."""
    starts = np.arange(len(values) + 1, dtype=np.int32)
    return compressed(values, starts[:-1].copy(), starts, (len(values), len(values)))


def compressed(values: np.ndarray, columns: Indices, starts: Indices, shape: tuple[int, int]) -> Sparse:
    """The matrix that stands on these arrays, without SciPy's checks. The indices must be of 32 bits."""
    assert len(values) == len(columns) == starts[shape[0]]
    matrix = copy.copy(_empty(shape))
    matrix.data, matrix.indices, matrix.indptr = values, columns, starts
    return matrix


@functools.lru_cache(maxsize=32)
def _empty(shape: tuple[int, int]) -> Sparse:
    return sp.csr_array(shape)
