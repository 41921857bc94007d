"""The matrices of `advection = "sharp"`: central fluxes, and the consistent mass in the time derivative.

Together they carry a plume with little error of phase or height. They do not keep u within its bounds:
`schemes/bounds.py` does that after each step.
"""

import numpy as np

from ..runtime.arrays import Array, Indices, Mask, Sparse
from ..runtime.sparse import diagonal_matrix
from .conditions import Conditions
from .domain import Domain
from .edges import Edges, column_sums
from .flow.field import FlowField
from .forms import Forms

_STAGNANT = 0.1  # a cell is stagnant below this fraction of the speed beside it


def unstable_ends(domain: Domain, advection: Sparse, conditions: Conditions) -> Indices:
    """The nodes at which central fluxes fail.

    In front of a held value where water leaves, the layer is thinner than a cell, and wiggles would run upstream.
    Where water enters and nothing says what it carries, they would grow.
    """
    leaving, sizes = column_sums(advection)
    uptake, least = conditions.matrix @ np.ones(domain.size), 1e-6 * sizes
    unstable = np.zeros(domain.size, dtype=bool)
    unstable[domain.facet_nodes] = (-leaving - 2 * uptake > least)[domain.facet_nodes]
    unstable[conditions.fixed] = (leaving > least)[conditions.fixed]
    return np.flatnonzero(unstable)


def edges_at(domain: Domain, edges: Edges, nodes: Indices) -> Mask:
    """Whether each edge has an end among some nodes."""
    chosen = np.zeros(domain.size, dtype=bool)
    chosen[nodes] = True
    return chosen.take(edges.starts) | chosen.take(edges.ends)


def sharp_mass(forms: Forms, flow: FlowField, capacity: Array, weights: Array, lumped: Indices) -> Sparse:
    """The consistent mass matrix where water moves.

    It stays lumped in cells that are stagnant beside their neighbours, or solute would leak through a thin barrier,
    and on the edges of the `lumped` nodes, whose values may jump. Its rows sum to the `weights` of the lumped matrix.
    """
    speed = flow.thickness * np.sqrt(sum(component**2 for component in flow.velocity.T))
    fastest = np.empty_like(speed)
    forms.over_cells("largest_around", speed, np.zeros(forms.domain.size), fastest)
    share = np.minimum(speed / np.where(fastest > 0, _STAGNANT * fastest, 1.0), 1.0)
    couplings = forms.mass(share * flow.thickness * capacity)
    couplings[edges_at(forms.domain, forms.edges, lumped)] = 0
    return forms.edges.matrix(couplings, plus=diagonal_matrix(weights))
