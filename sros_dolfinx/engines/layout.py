"""The step's matrix, laid out for its ILU(0).

What an ILU(0) drops depends on the order of the rows, and on which zeros are stored. On the paper's problem
the best choice takes 2 iterations where the plain one takes 5, so each is tried on a patch of the mesh.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.csgraph import breadth_first_order

from ..runtime.arrays import Indices, Sparse, snapped
from ..space.domain import Domain
from ..space.forms import as_petsc
from ..space.operators import Operators, row_scale

_PATCH = 1000  # nodes
_LINES = 8  # so many lines of a sweep advance together


@dataclass(frozen=True)
class Layout:
    """An order of rows, and a pattern.

    Attributes:
        nodes: The node of each row.
        rows: The row of each node.
        edges: The mesh's edges, if the zeros on them are worth storing as room for the ILU's fill.
    """

    nodes: Indices
    rows: Indices
    edges: Sparse | None

    def matrix(self, operators: Operators, dt: float) -> Sparse:
        """M + Δt K with its rows times `row_scale`, and rows of the identity at Dirichlet nodes."""
        return _reordered(_step_matrix(operators, dt, self.edges), self.nodes)


def choose_layout(operators: Operators, dt: float) -> Layout:
    """The cheapest of the sweeps along the axes, with and without stored zeros."""
    domain = operators.domain
    nodes = np.arange(domain.size)
    if domain.dimension == 1:
        return Layout(nodes, nodes, None)
    edges = _edges(domain)
    position = snapped(domain.points, domain.bounds)
    centre = np.abs(position - 2**29).sum(axis=1).argmin()
    patch = breadth_first_order(edges, centre, return_predecessors=False)[:_PATCH]
    least, best = np.inf, (None, tuple(range(domain.dimension)), (1,) * domain.dimension)
    for stored in (None, edges):
        block = _reordered(_step_matrix(operators, dt, stored), patch)
        # A sweep and its reverse are about as good, so the slowest axis always runs forwards.
        for axes, signs in product(permutations(range(domain.dimension)), product((1, -1), repeat=domain.dimension)):
            if signs[-1] == 1:
                cost = _cost(_reordered(block, np.lexsort((position[patch][:, axes] * signs).T)))
                if cost < 0.95 * least:  # a tie must not turn on rounding, which differs between machines
                    least, best = cost, (stored, axes, signs)
    nodes = np.lexsort((position[:, best[1]] * best[2]).T)
    nodes = nodes[_interleaving(edges[nodes][:, nodes])]
    return Layout(nodes, np.argsort(nodes), best[0])


def _edges(domain: Domain) -> Sparse:
    cells = domain.cells
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=cells.dtype)
    incidence = sp.csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts), (len(cells), domain.size))
    return incidence.T.tocsr() @ incidence


def _step_matrix(operators: Operators, dt: float, edges: Sparse | None) -> Sparse:
    fixed = np.zeros(operators.domain.size)
    fixed[operators.conditions.fixed] = 1.0
    scale = sp.diags_array((1 - fixed) * row_scale(operators))
    matrix = (scale @ (operators.mass + dt * operators.stiffness) + sp.diags_array(fixed)).tocsr()
    # An entry that cancels exactly must keep its place, because J is written there.
    pattern = (abs(matrix) + (scale @ operators.mass if edges is None else edges)).tocsr()
    rows = np.repeat(np.arange(len(fixed), dtype=pattern.indices.dtype), np.diff(pattern.indptr))
    pattern.data = np.asarray(matrix[rows, pattern.indices], dtype=float)
    return pattern


def _reordered(matrix: Sparse, nodes: Indices) -> Sparse:
    result = matrix[nodes][:, nodes]
    result.sort_indices()
    return result


def _cost(matrix: Sparse) -> float:
    """The work of a solve: that of one sweep, times the sweeps that five digits take, and two to start."""
    size = matrix.shape[0]
    operator, ilu = as_petsc(matrix, matrix.data), PETSc.PC().create(PETSc.COMM_SELF)
    ilu.setType("ilu")
    ilu.setOperators(operator)
    error, residual, correction = (PETSc.Vec().createSeq(size, comm=PETSc.COMM_SELF) for _ in range(3))
    error.set(size**-0.5)
    for _ in range(2):
        operator.mult(error, residual)
        ilu.apply(residual, correction)
        error.axpy(-1, correction)
    contraction = np.clip(np.nan_to_num(error.norm(), nan=1.0) ** 0.5, 1e-5, 1 - 1e-9)
    for thing in (ilu, operator, error, residual, correction):
        thing.destroy()
    return float((matrix.nnz + 5 * size) * (2 + np.log(1e-5) / np.log(contraction)))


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
