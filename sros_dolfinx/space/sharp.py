"""The matrices of `advection = "sharp"`: central fluxes, and the consistent mass in the time derivative.

Together they carry a plume with little error of phase or height. They do not keep u within its bounds:
`schemes/bounds.py` does that after each step.
"""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Indices, Sparse
from .domain import Domain

_STAGNANT = 0.1  # a cell is stagnant below this fraction of the speed beside it


def _laplacian(weights: Sparse) -> Sparse:
    """The matrix of Σ_j w_ij (u_i − u_j), from weights that are given once for each edge."""
    both = (weights + weights.T).tocsr()
    return sp.diags_array(both.sum(axis=1)) - both


def outlet_upwinding(advection: Sparse, diffusion: Sparse, fixed: Indices) -> Sparse:
    """Diffusion on the edges that lead to a held value where water leaves.

    The layer in front of such an outlet is thinner than a cell, and central fluxes would send wiggles upstream.
    """
    outlets = np.zeros(advection.shape[0])
    leaving = advection.sum(axis=0) > 1e-6 * abs(advection).sum(axis=0)
    outlets[fixed] = leaving[fixed]
    excess = ((advection - abs(diffusion)) @ sp.diags_array(outlets)).tocsr()
    excess.data = np.maximum(excess.data, 0)
    return _laplacian(sp.diags_array(1 - outlets) @ excess)


def sharp_mass(domain: Domain, density: Array, discharge: Array, fixed: Indices) -> Sparse:
    """The consistent mass matrix where water moves.

    It stays lumped in cells that are stagnant beside their neighbours, or solute would leak through a thin barrier,
    and along edges to held values, which may jump. Its row sums are those of the lumped matrix.
    """
    speed = np.linalg.norm(discharge, axis=1)
    fastest = np.zeros(domain.size)
    for corner in domain.cells.T:
        np.maximum.at(fastest, corner, speed)
    beside = _STAGNANT * fastest[domain.cells].max(axis=1)
    share = np.minimum(speed / np.where(beside > 0, beside, 1.0), 1.0)
    entry = share * density * domain.volumes / ((domain.dimension + 1) * (domain.dimension + 2))
    free = np.ones(domain.size)
    free[fixed] = 0
    coupling = sp.csr_array((domain.size, domain.size))
    for start, end in combinations(domain.cells.T, 2):
        coupling += sp.csr_array((entry * free[start] * free[end], (start, end)), coupling.shape)
    return (sp.diags_array(domain.lump(density)) - _laplacian(coupling)).tocsr()
