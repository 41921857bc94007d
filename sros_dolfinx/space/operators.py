"""The semi-discrete equation M du = (−K u + load − M f) dt + M b dW."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.transport import Transport
from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.errors import bad, notice
from .advection import advection_matrix
from .conditions import Conditions, steady_feeds
from .domain import Domain
from .fields import Sampler
from .flow.field import FlowField
from .forms import Forms, prune
from .quadrature import GaussRule, VertexRule
from .sharp import sharp_mass, unstable_ends, upwinding_at


@dataclass(frozen=True, eq=False)
class Operators:
    """What the time loop needs of space.

    Attributes:
        rule: The quadrature for M, f, J and b dW, weighted by thickness × porosity × retardation.
        mass: M of the time derivative. It is that of `rule`, except with sharp advection.
        stiffness: K, with diffusion, advection and the terms of `conditions`. Dirichlet rows are still in it.
        retardation: R at each node: its capacity over its pore water.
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
    retardation: Array
    dispersion: Array
    peclet: float
    speed: float

    @cached_property
    def unstable_ends(self) -> Indices:
        """The nodes at which central fluxes fail."""
        return unstable_ends(self.domain, self.stiffness - self.conditions.matrix, self.conditions)


def row_scale(operators: Operators) -> Array:
    """A factor for each node's equation that frees it of units, as PETSc's pivot threshold is absolute."""
    scale = 1 / (operators.rule.weights if operators.rule.lumped else operators.mass.diagonal())
    scale[operators.conditions.fixed] = 1.0
    return scale


@dataclass(frozen=True)
class Solid:
    """What the operators need of a medium, whatever its flow.

    Attributes:
        thickness: On each cell.
        capacity: φ R on each cell.
        diffusion: φ D on each cell, without dispersion.
        retardation: R at each node.
        rule: The quadrature, weighted by thickness × capacity.
    """

    thickness: Array
    capacity: Array
    diffusion: Array
    retardation: Array
    rule: VertexRule


def make_solid(transport: Transport, sampler: Sampler, thickness: Array, keys: Mapping[str, str]) -> Solid:
    """The fields that `sampler` draws, checked. `keys` has the case's key of the retardation and the diffusion."""
    domain, dispersivity = sampler.domain, transport.dispersivity or ()
    porosity = sampler.scalar("transport.porosity", transport.porosity)
    fine = (porosity > 0) & (porosity <= 1)
    sampler.require("transport.porosity", porosity, fine, "must be a fraction above 0 and at most 1")
    retardation = sampler.scalar(keys["retardation"], transport.retardation)
    sampler.require(keys["retardation"], retardation, retardation > 0, "must be greater than 0")
    diffusion = porosity[:, None, None] * sampler.tensor(keys["diffusion"], transport.diffusion)
    if len(dispersivity) == 1 and domain.dimension > 1:
        raise bad("transport.dispersivity", dispersivity[0], "give [longitudinal, transverse].")
    if len(dispersivity) == 3 and domain.dimension == 2:
        notice(
            "transport.dispersivity: the third, vertical value has no effect on a 2D mesh. Give two values: for a "
            "map the longitudinal and the horizontal one, and for a vertical section the longitudinal and the vertical."
        )
    capacity = porosity * retardation
    rule = (VertexRule if transport.mass == "lumped" else GaussRule)(domain, thickness * capacity)
    nodal = domain.lump(thickness * capacity) / domain.lump(thickness * porosity)
    return Solid(thickness, capacity, diffusion, nodal, rule)


def assemble(
    transport: Transport, forms: Forms, solid: Solid, flow: FlowField | None, conditions: Conditions
) -> Operators:
    """The operators of one medium under one steady flow."""
    domain, thickness = forms.domain, solid.thickness
    tensor = solid.diffusion
    if flow and transport.dispersivity:
        tensor = tensor + _dispersion(flow.velocity, *transport.dispersivity)
    spreading = thickness[:, None, None] * tensor
    stiffness = forms.diffusion(spreading)
    peclet = speed = 0.0
    if flow:
        advection = advection_matrix(transport.advection, forms, flow.discharge, spreading, stiffness)
        if transport.advection == "sharp":
            ends = unstable_ends(domain, advection, conditions)
            advection += upwinding_at(ends, advection, stiffness)
        stiffness = stiffness + advection
        peclet, speed = _cell_numbers(domain, flow.velocity, tensor, solid.capacity)
    if flow and transport.advection == "sharp" and solid.rule.lumped and not transport.sorption:
        mass = sharp_mass(domain, thickness * solid.capacity, flow.discharge, np.union1d(ends, conditions.fixed))
    else:
        mass = solid.rule.mass()
    stiffness = prune(stiffness + conditions.matrix)
    return Operators(domain, solid.rule, mass, stiffness, conditions, flow, solid.retardation, tensor, peclet, speed)


def averaged(parts: Iterable[tuple[Operators, float, float]], start: float, stop: float) -> Operators:
    """The operators of a step within which the flow changes, from those of its parts with their own start and stop.

    Each part counts by its duration, so the step moves the water and the solute that its parts would. `flow` is
    the last part's.
    """
    mass = stiffness = matrix = leaving = supplied = 0
    dispersion = np.zeros(1)
    peclet = speed = 0.0
    for operators, first, last in parts:
        share, conditions = (last - first) / (stop - start), operators.conditions
        mass += share * operators.mass
        stiffness += share * operators.stiffness
        dispersion = dispersion + share * operators.dispersion
        matrix += share * conditions.matrix
        leaving += share * conditions.leaving
        supplied += share * conditions.supplied([(first, last)])
        peclet, speed = max(peclet, operators.peclet), max(speed, operators.speed)
    conditions = replace(conditions, feeds=steady_feeds(supplied), matrix=matrix, leaving=leaving)
    return replace(
        operators,
        mass=mass,
        stiffness=stiffness,
        conditions=conditions,
        dispersion=dispersion,
        peclet=peclet,
        speed=speed,
    )


def _dispersion(q: Array, along: float, across: float = 0.0, vertical: float | None = None) -> Array:
    """φ times Scheidegger's tensor in v = q/φ, which is the same tensor in q.

    With a `vertical` dispersivity in 3D it is Burnett and Frind's tensor, as in MT3DMS.
    """
    size = np.linalg.norm(q, axis=1)[:, None, None]

    def outer(vector: Array) -> Array:
        return vector[:, :, None] * vector[:, None, :] / np.where(size > 0, size, 1.0)

    tensor = across * size * np.eye(q.shape[1]) + (along - across) * outer(q)
    if vertical is not None and q.shape[1] == 3:
        for horizontal in np.eye(3)[:2]:
            tensor += (vertical - across) * outer(np.cross(q, horizontal))
    return tensor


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
