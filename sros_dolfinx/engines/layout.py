"""The order of the step's rows, and the pattern of its incomplete factors.

What an ILU drops depends on the order of the rows, and on which fill it has room for. On the paper's problem the best
choice takes 2 iterations where the plain one takes 5, so each is tried on a patch of the mesh.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.csgraph import breadth_first_order

from ..runtime.arrays import Indices, Sparse, snapped
from ..space.domain import Domain
from ..space.forms import as_petsc
from ..space.operators import Operators
from .patterns import StagePattern, factor_pattern, reordered, union, values_on, with_values

_PATCH = 1000  # nodes
_LINES = 8  # so many lines of a sweep advance together
_WIDTHS = {2: (3, 4, 5, 6), 3: (7, 5, 10)}  # entries on each side of the diagonal. The first is that of a box's edges.
_WITHOUT_J = 0.035  # the ILU lacks the reaction, so fill that promises a smaller contraction does not pay


@dataclass(frozen=True)
class Layout:
    """An order of rows, and patterns in that order.

    Attributes:
        nodes: The node of each row.
        rows: The row of each node.
        fill: Where the ILU keeps fill, if that pays.
        edges: The mesh's edges, if media differ between samples. Any of them may then have an entry.
    """

    nodes: Indices
    rows: Indices
    fill: Sparse | None
    edges: Sparse | None

    def pattern(self, species: Sequence[Operators]) -> StagePattern:
        """The entries of a stage's matrix, for some species together."""
        if self.edges is not None:
            return StagePattern(self.edges, self.nodes)
        return StagePattern(reordered(union(*map(_couplings, species)), self.nodes), self.nodes)

    def factors(self, pattern: Sparse) -> Sparse:
        """The entries of the ILU of a matrix."""
        return pattern if self.fill is None or pattern.nnz == len(self.nodes) else union(pattern, self.fill)


def choose_layout(operators: Operators, h: float, media_differ: bool) -> Layout:
    """The cheapest of the sweeps along the axes, with the fill that pays."""
    domain, edges = operators.domain, union(operators.stiffness)
    nodes: Indices = np.arange(domain.size)
    fill = None
    if domain.dimension > 1:
        pattern = edges if media_differ else _couplings(operators)
        matrix = with_values(pattern, StagePattern(pattern, nodes).entries(operators, h))
        nodes, width = _best_sweep(domain, edges, matrix)
        graph = reordered(edges, nodes)
        if width:
            fill = factor_pattern(reordered(matrix, nodes), width)
            graph = union(graph, fill, fill.T.tocsr())
        order = _interleaving(graph)
        nodes, fill = nodes[order], None if fill is None else reordered(fill, order)
    return Layout(nodes, np.argsort(nodes), fill, reordered(edges, nodes) if media_differ else None)


def _best_sweep(domain: Domain, edges: Sparse, matrix: Sparse) -> tuple[Indices, int]:
    """The order of the nodes, and the width of the ILU, or 0 for no fill."""
    position, dimension = snapped(domain.points, domain.bounds), domain.dimension
    centre = np.abs(position - 2**29).sum(axis=1).argmin()
    patch = breadth_first_order(edges, centre, return_predecessors=False)[:_PATCH]
    block = reordered(matrix, patch)

    def in_order(axes: tuple[int, ...], signs: tuple[int, ...]) -> Sparse:
        return reordered(block, np.lexsort((position[patch][:, axes] * signs).T))

    # A sweep and its reverse are about as good, so the slowest axis always runs forwards.
    directions = [(*signs, 1) for signs in product((1, -1), repeat=dimension - 1)]
    sweeps = {sweep: in_order(*sweep) for sweep in product(permutations(range(dimension)), directions)}
    plain, *others = _WIDTHS[dimension]
    axes, signs = _cheapest({sweep: min(_cost(one, 0), _cost(one, plain)) for sweep, one in sweeps.items()})
    width = _cheapest({width: _cost(sweeps[axes, signs], width, _WITHOUT_J) for width in (0, plain, *others)})
    return np.lexsort((position[:, axes] * signs).T), width


def _cheapest[T](costs: Mapping[T, float]) -> T:
    """The first that is about as cheap as any. A tie must not turn on rounding, which differs between machines."""
    return next(choice for choice, cost in costs.items() if 0.95 * cost <= min(costs.values()))


def _couplings(operators: Operators) -> Sparse:
    """The diagonal, and the entries of M and K that are not 0. A fixed node's row has no others."""
    free = np.ones(operators.domain.size)
    free[operators.conditions.fixed] = 0.0
    matrix = sp.diags_array(free) @ (abs(operators.mass) + abs(operators.stiffness)) + sp.eye_array(len(free))
    return union(matrix.tocsr() != 0)


def _cost(matrix: Sparse, width: int, least_contraction: float = 1e-5) -> float:
    """The work of a solve: that of one sweep, times the sweeps that five digits take, and two to start."""
    size, pattern = matrix.shape[0], factor_pattern(matrix, width) if width else matrix
    operator, factored = as_petsc(matrix, matrix.data), as_petsc(pattern, values_on(pattern, matrix))
    ilu = PETSc.PC().create(PETSc.COMM_SELF)
    ilu.setType("ilu")
    ilu.setOperators(factored)
    error, residual, correction = (PETSc.Vec().createSeq(size, comm=PETSc.COMM_SELF) for _ in range(3))
    error.set(size**-0.5)
    for _ in range(2):
        operator.mult(error, residual)
        ilu.apply(residual, correction)
        error.axpy(-1, correction)
    contraction = np.clip(np.nan_to_num(error.norm(), nan=1.0) ** 0.5, least_contraction, 1 - 1e-9)
    for thing in (ilu, operator, factored, error, residual, correction):
        thing.destroy()
    return float((matrix.nnz + pattern.nnz + 10 * size) * (2 + np.log(1e-5) / np.log(contraction)))


def _interleaving(graph: Sparse) -> Indices:
    """An order with the same ILU, in which a row seldom waits for the one just before it.

    A triangular solve along a line runs at the latency of the arithmetic. So the rows are cut into bands,
    and each band is sorted by the length of the chain of rows that a row depends on.
    """
    size, links = graph.shape[0], sp.triu(graph, 1, format="coo")
    width = np.quantile(links.col - links.row, 0.9, method="lower")
    band = np.arange(size) // min(_LINES * int(width), 2**14)
    inside = band[links.row] == band[links.col]
    later = sp.csr_array((links.data[inside], (links.row[inside], links.col[inside])), graph.shape)
    waiting = np.bincount(later.indices, minlength=size)
    level, front, depth = np.zeros(size, dtype=int), np.flatnonzero(waiting == 0), 0
    while len(front):
        level[front], depth = depth, depth + 1
        reached, counts = np.unique(later[front].indices, return_counts=True)
        waiting[reached] -= counts
        front = reached[waiting[reached] == 0]
    # Rows of equal length go together, so that the processor predicts where each ends.
    return np.lexsort([np.diff(graph.indptr), np.bincount(links.col, minlength=size), level, band])
