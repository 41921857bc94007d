"""The semi-discrete equation M du = (−K u + load − M f) dt + M b dW."""

from dataclasses import dataclass

import numpy as np

from ..model.case import Case
from ..model.transport import Transport
from ..runtime.arrays import Array, Sparse
from ..runtime.errors import bad
from .advection import advection_matrix
from .conditions import Conditions
from .domain import Domain
from .fields import Sampler
from .flow import solve_flow
from .flow.field import FlowField
from .forms import Forms, prune
from .quadrature import GaussRule, VertexRule
from .sharp import outlet_upwinding, sharp_mass


@dataclass(frozen=True)
class Operators:
    """What the time loop needs of space.

    Attributes:
        rule: The quadrature for M, f, J and b dW, weighted by porosity × retardation.
        mass: M of the time derivative. It is that of `rule`, except with sharp advection.
        stiffness: K, with diffusion, advection and Robin terms. Dirichlet rows are still in it.
        dispersion: φ D on each cell.
        peclet: The largest cell Péclet number along the flow.
        speed: The largest speed of the solute over a cell's length along the flow.
    """

    domain: Domain
    rule: VertexRule
    mass: Sparse
    stiffness: Sparse
    conditions: Conditions
    flow: FlowField | None
    dispersion: Array
    peclet: float
    speed: float


def row_scale(operators: Operators) -> Array:
    """A factor for each node's equation that frees it of units, as PETSc's pivot threshold is absolute."""
    scale = 1 / (operators.rule.weights if operators.rule.lumped else operators.mass.diagonal())
    scale[operators.conditions.fixed] = 1.0
    return scale


def storage(transport: Transport, sampler: Sampler) -> tuple[Array, Array]:
    """φ and φ R on each cell."""
    porosity = sampler.scalar("transport.porosity", transport.porosity)
    fine = (porosity > 0) & (porosity <= 1)
    sampler.require("transport.porosity", porosity, fine, "must be a fraction above 0 and at most 1")
    retardation = sampler.scalar("transport.retardation", transport.retardation)
    sampler.require("transport.retardation", retardation, retardation > 0, "must be greater than 0")
    return porosity, porosity * retardation


def assemble(case: Case, sampler: Sampler, forms: Forms, conditions: Conditions) -> Operators:
    """Solve the flow and assemble the operators, for the fields that `sampler` draws."""
    transport, domain = case.transport, sampler.domain
    porosity, density = storage(transport, sampler)
    sampler.tensor("transport.diffusion", transport.diffusion)  # refuse a bad one before the Darcy solve
    if transport.dispersivity and len(transport.dispersivity) == 1 and domain.dimension > 1:
        raise bad("transport.dispersivity", transport.dispersivity[0], "give [longitudinal, transverse].")
    flow = solve_flow(case.flow, sampler, forms) if case.flow else None
    tensor = porosity[:, None, None] * sampler.tensor("transport.diffusion", transport.diffusion)
    if flow and transport.dispersivity:
        tensor += _dispersion(flow.velocity, transport.dispersivity[0], transport.dispersivity[-1])
    stiffness = forms.diffusion(tensor)
    peclet = speed = 0.0
    if flow:
        advection = advection_matrix(transport.advection, forms, flow.velocity, tensor, stiffness)
        if transport.advection == "sharp":
            advection += outlet_upwinding(advection, stiffness, conditions.fixed)
        stiffness = stiffness + advection
        peclet, speed = _cell_numbers(domain, flow.velocity, tensor, density)
    rule = (VertexRule if transport.mass == "lumped" else GaussRule)(domain, density)
    sharp = flow and transport.advection == "sharp" and rule.lumped
    mass = sharp_mass(domain, density, flow.velocity, conditions.fixed) if flow and sharp else rule.mass()
    return Operators(domain, rule, mass, prune(stiffness + conditions.matrix), conditions, flow, tensor, peclet, speed)


def _dispersion(q: Array, along: float, across: float) -> Array:
    """φ times Scheidegger's tensor in v = q/φ, which is the same tensor in q."""
    size = np.linalg.norm(q, axis=1)[:, None, None]
    outer = q[:, :, None] * q[:, None, :] / np.where(size > 0, size, 1.0)
    return across * size * np.eye(q.shape[1]) + (along - across) * outer


def _cell_numbers(domain: Domain, velocity: Array, tensor: Array, density: Array) -> tuple[float, float]:
    peclet = speed = 0.0
    for chunk in domain.chunks():
        q = velocity[chunk]
        crossing = np.abs(np.einsum("cad,cd->ca", domain.gradients(chunk), q)).sum(axis=1) / 2  # |q| / h
        speed = max(speed, (crossing / density[chunk]).max())
        with np.errstate(all="ignore"):
            numbers = (q**2).sum(axis=1) ** 2 / (crossing * np.einsum("cd,cde,ce->c", q, tensor[chunk], q))
        peclet = max(peclet, numbers[crossing > 0].max(initial=0.0))
    return float(peclet), float(speed)
