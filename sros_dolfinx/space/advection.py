"""The fluxes of advection along the edges, and their upwinding.

With C_ij = ∫ (q · grad φ_j) φ_i, the flux from node i to node j through their face of the median-dual mesh
is exactly F = C − Cᵀ. The finite-volume forms are Σ_j (d_ij − F_ij/2)(u_i − u_j), where d_ij is the edge's
upwinding: 0 is central and |F_ij|/2 is fully upwind. Constants are kept for any q, and mass is kept
because the fluxes balance at every node.
"""

import numpy as np

from ..runtime.arrays import Array
from .flow.field import FlowField
from .forms import Forms


def hybrid_fluxes(forms: Forms, flow: FlowField, tensor: Array, flux: Array, diffusion: Array) -> Array:
    """The fluxes, with circulations within cells that move them on to the edges that diffusion couples.

    The diagonals of a box mesh carry flux but no diffusion. They would be fully upwinded at any Péclet
    number, which costs an order and smears plumes sideways. The fluxes −K_ij (D⁻¹q) · (x_j − x_i), with K
    the cell's diffusion matrix, have the same balance at each node. A cell with an upwinded edge takes
    them if they need no more upwinding than its own, weighted by the squares of the edges' lengths.
    """
    rerouted = flux.copy()
    if forms.domain.dimension > 1:
        upwinded = np.abs(flux) > 2 * np.abs(diffusion)
        forms.over_cells("reroute", flow.thickness, flow.velocity, tensor, upwinded, rerouted)
    return rerouted


def least_upwinding(flux: Array, diffusion: Array) -> Array:
    """The least that keeps off-diagonals non-positive: none up to an edge Péclet number of 2.

    Where diffusion alone makes an entry positive, as at an obtuse angle, no upwinding can mend it, and the
    same Péclet rule applies.
    """
    return np.maximum(np.abs(flux) / 2 - np.abs(diffusion), 0)
