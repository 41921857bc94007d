"""The matrix of a stage, for all species, as PETSc holds it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import Array, Indices, Mask, Sparse
from ...space.forms import as_petsc
from ...space.operators import Operators, row_scale
from ...space.quadrature import GaussRule
from ..layout import Layout
from ..patterns import entry_rows, values_on, with_values

_MISPREDICTION = 8  # a row whose length differs from that of the row before costs as much as so many more entries


class StageMatrix:
    """M + h K + h M J, with the rows times `row_scale`, in the layout's order, and a node's species side by side.

    Attributes:
        pattern: That of `whole`.
        transport: The matrix without J. It does not couple species, and does not depend on their `units`.
        whole: The matrix with the J that was last written.
        units: The unit of each species' unknown, so that a trace species weighs as much in a norm as the others.
    """

    def __init__(self, operators: Sequence[Operators], h: float, layout: Layout, couplings: Mask) -> None:
        """`couplings` says which entries of a node's block J may have. They include the diagonal."""
        self._pairs = np.nonzero(couplings)
        self._layout, self._h = layout, h
        species, size = len(operators), len(layout.nodes)
        self.units = np.ones(species)
        self._patterns = [layout.pattern([one]) for one in operators]
        # Until a medium is loaded, an entry holds its place among those of all species. Place 0 holds a zero.
        starts = np.cumsum([1, *(one.pattern.nnz for one in self._patterns)])
        lean = [with_values(one.pattern, np.arange(*ends)) for one, ends in zip(self._patterns, pairwise(starts))]
        # Stored zeros are room for an ILU's fill. A product only loses time on those.
        self._roomy = [with_values(room := layout.factors(part), values_on(room, part)) for part in lean]
        self._uncoupled = _interleaved(self._roomy, np.nonzero(np.eye(species)))
        self.pattern = _interleaved([*map(_padded, lean)] if operators[0].rule.lumped else self._roomy, self._pairs)
        self.values, self._transport_values = np.zeros(self.pattern.nnz), np.zeros(self._uncoupled.nnz)
        self.transport = as_petsc(self._uncoupled, self._transport_values)
        self.whole = as_petsc(self.pattern, self.values)
        in_block = np.flatnonzero(self.pattern.indices // species == entry_rows(self.pattern) // species)
        self._blocks = in_block.reshape(size, -1)  # where each row's own block is in `values`
        self._new_blocks = np.empty(self._blocks.shape)
        self._new_diagonal = PETSc.Vec().createWithArray(self._new_blocks.reshape(-1), comm=PETSc.COMM_SELF)
        self._for_ilu: PETSc.Mat | None = None
        self.load(operators)

    def load(self, operators: Sequence[Operators]) -> None:
        """Take the entries of a medium. They must lie within the pattern."""
        layout, entries = self._layout, (own.entries(one, self._h) for own, one in zip(self._patterns, operators))
        self._entries = np.concatenate([np.zeros(1), *entries])
        self._base = self._entries.take(self.pattern.data)
        self._base_blocks = self._base[self._blocks]
        self.values[:] = self._base
        self._entries.take(self._uncoupled.data, out=self._transport_values, mode="clip")
        self.transport.stateIncrease()
        self.whole.stateIncrease()
        held = [
            self._blocks[layout.rows[one.conditions.fixed]][:, self._pairs[0] == s].ravel()
            for s, one in enumerate(operators)
        ]
        self._held = np.concatenate(held)
        if self._for_ilu is not None:
            self._for_ilu.destroy()
        self._for_ilu, self._map, self._written = None, None, False
        if isinstance(rule := operators[0].rule, GaussRule):
            scale = row_scale(operators[0])
            scale[operators[0].conditions.fixed] = 0.0
            places = (layout.nodes[entry_rows(self.pattern)], layout.nodes[self.pattern.indices])
            self._map = rule.mass_map(sp.csr_array((np.arange(self.pattern.nnz), places), self.pattern.shape), scale)

    def write(self, shift: Array | None) -> None:
        """Put h J into the array that `whole` stands on."""
        if shift is None:
            if self._written:
                self.values[:] = self._base
        elif self._map is None:
            stored = shift[0] if len(shift) == 1 else shift[self._pairs]
            if len(shift) > 1:
                stored *= (self.units / self.units[:, None])[self._pairs][:, None]
            blocks = stored.T.take(self._layout.nodes, axis=0, out=self._new_blocks, mode="clip")
            blocks += self._base_blocks
            if len(shift) > 1:
                self.values.put(self._blocks, blocks, mode="clip")
            else:
                self.whole.setDiagonal(self._new_diagonal)  # several times as fast
            self.values[self._held] = self._base[self._held]
        else:
            np.add(self._base, self._map @ shift[0, 0], out=self.values)
        self._written = shift is not None
        self.whole.stateIncrease()

    def to_factor(self) -> PETSc.Mat:
        """`whole` for an ILU. With several species it is by dense blocks, which keep their coupling exactly."""
        species, size = len(self._roomy), len(self._layout.nodes)
        if self._map is not None:
            return self.whole
        if species == 1:
            self._for_ilu = self._for_ilu or self.transport.duplicate(copy=True)
            self._for_ilu.setDiagonal(self.whole.getDiagonal(self._new_diagonal))
            return self._for_ilu
        if self._for_ilu is None:
            padded = _interleaved(self._roomy, np.nonzero(np.ones((species, species))))
            blocks = padded.tobsr((species, species))
            counts = np.diff(blocks.indptr).astype(PETSc.IntType)
            self._for_ilu = PETSc.Mat().createBAIJ(self.pattern.shape, species, nnz=counts, comm=PETSc.COMM_SELF)
            self._for_ilu.setValuesCSR(*_petsc_indices(padded.indptr, padded.indices), self._entries[padded.data])
        diagonal = np.zeros((size, species, species))
        diagonal[:, self._pairs[0], self._pairs[1]] = self.values[self._blocks]
        self._for_ilu.setValuesBlockedCSR(*_petsc_indices(np.arange(size + 1), np.arange(size)), diagonal.ravel())
        self._for_ilu.assemble()
        return self._for_ilu

    def gather(self, state: Array, out: Array) -> None:
        """Put a state into a vector of unknowns."""
        if len(state) == 1:
            state.take(self._layout.nodes, out=out, mode="clip")  # the default mode copies twice
        else:
            np.divide(state.take(self._layout.nodes, axis=1).T, self.units, out=out.reshape(-1, len(state)))

    def scatter(self, unknowns: Array) -> Array:
        """The state that a vector of unknowns stands for."""
        state = unknowns.reshape(-1, len(self.units)).T.take(self._layout.rows, axis=1, mode="clip")
        return state if len(state) == 1 else state * self.units[:, None]

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for thing in (self.transport, self.whole, self._for_ilu, self._new_diagonal):
            if thing is not None:
                thing.destroy()


def _petsc_indices(*arrays: Indices) -> list[Indices]:
    return [array.astype(PETSc.IntType, copy=False) for array in arrays]


def _padded(matrix: Sparse) -> Sparse:
    """With zeros stored in the short rows, where a product is faster if the processor foresees where rows end."""
    size, lengths = matrix.shape[0], np.diff(matrix.indptr)

    def cost(width: int) -> float:
        padded = np.maximum(lengths, width)
        return padded.sum() + _MISPREDICTION * np.count_nonzero(np.diff(padded))

    width = min(range(1, lengths.max() + 1), key=cost)
    lacking, entries = width - lengths, [(matrix.data, entry_rows(matrix), matrix.indices)]
    for offset in range(1, width):
        if not len(rows := np.flatnonzero(lacking > 0)):
            break
        rows = rows[matrix[rows, (rows + offset) % size] == 0]
        entries.append((np.zeros(len(rows), dtype=matrix.dtype), rows, (rows + offset) % size))
        lacking[rows] -= 1
    return _from_entries(entries, size)


def _from_entries(entries: Sequence[tuple[Indices, Indices, Indices]], size: int) -> Sparse:
    data, rows, columns = map(np.concatenate, zip(*entries))
    matrix = sp.coo_array((data, (rows, columns)), (size, size)).tocsr()
    matrix.sort_indices()
    return matrix


def _interleaved(parts: Sequence[Sparse], pairs: tuple[Indices, ...]) -> Sparse:
    """The species' matrices as one. It stores these pairs of species in each node's own block, as zeros if need be."""
    species, size = len(parts), parts[0].shape[0]
    if species == 1:
        return parts[0]
    entries = [(e.data, e.row * species + s, e.col * species + s) for s, e in enumerate(p.tocoo() for p in parts)]
    first = species * np.arange(size)
    entries += [(np.zeros(size, dtype=int), first + a, first + b) for a, b in zip(*pairs)]
    return _from_entries(entries, species * size)
