"""The matrices of `advection = "sharp"`: central fluxes, and the consistent mass in the time derivative.

Together they carry a plume with little error of phase or height. They do not keep u within its bounds:
`schemes/bounds.py` does that after each step.
"""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Indices, Sparse
from .conditions import Conditions
from .domain import Domain

_STAGNANT = 0.1  # a cell is stagnant below this fraction of the speed beside it


def _laplacian(weights: Sparse) -> Sparse:
    """The matrix of Σ_j w_ij (u_i − u_j), from weights that are given once for each edge."""
    both = (weights + weights.T).tocsr()
    return sp.diags_array(both.sum(axis=1)) - both


def unstable_ends(domain: Domain, advection: Sparse, conditions: Conditions) -> Indices:
    """The nodes at which central fluxes fail.

    In front of a held value where water leaves, the layer is thinner than a cell, and wiggles would run upstream.
    Where water enters and nothing says what it carries, they would grow.
    """
    leaving, least = advection.sum(axis=0), 1e-6 * abs(advection).sum(axis=0)
    unstable = np.zeros(domain.size, dtype=bool)
    unstable[domain.facet_nodes] = (-leaving - 2 * conditions.matrix.sum(axis=1) > least)[domain.facet_nodes]
    unstable[conditions.fixed] = (leaving > least)[conditions.fixed]
    return np.flatnonzero(unstable)


def upwinding_at(nodes: Indices, advection: Sparse, diffusion: Sparse) -> Sparse:
    """The upwinding of "hybrid", on the edges of some nodes alone."""
    excess = sp.triu(abs(advection) - abs(diffusion), 1, format="coo")
    chosen = (np.isin(excess.row, nodes) | np.isin(excess.col, nodes)) & (excess.data > 0)
    return _laplacian(sp.csr_array((excess.data[chosen], (excess.row[chosen], excess.col[chosen])), excess.shape))


def sharp_mass(domain: Domain, density: Array, discharge: Array, lumped: Indices) -> Sparse:
    """The consistent mass matrix where water moves.

    It stays lumped in cells that are stagnant beside their neighbours, or solute would leak through a thin barrier,
    and on the edges of the `lumped` nodes, whose values may jump. Its row sums are those of the lumped matrix.
    """
    speed = np.linalg.norm(discharge, axis=1)
    fastest = np.zeros(domain.size)
    for corner in domain.cells.T:
        np.maximum.at(fastest, corner, speed)
    beside = _STAGNANT * fastest[domain.cells].max(axis=1)
    share = np.minimum(speed / np.where(beside > 0, beside, 1.0), 1.0)
    entry = share * density * domain.volumes / ((domain.dimension + 1) * (domain.dimension + 2))
    free = np.ones(domain.size)
    free[lumped] = 0
    coupling = sp.csr_array((domain.size, domain.size))
    for start, end in combinations(domain.cells.T, 2):
        coupling += sp.csr_array((entry * free[start] * free[end], (start, end)), coupling.shape)
    return (sp.diags_array(domain.lump(density)) - _laplacian(coupling)).tocsr()
