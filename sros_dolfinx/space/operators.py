"""The semi-discrete equation M du = (−K u + load − M f) dt + M b dW."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.transport import Transport
from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.errors import bad, notice
from .advection import hybrid_fluxes, least_upwinding
from .conditions import Conditions, steady_feeds
from .domain import Domain
from .fields import Sampler
from .flow.field import FlowField
from .forms import Forms
from .quadrature import GaussRule, VertexRule
from .sharp import edges_at, sharp_mass, unstable_ends


@dataclass(frozen=True, eq=False)
class Operators:
    """What the time loop needs of space.

    Attributes:
        mass: M of the time derivative. It is that of `rule`, except with sharp advection.
        stiffness: K, with diffusion, advection and the terms of `conditions`. Dirichlet rows are still in it. It stores
            every edge of the mesh and the diagonal, also where they are 0, so all samples have the same pattern.
        solid: The medium.
        dispersivity: That of the case.
    """

    forms: Forms
    solid: "Solid"
    dispersivity: tuple[float, ...]
    mass: Sparse
    stiffness: Sparse
    conditions: Conditions
    flow: FlowField | None

    @property
    def domain(self) -> Domain:
        """Where they are defined."""
        return self.forms.domain

    @property
    def rule(self) -> VertexRule:
        """The quadrature for M, f, J and b dW, weighted by thickness × porosity × retardation."""
        return self.solid.rule

    @property
    def retardation(self) -> Array:
        """R at each node: its capacity over its pore water."""
        return self.solid.retardation

    @cached_property
    def unstable_ends(self) -> Indices:
        """The nodes at which central fluxes fail."""
        own = self.conditions.matrix
        return unstable_ends(self.domain, self.stiffness - own if own.nnz else self.stiffness, self.conditions)

    @property
    def dispersion(self) -> Array:
        """φ D on each cell, under `flow`."""
        return _dispersion(self.forms, self.solid, self.flow, self.dispersivity)

    @property
    def peclet(self) -> float:
        """The largest cell Péclet number along `flow`."""
        return self._cell_numbers[0]

    @property
    def speed(self) -> float:
        """The largest speed of the solute over a cell's length along `flow`."""
        return self._cell_numbers[1]

    @cached_property
    def _cell_numbers(self) -> tuple[float, float]:
        if self.flow is None:
            return 0.0, 0.0
        return _cell_numbers(self.forms, self.flow.velocity, self.dispersion, self.solid.capacity)


def row_scale(operators: Operators) -> Array:
    """A factor for each node's equation that frees it of units, as PETSc's pivot threshold is absolute."""
    scale = 1 / (operators.rule.weights if operators.rule.lumped else operators.mass.diagonal())
    scale[operators.conditions.fixed] = 1.0
    return scale


def mixing_number(operators: Operators, h: float) -> float:
    """How many times over transport replaces what a node holds in the time h, at the free node where that is most."""
    rates = np.abs(operators.stiffness.diagonal()) * row_scale(operators)
    rates[operators.conditions.fixed] = 0.0
    return h * float(rates.max())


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

    @cached_property
    def mass(self) -> Sparse:
        """That of `rule`."""
        mass = self.rule.mass()
        mass.sort_indices()
        return mass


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
    nodal = (rule.weights if rule.lumped else domain.lump(thickness * capacity)) / domain.lump(thickness * porosity)
    return Solid(thickness, capacity, diffusion, nodal, rule)


def assemble(
    transport: Transport, forms: Forms, solid: Solid, flow: FlowField | None, conditions: Conditions
) -> Operators:
    """The operators of one medium under one steady flow."""
    kind, dispersivity, edges = transport.advection, transport.dispersivity or (), forms.edges
    tensor = _dispersion(forms, solid, flow, dispersivity)
    couplings, skew, mass = forms.diffusion(solid.thickness, tensor), None, None
    if flow:
        sums, flux = forms.advection(flow.thickness, flow.velocity)
        if kind == "galerkin":
            couplings += sums / 2
        elif kind == "upwind":
            couplings -= np.abs(flux) / 2
        elif kind == "hybrid":
            flux = hybrid_fluxes(forms, flow, tensor, flux, couplings)
            couplings -= least_upwinding(flux, couplings)
        else:
            ends = unstable_ends(forms.domain, edges.matrix(np.zeros(len(edges)), flux / 2), conditions)
            upwinded = edges_at(forms.domain, edges, ends)
            couplings[upwinded] -= least_upwinding(flux[upwinded], couplings[upwinded])
            if solid.rule.lumped and not transport.sorption:
                mass = sharp_mass(forms, flow, solid.capacity, solid.rule.weights, np.r_[ends, conditions.fixed])
        skew = flux / 2
    stiffness = edges.matrix(couplings, skew, plus=conditions.matrix, pruned=True)
    return Operators(forms, solid, dispersivity, solid.mass if mass is None else mass, stiffness, conditions, flow)


def averaged(parts: Iterable[tuple[Operators, float, float]], start: float, stop: float) -> Operators:
    """The operators of a step within which the flow changes, from those of its parts with their own start and stop.

    Each part counts by its duration, so the step moves the water and the solute that its parts would. `flow` is
    the last part's.
    """
    mass = matrix = leaving = supplied = 0
    entries = np.zeros(1)
    for operators, first, last in parts:
        share, conditions = (last - first) / (stop - start), operators.conditions
        mass += share * operators.mass
        entries = entries + share * operators.stiffness.data
        matrix += share * conditions.matrix
        leaving += share * conditions.leaving
        supplied += share * conditions.supplied([(first, last)])
    conditions = replace(conditions, feeds=steady_feeds(supplied), matrix=matrix, leaving=leaving)
    return replace(operators, mass=mass, stiffness=operators.forms.edges.with_entries(entries), conditions=conditions)


def _dispersion(forms: Forms, solid: Solid, flow: FlowField | None, dispersivity: tuple[float, ...]) -> Array:
    """φ D. Its dispersive part is φ times Scheidegger's tensor in v = q/φ, which is the same tensor in q.

    With a third, vertical dispersivity in 3D it is Burnett and Frind's tensor, as in MT3DMS.
    """
    if not (flow and dispersivity):
        return solid.diffusion
    along, across = (*dispersivity, 0.0)[:2]
    vertical = dispersivity[2] if len(dispersivity) == 3 else across
    tensor = np.empty(solid.diffusion.shape)
    forms.over_cells("disperse", flow.velocity, along, across, vertical, solid.diffusion, tensor)
    return tensor


def _cell_numbers(forms: Forms, velocity: Array, tensor: Array, density: Array) -> tuple[float, float]:
    peclet = speed = 0.0
    for chunk in forms.domain.chunks():
        q = velocity[chunk]
        crossing = np.abs(np.einsum("cad,cd->ca", forms.gradients[chunk], q)).sum(axis=1) / 2  # |q| / h
        speed = max(speed, (crossing / density[chunk]).max())
        with np.errstate(all="ignore"):
            numbers = (q**2).sum(axis=1) ** 2 / (crossing * np.einsum("cd,cde,ce->c", q, tensor[chunk], q))
        peclet = max(peclet, numbers[crossing > 0].max(initial=0.0))
    return float(peclet), float(speed)
