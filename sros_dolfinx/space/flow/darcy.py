"""Steady Darcy flow with P1 pressure."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...model.flow import Flow
from ...runtime.arrays import Array, Mask, Sparse, place
from ...runtime.errors import InputError, SrosError, notice
from ..boundaries import Claim, boundary_data, by_piece, claim, shares
from ..domain import Domain
from ..fields import Sampler
from ..forms import Forms, as_petsc, prune
from ..simplices import components
from .field import FlowField, through_facets

# Above these numbers of unknowns, in 1, 2 and 3 dimensions, multigrid beats a Cholesky factorisation.
_DIRECT_UP_TO = (np.inf, 100_000, 8_000)


def darcy_flow(flow: Flow, sampler: Sampler, forms: Forms) -> FlowField:
    """The flow that the pressure and inflow conditions drive."""
    domain = sampler.domain
    permeability = sampler.tensor("flow.permeability", flow.permeability)
    claims = _claims(flow, domain)
    pressure, fixed = np.zeros(domain.size), np.zeros(domain.size, dtype=bool)
    outflow = by_piece(domain, np.empty(0, dtype=int), np.zeros(1))
    for one in claims:
        values = np.zeros(domain.size)
        values[one.part.nodes] = boundary_data(sampler, one.key, one.data, one.part.nodes)[0](0.0)
        if one.fixes:
            pressure[one.part.nodes], fixed[one.part.nodes] = values[one.part.nodes], True
        else:  # exact for a flux that is linear on each facet
            corners, d = values[domain.facet_nodes[one.part.facets]], domain.dimension
            weights = domain.facet_areas[one.part.facets, None] / (d * (d + 1))
            outflow -= by_piece(domain, one.part.facets, (corners + corners.sum(axis=1, keepdims=True)) * weights)
    load = -outflow.sum(axis=0)
    matrix = prune(forms.diffusion(permeability)) / flow.viscosity
    level = pressure[fixed].mean()  # solving for the departure from this keeps digits when pressures are absolute
    pressure[fixed] -= level
    free = np.flatnonzero(~(fixed | _pin_pockets(domain, matrix, fixed, load)))
    if len(free):
        pressure[free] = _solve(matrix[free][:, free], (load - matrix @ pressure)[free], domain.dimension)
    slopes = [np.einsum("cad,ca->cd", domain.gradients(c), pressure[domain.cells[c]]) for c in domain.chunks()]
    velocity = np.einsum("cde,ce->cd", permeability, np.concatenate(slopes)) / -(flow.viscosity or 1.0)
    # The residual at a fixed node is its exact discrete outflow. Its facets take what their own cells
    # suggest, and share the remainder.
    estimate = through_facets(domain, velocity, np.concatenate([one.part.facets for one in claims if one.fixes]))
    remainder = load - matrix @ pressure - estimate.sum(axis=0)
    outflow += estimate + shares(domain, claims) @ sp.diags_array(remainder)
    names = tuple(one.name for one in claims)
    return FlowField(velocity, np.ones(len(velocity)), outflow.tocsr(), names, pressure + level, permeability)


def _claims(flow: Flow, domain: Domain) -> list[Claim]:
    tables = (("pressure", flow.pressure or {}), ("inflow", flow.inflow or {}))
    for name in tables[0][1].keys() & tables[1][1].keys():
        raise InputError(f"flow.inflow.{name}: this boundary also has a pressure. Keep one of the two.")
    conditions = [
        (f"flow.{kind}.{name}", name, kind == "pressure", data)
        for kind, table in tables
        for name, data in table.items()
    ]
    claims = claim(domain, conditions)
    if not any(one.fixes for one in claims):
        raise InputError("flow.pressure: flow.inflow covers every boundary that has a pressure. Leave one free.")
    return claims


def _pin_pockets(domain: Domain, matrix: Sparse, fixed: Mask, load: Array) -> Mask:
    """One node of each part that no pressure condition reaches, where the pressure is then set."""
    entries = matrix.tocoo()
    label = components((entries.row, entries.col), domain.size)
    first = np.unique(label, return_index=True)[1]
    pockets = np.bincount(label, fixed) == 0
    stuck = pockets & (np.abs(np.bincount(label, load)) > 1e-10 * np.bincount(label, np.abs(load)))
    if stuck.any():
        raise InputError(
            f"flow.inflow: water enters a pocket at {place(domain.points[first[stuck.argmax()]])} that no pressure "
            "condition reaches, so it cannot leave. Keep the inflow off that part of the boundary."
        )
    if pockets.any():
        notice(f"{pockets.sum()} pocket(s) are cut off from every pressure condition. Their pressure is arbitrary.")
    return np.isin(np.arange(domain.size), first[pockets])


def _solve(matrix: Sparse, load: Array, dimension: int) -> Array:
    """Solve a positive definite system closely enough that the fluxes balance to rounding."""
    scale = 1 / np.sqrt(matrix.diagonal())
    matrix.sort_indices()
    unit = scale.min() ** 2  # permeabilities in m² would fall below PETSc's absolute pivot threshold
    operator = as_petsc(matrix, matrix.data * unit)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    solution = np.zeros(len(load))
    x, b = (PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in (solution, load * unit))
    options = PETSc.Options("sros_darcy_")
    options["pc_factor_zeropivot"], options["pc_gamg_threshold"] = 1e-300, 0.02
    try:
        for method in ("gamg", "cholesky")[len(load) <= _DIRECT_UP_TO[dimension - 1] :]:
            ksp = PETSc.KSP().create(PETSc.COMM_SELF)
            ksp.setOptionsPrefix("sros_darcy_")
            ksp.setOperators(operator)
            ksp.setType("cg")
            ksp.setTolerances(rtol=1e-13, atol=1e-300, max_it=400)
            ksp.pc.setType(method)
            if method == "cholesky":
                ksp.pc.setFactorOrdering("nd")
            ksp.setFromOptions()
            ksp.solve(b, x)
            reason = ksp.getConvergedReason()
            ksp.destroy()
            if reason > 0 and np.isfinite(solution).all():
                return solution
    finally:
        for name in ("pc_factor_zeropivot", "pc_gamg_threshold"):
            del options[name]
        for thing in (operator, x, b):
            thing.destroy()
    raise SrosError(f"The Darcy solve failed (PETSc reason {reason}). Check the range of flow.permeability.")
