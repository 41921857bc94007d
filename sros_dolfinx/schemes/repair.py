"""Moves mass between neighbours until every node is within a bound. `repair.c` has the method."""

from functools import cached_property
from importlib.resources import files

import numpy as np
import scipy.sparse as sp
from cffi import FFI

from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.native import load_library
from ..space.operators import Operators
from ..space.sharp import unstable_ends

_WEAK = 0.01  # an edge is weak below this fraction of the strongest at its node
_SOURCE = (files(__package__) / "repair.c").read_text()
_ffi = FFI()
_ffi.cdef("void repair(int, void *, void *, void *, void *, void *, void *, void *, void *, double, int, void *);")


class Repair:
    """The repair of one species.

    Attributes:
        mass: The mass that a unit of u stands for at each node.
    """

    def __init__(self, operators: Operators, dt: float) -> None:
        self._operators, self._dt = operators, dt
        self.mass = np.ascontiguousarray(operators.mass.sum(axis=0))
        self._fixed = np.zeros(len(self.mass), dtype=bool)
        self._fixed[operators.conditions.fixed] = True

    @cached_property
    def _edges(self) -> Sparse:
        """How strongly a step couples the two ends of each edge."""
        coupling = abs(self._operators.stiffness) + abs(self._operators.mass) / self._dt
        upper = sp.triu(coupling + coupling.T, 1, format="csr")
        return (upper + upper.T).tocsr()

    @cached_property
    def _strong_edges(self) -> Sparse:
        """Without those that cross a barrier. Weighing by length too keeps the long edges of flat cells."""
        operators, edges, points = self._operators, self._edges.tocoo(), self._operators.domain.points
        squares = ((points[edges.row] - points[edges.col]) ** 2).sum(axis=1)
        strong = np.zeros(edges.nnz, dtype=bool)
        for strength in (edges.data, edges.data * squares):
            strongest = np.zeros(len(points))
            np.maximum.at(strongest, edges.row, strength)
            strong |= strength >= _WEAK * strongest[edges.row]
        ends = unstable_ends(operators.domain, operators.stiffness - operators.conditions.matrix, operators.conditions)
        strong &= self._fixed[edges.col] | ~np.isin(edges.col, ends)  # a bare inlet would keep and repeat what it got
        return sp.csr_array((edges.data[strong], (edges.row[strong], edges.col[strong])), edges.shape)

    def lift(self, u: Array, least: float) -> tuple[Array, float]:
        """Raise the free nodes to 0, in place. A node less than `least` below 0 is only set to it.

        Returns:
            The mass that each node of the boundary gave, and the mass that no node could give.
        """
        given = np.zeros(len(u))
        if len(owing := self._below(u, -least)):
            self._settle(self._strong_edges, u, least, owing, given)
        if len(owing := self._below(u, -least)):
            self._settle(self._edges, u, least, owing, given)
        owing = self._below(u, -least)
        lacking = float(self.mass[owing] @ -u[owing])
        u[self._below(u, 0.0)] = 0
        return given[self._operators.conditions.fixed], lacking

    def _below(self, u: Array, level: float) -> Indices:
        nodes = np.flatnonzero(u < level)
        return nodes[~self._fixed[nodes]].astype(np.int32)

    def _settle(self, edges: Sparse, u: Array, least: float, owing: Indices, given: Array) -> None:
        graph = (array.astype(np.int32, copy=False) for array in (edges.indptr, edges.indices))
        queue, seen = np.zeros((2, len(u)), dtype=np.int32)
        buffers = map(_ffi.from_buffer, (*graph, self.mass, self._fixed, queue, seen, given, u))
        load_library(_ffi, _SOURCE).repair(len(u), *buffers, least, len(owing), _ffi.from_buffer(owing))
