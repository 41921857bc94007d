"""A case discretised in space."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.fields import FieldValue, parts, per_sample
from ..model.stored_fields import StoredField
from ..runtime.arrays import Array, Mask, place
from ..runtime.errors import InputError, bad, notice
from .budget import GENERAL_TERMS, BudgetSums
from .domain import Domain
from .fields import Sampler
from .flow import Flows
from .forms import Forms
from .medium import Medium, Period
from .meshes import restrict
from .solute import make_solutes
from .water import survey_water


class Discretisation:
    """The operators and initial value of every sample.

    Attributes:
        species_operators: Those of each species in sample 0 at t = 0. All samples share them unless `varies`.
        carrier: The first species that moves.
        operators: Those of that species.
        water: The water budget of sample 0. It is empty if there is no flow.
        varies: Whether each sample draws its own medium.
        random: Whether samples differ at all.
        left_out: The number of cells with no permeability or no data.
    """

    def __init__(self, case: Case, files: Files, whole: Domain) -> None:
        self.case = case
        transport, flow = case.transport, case.flow
        sampler = Sampler(whole, files, case.ensemble.seed or 0)
        active = _active_cells(case, sampler)
        self.left_out = int((~active).sum())
        if self.left_out:
            notice(f"{self.left_out:,} of {len(active):,} cells have no permeability or no data, and are left out.")
        self.domain = restrict(whole, active) if self.left_out else whole
        self._sampler = replace(sampler, domain=self.domain)
        self._forms = Forms(self.domain)
        self._solutes = make_solutes(case, self._sampler, self._forms)
        self.carrier = next((index for index, solute in enumerate(self._solutes) if solute.mobile), 0)
        own = [solute.case.transport for solute in self._solutes]
        fields = (flow.permeability, flow.velocity, flow.recharge, flow.bottom) if flow else ()
        solid = [field for one in own for field in (one.retardation, one.diffusion)]
        self.varies = per_sample(*fields, *solid, case.mesh.thickness, transport.porosity)
        self._initial_varies = self.varies or per_sample(*(one.initial for one in own))
        self.random = bool(case.noise) or self._initial_varies
        self._first = self._latest = self._make_media(0)
        self.species_operators = [medium.operators_at(0.0) for medium in self._first]
        self.operators = self.species_operators[self.carrier]
        self._initial = self._draw_initial(0)
        self._check_start()
        mobile = [solute.prescribed for solute in self._solutes if solute.mobile]
        self.water = survey_water(self._first[self.carrier], mobile or [self._solutes[0].prescribed])

    def parameters(self, sample: int) -> dict[str, float]:
        """The values that a sample draws, by name, in the case's order."""
        return {}

    def periods(self, sample: int, steps: int) -> Iterator[tuple[Period, ...]]:
        """A sample's steps, in runs that share their operators, with a period for each species.

        A flow that comes again has the same operators.
        """
        return zip(*(medium.periods(steps) for medium in self._media(sample)))

    def budget_terms(self, periods: Sequence[Period], start: Array, finish: Array, sums: Sequence[BudgetSums]) -> Array:
        """The terms of `MassBudget` over a period: a row for each species, or a vector for the single u."""
        accounts = self.operators.conditions.accounts
        rows = np.zeros((len(periods), GENERAL_TERMS + len(accounts)))
        for row, period, before, after, own_sums in zip(rows, periods, start, finish, sums):
            terms = period.budget.terms(before, after, own_sums)
            row[:GENERAL_TERMS] = terms[:GENERAL_TERMS]
            own = dict(zip(period.operators.conditions.accounts, terms[GENERAL_TERMS:]))
            row[GENERAL_TERMS:] = [own.get(account, 0.0) for account in accounts]  # an immobile species has fewer
        return rows if self.case.species else rows[0]

    def data_range(self, species: int = 0) -> tuple[float, float]:
        """The least and greatest value that boundaries and sources drive a species towards, in any sample.

        Mass that comes without water, as from a flux, has no such value, and makes one end infinite.
        With no data the result is (inf, −inf).
        """
        return self._solutes[species].prescribed.data_range(self.species_operators[species].flow)

    def state(self, sample: int) -> Array:
        """The initial values of one sample, with the held values in place, and shape (species, nodes)."""
        return self._draw_initial(sample) if self._initial_varies else self._initial

    def initial(self, sample: int) -> Array:
        """`state` as one vector, which runs through the species in turn."""
        return self.state(sample).reshape(-1)

    def _make_media(self, sample: int) -> list[Medium]:
        sampler = replace(self._sampler, sample=sample)
        flows = Flows(self.case, sampler, self._forms) if self.case.flow else None
        return [Medium(solute, sampler, self._forms, flows) for solute in self._solutes]

    def _media(self, sample: int) -> list[Medium]:
        if not (self.varies and sample):
            return self._first
        if self._latest[0].sample != sample:
            self._latest = self._make_media(sample)
        return self._latest

    def _draw_initial(self, sample: int) -> Array:
        sampler, state = replace(self._sampler, sample=sample), np.empty((len(self._solutes), self.domain.size))
        for values, solute, medium, operators in zip(state, self._solutes, self._media(sample), self.species_operators):
            density = medium.solid.thickness * medium.solid.capacity
            values[:] = sampler.on_nodes(solute.keys["initial"], solute.case.transport.initial, density)
            values[operators.conditions.fixed] = operators.conditions.held(0.0)
        state.flags.writeable = False
        return state

    def _check_start(self) -> None:
        low, high = self.case.transport.valid_range
        for solute, u in zip(self._solutes, self._initial):
            given = solute.case.transport.initial
            if not (finite := np.isfinite(u)).all():
                where = place(self.domain.points[finite.argmin()])
                raise bad(solute.keys["initial"], given, f"is not finite at {where}. Keep it finite everywhere.")
            if not per_sample(given) and (u.min() < low or u.max() > high):
                cause = f"the initial and Dirichlet values run from {u.min():g} to {u.max():g}. Widen the range."
                raise bad("transport.valid_range", [low, high], cause)


def _active_cells(case: Case, sampler: Sampler) -> Mask:
    active = np.ones(len(sampler.domain.cells), dtype=bool)
    fields: dict[str, FieldValue | None] = {
        "transport.porosity": case.transport.porosity,
        "mesh.thickness": case.mesh.thickness,
    }
    if case.flow:
        fields |= {"flow.permeability": case.flow.permeability, "flow.bottom": case.flow.bottom}
    for key, field in fields.items():
        if field is None or all(hasattr(part, "per_sample") for part in parts(field)):
            continue
        values = sampler.on_cells(key, field).reshape(len(active), -1)
        stored = any(isinstance(part, StoredField) for part in parts(field))
        if stored:
            active &= ~np.isnan(values).any(axis=1)
        if (stored and key != "flow.bottom") or key == "flow.permeability":
            active &= values.any(axis=1)
        if not active.any():
            raise InputError(f"{key}: it is zero or has no data in every cell, so no domain is left. Check its values.")
    return active
