"""A flow whose velocity the case gives."""

import numpy as np

from ...model.flow import Flow
from ...runtime.arrays import Array
from ...runtime.errors import notice
from ..boundaries import by_piece
from ..fields import Sampler
from ..forms import Forms
from .field import FlowField, through_facets


def given_flow(flow: Flow, sampler: Sampler, forms: Forms, thickness: Array) -> FlowField:
    """The flow of `flow.velocity`, with a warning if it has sources."""
    domain = sampler.domain
    velocity = sampler.vector("flow.velocity", flow.velocity)
    discharge = thickness[:, None] * velocity
    source = np.zeros(domain.size)  # ∫ div(discharge) φ_i at interior nodes
    for chunk in domain.chunks():
        terms = np.einsum("cad,cd,c->ca", forms.gradients[chunk], discharge[chunk], domain.volumes[chunk])
        source -= np.bincount(domain.cells[chunk].ravel(), terms.ravel(), domain.size)
    source[domain.facet_nodes] = 0
    throughput = np.abs(discharge).T @ domain.volumes @ (1 / np.ptp(domain.bounds, axis=0))
    if np.abs(source).sum() > 0.01 * throughput:
        notice(
            f"flow.velocity is not divergence-free: its sources and sinks are {np.abs(source).sum() / throughput:.0%} "
            "of the flow through the domain. They add and remove mass, shown as divergence in the budget."
        )
    outflow = by_piece(domain, through_facets(domain, thickness, velocity), np.zeros(domain.size))
    return FlowField(velocity, thickness, outflow)
