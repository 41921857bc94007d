"""The advection matrices.

With C_ij = ∫ (q · grad φ_j) φ_i, the flux from node i to node j through their face of the median-dual mesh
is exactly F = C − Cᵀ. The finite-volume forms are Σ_j (d_ij − F_ij/2)(u_i − u_j), where d_ij is the edge's
upwinding: 0 is central and |F_ij|/2 is fully upwind. Constants are kept for any q, and mass is kept
because the fluxes balance at every node.
"""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Sparse
from .domain import Domain
from .forms import Forms


def advection_matrix(kind: str, forms: Forms, velocity: Array, tensor: Array, diffusion: Sparse) -> Sparse:
    """The matrix of q · grad u, given the diffusion `tensor` on cells and its matrix."""
    galerkin = forms.advection(velocity)
    if kind == "galerkin":
        return galerkin
    flux = galerkin - galerkin.T
    if kind == "upwind":
        upwinding = abs(flux) / 2
    elif kind == "sharp":
        upwinding = sp.csr_array(flux.shape)
    else:
        flux = flux + _rerouting(forms.domain, velocity, tensor, _upwinding(flux, diffusion))
        upwinding = _upwinding(flux, diffusion)
    coupling = (flux / 2 - upwinding).tocsr()
    return coupling - sp.diags_array(coupling.sum(axis=1))


def _upwinding(flux: Sparse, diffusion: Sparse) -> Sparse:
    """The least that keeps off-diagonals non-positive: none up to an edge Péclet number of 2.

    Where diffusion alone makes an entry positive, as at an obtuse angle, no upwinding can mend it, and the
    same Péclet rule applies.
    """
    excess = (abs(flux) / 2 - abs(diffusion)).tocsr()
    excess.data = np.maximum(excess.data, 0)
    excess.eliminate_zeros()
    return excess


def _rerouting(domain: Domain, velocity: Array, tensor: Array, upwinded: Sparse) -> Sparse:
    """Circulations within cells that move flux on to the edges that diffusion couples.

    The diagonals of a box mesh carry flux but no diffusion. They would be fully upwinded at any Péclet
    number, which costs an order and smears plumes sideways. The fluxes −K_ij (D⁻¹q) · (x_j − x_i), with K
    the cell's diffusion matrix, have the same balance at each node. A cell with an upwinded edge takes
    them if they need no more upwinding than its own.
    """
    size, dimension = domain.size, domain.dimension
    total = sp.csr_array((size, size))
    if dimension == 1 or not upwinded.nnz:
        return total
    a, b = np.triu_indices(dimension + 1, 1)
    for chunk in domain.chunks():
        starts, ends = domain.cells[chunk][:, a], domain.cells[chunk][:, b]
        touched = upwinded[starts.ravel(), ends.ravel()].reshape(starts.shape).any(axis=1)
        cells, starts, ends = chunk.start + np.flatnonzero(touched), starts[touched], ends[touched]
        q, gradients, volumes = velocity[cells], domain.gradients(cells), domain.volumes[cells, None]
        edges = domain.points[ends] - domain.points[starts]
        trace = np.trace(tensor[cells], axis1=1, axis2=2)
        ridge = np.where(trace > 0, 1e-6 * trace, 1.0)  # D may be singular
        metric = tensor[cells] + ridge[:, None, None] * np.eye(dimension)
        coupling = volumes * ((gradients @ tensor[cells])[:, a] * gradients[:, b]).sum(axis=2)
        weights = coupling + volumes * ridge[:, None] * (gradients[:, a] * gradients[:, b]).sum(axis=2)
        routed = -weights * (edges @ np.linalg.solve(metric, q[:, :, None]))[:, :, 0]
        median = volumes * np.einsum("ced,cd->ce", gradients[:, b] - gradients[:, a], q) / (dimension + 1)
        lengths = (edges**2).sum(axis=2)
        cost = [(np.maximum(abs(flux) / 2 - abs(coupling), 0) * lengths).sum(axis=1) for flux in (routed, median)]
        better = cost[0] <= cost[1] + 1e-5 * (abs(median) * lengths).sum(axis=1)
        change = (routed - median)[better].ravel()
        total += sp.csr_array((change, (starts[better].ravel(), ends[better].ravel())), total.shape)
    return total - total.T
