"""Darcy flow with P1 pressure."""

import numpy as np

from ...model.case import Case
from ...model.flow import Flow
from ...runtime.arrays import Array, Sparse, frozen
from ...runtime.errors import InputError, notice
from ..boundaries import at_nodes, by_piece, shares
from ..fields import Sampler
from ..forms import Forms
from .aquifer import Aquifer, Solution
from .field import FlowField, through_facets
from .stresses import Site, Stresses
from .thickness import mesh_thickness
from .water_table import solve_water_table


class Darcy:
    """Solves the flow of one medium at any time. Periods share the matrix and its factorisation."""

    def __init__(self, case: Case, flow: Flow, sampler: Sampler, forms: Forms, permeability: Array | None) -> None:
        if flow.bottom is not None and sampler.domain.dimension == 3:
            raise InputError("flow.bottom: a water table needs a 1D or 2D mesh in plan view. Remove this key.")
        if flow.bottom is not None and flow.viscosity not in (None, 1.0):
            notice(
                "flow.bottom takes the pressure as a head, in the unit of length, but flow.viscosity is "
                f"{flow.viscosity:g}. Give heads and a hydraulic conductivity, and remove flow.viscosity."
            )
        self._forms, self._domain = forms, sampler.domain
        if permeability is None:
            permeability = frozen(sampler.tensor("flow.permeability", flow.permeability))
        self._permeability = permeability
        self._mobility = self._permeability / flow.viscosity if flow.viscosity else self._permeability
        self._bottom = None if flow.bottom is None else sampler.scalar("flow.bottom", flow.bottom)
        self._thickness = mesh_thickness(case.mesh, sampler)
        self._site = Site(case, flow, sampler, self._permeability)
        self._aquifer: Aquifer | None = None

    def solve(self, t: float) -> FlowField:
        """The flow that holds from t on."""
        stresses = self._site.stresses(t)
        if self._bottom is not None:
            aquifer, solution = solve_water_table(self._forms, self._mobility, self._bottom, stresses)
        else:
            aquifer = self._aquifer = self._aquifer or Aquifer(self._forms, self._mobility, self._thickness, stresses)
            solution = aquifer.solve(stresses)
        if count := len(aquifer.pockets):
            closed = count == 1 and not (stresses.fixed.any() or stresses.rivers)  # as in a five-spot pattern
            if not closed:
                notice(f"{count} pocket(s) are cut off from every pressure condition. Their pressure is arbitrary.")
        if not solution.trusted:
            notice(
                f"The water does not balance: the error is {solution.imbalance:.0e} of the flow, so the flow may be "
                "wrong. Reduce the contrast in flow.permeability, or leave the tightest cells out with a value of 0."
            )
        velocity = aquifer.velocity(solution.pressure)
        return FlowField(
            velocity,
            aquifer.thickness,
            self._outflow(stresses, solution, aquifer.thickness, velocity),
            tuple(one.name for one in self._site.claims),
            solution.pressure.high,
            self._permeability,
            {exchange.name: exchange for exchange in (*stresses.supplies, *solution.rivers)},
        )

    def _outflow(self, stresses: Stresses, solution: Solution, thickness: Array, velocity: Array) -> Sparse:
        """A fixed node's surplus is its exact outflow. Its facets take what their cells carry, and share the rest."""
        domain, dealt = self._domain, shares(self._domain, self._site.claims)
        carried = np.where(dealt.on_facets > 0, through_facets(domain, thickness, velocity), 0.0)
        rest = solution.surplus - at_nodes(domain, carried)
        inflow = stresses.inflow * thickness[domain.facet_cells, None]
        return by_piece(domain, carried + dealt.on_facets * rest[domain.facet_nodes] - inflow, dealt.on_nodes * rest)
