"""The stage's matrix and the pattern of its factors, as the batched kernel stores them."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array, Indices, Sparse
from ...runtime.loops import loops
from ...space.operators import Operators
from ..layout import Layout
from ..patterns import entry_rows, values_on, with_values
from ..petsc.linear import strictness
from .kernel import LANES, Kernel, define

_SHORT_ROWS = 0.8  # rows are padded to the length that this share of them are within


class PaddedRows:
    """Rows that are all at least `width` long. The entry nearest the diagonal of a triangle comes last.

    Attributes:
        column: It is the number of rows at a padded entry.
        values: The matrix's, and 0 at a padded entry.
    """

    def __init__(self, matrix: Sparse, descending: bool = False) -> None:
        size, counts, rows = matrix.shape[0], np.diff(matrix.indptr), entry_rows(matrix)
        self.width = int(np.quantile(counts, _SHORT_ROWS, method="higher"))
        self.ragged = bool(counts.max() > self.width)
        self.start = np.r_[0, np.cumsum(np.maximum(counts, self.width))]
        within = np.arange(matrix.nnz) - matrix.indptr[rows]
        places = self.start[rows + 1] - 1 - (within if descending else counts[rows] - 1 - within)
        self.column, self.values = np.full(self.start[-1], size), np.zeros(self.start[-1], dtype=matrix.dtype)
        self.column[places], self.values[places] = matrix.indices, matrix.data


class Matrices:
    """The patterns that all species and lanes share, and the entries of any medium on them."""

    def __init__(self, layout: Layout, operators: Sequence[Operators], h: float) -> None:
        self._stage, self._h, self._species = layout.pattern(operators), h, len(operators)
        pattern = self._stage.pattern
        numbered = with_values(pattern, np.arange(1, pattern.nnz + 1))  # 0 stands for no entry
        self._matrix = PaddedRows(_sorted(sp.tril(numbered, -1) + sp.triu(numbered, 1)))
        factors = layout.factors(pattern)
        factors = with_values(factors, values_on(factors, numbered))
        self._lower, self._upper = (
            PaddedRows(_sorted(sp.tril(factors, -1))),
            PaddedRows(_sorted(sp.triu(factors, 1)), True),
        )
        self.factor_count = len(self._lower.column) + len(self._upper.column)

    def definitions(self) -> str:
        """The C macros of the three patterns."""
        rows = {"MATRIX": self._matrix, "LOWER": self._lower, "UPPER": self._upper}
        return "".join(define({f"{name}_WIDTH": one.width, f"{name}_RAGGED": one.ragged}) for name, one in rows.items())

    def attach(self, kernel: Kernel, real: type, by_lane: bool, with_mass: bool) -> None:
        """Give the kernel the patterns, and room for the entries."""
        size, species, count = len(self._stage.diagonal), self._species, len(self._matrix.column)
        pattern, lower, upper, step = self._stage.pattern, self._lower, self._upper, species * LANES
        kernel.batch.ahead = int(np.quantile(pattern.indices - entry_rows(pattern), 0.999)) + 16
        place = np.empty(self._stage.pattern.nnz + 1, dtype=int)
        place[self._matrix.values] = np.arange(count)
        place[0] = count  # one more entry, which stays 0
        columns = (np.r_[lower.column, upper.column] * step).astype(np.int32)
        indices: dict[str, Indices] = {
            "matrix.start": self._matrix.start, "matrix.column": self._matrix.column * step,
            "lower.start": lower.start, "lower.column": columns,
            "upper.start": upper.start + lower.start[-1], "upper.column": columns,
            "source": place[np.r_[lower.values, upper.values]], "place": np.full(size + 1, -1),
        }  # fmt: skip
        for name, values in indices.items():
            kernel.share(name, values.astype(np.int32, copy=False))
        shapes = {
            "diagonal": (size, species),
            "entries": (count, species),
            "mass_entries": (count * with_mass, species),
        }
        kernel.allocate(shapes, np.float64, by_lane)
        kernel.allocate({"short_entries": (count + 1, species)}, real, by_lane)

    def entries(self, operators: Sequence[Operators]) -> Array:
        """Those of M + h K, after a 0, with a row for each species."""
        return self._entries(operators, self._h)

    def _entries(self, operators: Sequence[Operators], h: float) -> Array:
        values = np.zeros((self._species, self._stage.pattern.nnz + 1))
        for row, one in zip(values, operators):
            row[1:] = self._stage.entries(one, h)
        return values

    def norm(self, entries: Array) -> float:
        """The greatest sum of the sizes of a row's entries. Rounding in a product is in proportion to it."""
        return max(float(np.add.reduceat(np.abs(entries), self._stage.pattern.indptr[:-1] + 1, axis=1).max()), 16.0)

    def load(self, kernel: Kernel, media: Sequence[Sequence[Operators]]) -> None:
        """Write the entries of one medium for all lanes, or of one for each."""
        entries = [self.entries(operators) for operators in media]
        kernel.batch.norm = [self.norm(one) for one in entries] * (LANES // len(media))
        kernel.batch.strictness = [strictness(operators, self._h) for operators in media] * (LANES // len(media))
        interleave(entries, self._stage.diagonal + 1, kernel["diagonal"])
        interleave(entries, self._matrix.values, kernel["entries"])
        kernel["short_entries"][:-1] = kernel["entries"]
        if len(kernel["mass_entries"]):
            masses = [self._entries(operators, 0.0) for operators in media]
            interleave(masses, self._matrix.values, kernel["mass_entries"])


def interleave(lanes: Sequence[Array], places: Indices, out: Array) -> None:
    """out[i, s, lane] = lanes[lane][s, places[i]]. With one array, `out` has no axis for the lanes."""
    stacked = np.array(lanes)
    loops("engines/patterns.c").run("interleave", *stacked.shape, stacked, len(places), places.astype(np.int32), out)


def _sorted(matrix: Sparse) -> Sparse:
    result = sp.csr_array(matrix)
    result.sort_indices()
    return result
