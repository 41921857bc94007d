"""A case discretised in space."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.expressions.scope import Parametric
from ..model.fields import FieldValue, parts
from ..model.parameter_rules import field_parameters, out_of_range, unused_parameters
from ..model.parameters import Placer, varying_parameters
from ..model.section import find_values
from ..model.stored_fields import GridFile, StoredField
from ..runtime.arrays import Array, Mask, keep_freed_memory, place
from ..runtime.errors import InputError, bad, collect_notices, notice
from .budget import GENERAL_TERMS, BudgetSums
from .domain import Domain
from .fields import Sampler
from .flow import Flows
from .flow.placement import river_conductance, well_weights
from .flow.thickness import mesh_thickness
from .forms import Forms
from .medium import Medium, Period
from .meshes import restrict
from .operators import make_solid
from .parameter_fields import ParameterField
from .realisation import Realisation, initial_state
from .schedules import warn_of_late_schedules
from .solute import make_solutes
from .variation import differs, variation_of
from .water import survey_water


class Discretisation:
    """The operators and initial value of every sample.

    Attributes:
        first: Sample 0, or the sample with the median of each parameter if the draws of sample 0 break a rule.
        species_operators: Those of each species in `first` at t = 0. All samples share them unless `varies`.
        carrier: The first species that moves.
        operators: Those of that species.
        water: The water budget of `first`. It is empty if there is no flow.
        variation: What differs between samples.
        varies: Whether each sample has its own operators.
        random: Whether samples differ at all.
        left_out: The number of cells with no permeability or no data.
    """

    def __init__(self, case: Case, files: Files, whole: Domain) -> None:
        self.case, self.variation = case, variation_of(case)
        self.varies = self.variation.operators
        self.random = bool(case.noise) or self.variation.anything
        for name in unused_parameters(case):
            notice(f"parameters.{name} is not used in the case, so it has no effect. Use it, or remove it.")
        warn_of_late_schedules(case, files)
        self._whole = self._sampler = Sampler(whole, files, case.ensemble.seed or 0)
        self._shared_fields: dict[str, ParameterField] = {}
        shaping, median = _shaping_fields(case), self._realised(0, {})
        self._drawn_shapes = [key for key, field in shaping.items() if varying_parameters(field)]
        self._possible = _active_cells(*median, [key for key in shaping if key not in self._drawn_shapes])
        self._active = active = _active_cells(*median, self._drawn_shapes, self._possible)
        self.left_out = int((~active).sum())
        if self.left_out:
            notice(f"{self.left_out:,} of {len(active):,} cells have no permeability or no data, and are left out.")
            self._sampler, self._shared_fields = replace(self._whole, domain=restrict(whole, active)), {}
        self.domain = self._sampler.domain
        self._forms = Forms(self.domain)
        self._latest: dict[int, Realisation] = {}
        self._check_ranges()
        if self.varies:
            keep_freed_memory()
        self.first, self._first_is_sample_0 = self._make_first()
        solutes = self.first.solutes
        self.carrier = next((index for index, solute in enumerate(solutes) if solute.mobile), 0)
        self.species_operators = self.first.operators
        self.operators = self.species_operators[self.carrier]
        mobile = [solute.prescribed for solute in solutes if solute.mobile]
        self.water = survey_water(self.first.media[self.carrier], mobile or [solutes[0].prescribed])

    def parameters(self, sample: int) -> dict[str, float]:
        """The values that a sample draws, by name, in the case's order."""
        return self.case.draws(sample)

    def realisation(self, sample: int) -> Realisation:
        """One sample.

        Raises:
            InputError: What it draws breaks a rule.
        """
        if not self.variation.anything or (sample == 0 and self._first_is_sample_0):
            return self.first
        if sample not in self._latest:
            self._latest = {sample: self._realise(sample, self.parameters(sample), self.first)}
        return self._latest[sample]

    def realisation_or_first(self, sample: int) -> Realisation:
        """One sample, or `first` in place of one whose draws break a rule, which the time loop will fail."""
        try:
            return self.realisation(sample)
        except InputError:
            if not self.case.distributions():
                raise
            return self.first

    def median(self) -> Realisation:
        """Sample 0 with the median of each drawn parameter."""
        return self._realise(0, {}, self.first)

    def periods(self, sample: int, steps: int) -> Iterator[tuple[Period, ...]]:
        """`Realisation.periods` of `realisation_or_first`."""
        return self.realisation_or_first(sample).periods(steps)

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
        """`Realisation.data_range` of `first`. It holds for every sample unless `variation.prescribed`."""
        return self.first.data_range(species)

    def state(self, sample: int) -> Array:
        """`Realisation.state` of `realisation_or_first`."""
        return self.realisation_or_first(sample).state

    def initial(self, sample: int) -> Array:
        """`state` as one vector, which runs through the species in turn."""
        return self.state(sample).reshape(-1)

    def placer(self, sample: int) -> Placer:
        """Lays the field parameters of a sample on the mesh. One that all samples share is evaluated once."""

        def place_field(name: str, field: FieldValue) -> ParameterField:
            files = _with_grids(self._whole.files, self.case.parameters[name], field)
            samplers = (replace(one, sample=sample, files=files) for one in (self._sampler, self._whole))
            placed = ParameterField(name, field, *samplers)
            return placed if differs(field) else self._shared_fields.setdefault(name, placed)

        return place_field

    def _realised(self, sample: int, draws: Mapping[str, float]) -> tuple[Case, Sampler]:
        """The case with some draws, and the sampler of its fields."""
        if not (draws or field_parameters(self.case)):
            return self.case, replace(self._sampler, sample=sample)
        case = self.case.realised(draws, self.placer(sample))
        return case, replace(self._sampler, sample=sample, files=_with_grids(self._sampler.files, self.case, case))

    def _make_first(self) -> tuple[Realisation, bool]:
        try:
            return self._realise(0, self.parameters(0), None), True
        except InputError:
            if not self.case.distributions():
                raise
        return self._realise(0, {}, None), False

    def _realise(self, sample: int, draws: Mapping[str, float], shared: Realisation | None) -> Realisation:
        """What does not differ between samples is taken from `shared`."""
        (case, sampler), variation = self._realised(sample, draws), self.variation
        if shared and not variation.initial:
            return replace(shared, case=case)
        self._require_same_domain(case, sampler)
        solutes = make_solutes(
            case, sampler, self._forms, shared.solutes if shared and not variation.prescribed else None
        )
        if shared and not variation.operators:
            media = shared.media
        else:
            if shared and not variation.flow:
                flows = shared.media[0].flows
            else:
                known = shared.media[0].flows if shared and not variation.permeability else None
                permeability = known.at(0.0).permeability if known else None
                flows = Flows(case, sampler, self._forms, permeability) if case.flow else None
            solids = [one.solid for one in shared.media] if shared and not variation.solid else [None] * len(solutes)
            media = [Medium(solute, sampler, self._forms, flows, solid) for solute, solid in zip(solutes, solids)]
        for medium in media:
            medium.operators_at(0.0)  # a fault in what the sample draws shows here, and not in the time loop
        state = shared.state if shared and not variation.state else initial_state(solutes, media, sampler)
        realisation = Realisation(case, solutes, media, state)
        if draws or not shared:
            self._check_start(realisation)
        return realisation

    def _require_same_domain(self, case: Case, sampler: Sampler) -> None:
        if not (keys := self._drawn_shapes):
            return
        if (
            _active_cells(case, replace(sampler, domain=self._whole.domain), keys, self._possible) != self._active
        ).any():
            raise InputError(
                f"{', '.join(keys)}: all samples share one domain, but the parameters change which cells are zero "
                "and left out. Give those cells a small value in place of 0."
            )

    def _check_ranges(self) -> None:
        """Refuse a distribution that reaches values which break a rule, as far as that shows without a solve."""
        distributions = self.case.distributions() if self.varies else {}
        for name, distribution in distributions.items():
            for value in distribution.extremes():
                with collect_notices():
                    try:
                        self._check_fields({name: value})
                    except InputError as error:
                        self._check_fields({})  # a fault that the medians have too is not one of the range
                        raise out_of_range(name, distribution, value, error) from None

    def _check_fields(self, draws: Mapping[str, float]) -> None:
        case, sampler = self._realised(0, draws)
        self._require_same_domain(case, sampler)
        thickness = mesh_thickness(case.mesh, sampler)
        for solute in make_solutes(case, sampler, self._forms):
            make_solid(solute.case.transport, sampler, thickness, solute.keys)
        if case.flow and case.flow.velocity is None and self.variation.flow:
            permeability = sampler.tensor("flow.permeability", case.flow.permeability)
            for name, well in case.wells.items():
                well_weights(self.domain, f"wells.{name}", well, permeability)
            for name, river in case.rivers.items():
                river_conductance(sampler, f"rivers.{name}", river)

    def _check_start(self, realisation: Realisation) -> None:
        low, high = realisation.case.transport.valid_range
        for solute, u in zip(realisation.solutes, realisation.state):
            given = solute.case.transport.initial
            if not (finite := np.isfinite(u)).all():
                where = place(self.domain.points[finite.argmin()])
                raise bad(solute.keys["initial"], given, f"is not finite at {where}. Keep it finite everywhere.")
            if not differs(given) and (u.min() < low or u.max() > high):
                cause = f"the initial and Dirichlet values run from {u.min():g} to {u.max():g}. Widen the range."
                raise bad("transport.valid_range", [low, high], cause)


def _with_grids(files: Files, given: object, realised: object) -> Files:
    """The files, with each grid also under its realised table, whose scale may be a draw."""
    if not files.grids:
        return files
    pairs = zip(find_values(GridFile, "", given), find_values(GridFile, "", realised))
    return replace(files, grids=files.grids | {new: files.grids[old] for (_, old), (_, new) in pairs})


def _shaping_fields(case: Case) -> dict[str, FieldValue | None]:
    """The fields that can leave cells out of the domain."""
    fields: dict[str, FieldValue | None] = {
        "transport.porosity": case.transport.porosity,
        "mesh.thickness": case.mesh.thickness,
    }
    if case.flow:
        fields |= {"flow.permeability": case.flow.permeability, "flow.bottom": case.flow.bottom}
    return fields


def _is_stored(case: Case, field: FieldValue | None) -> bool:
    """Whether a field has values from a file or an array, itself or through a parameter."""
    names = {name for _, value in find_values(Parametric, "", field) for name in value.names}
    through = (value for name, value in case.parameters.items() if name.lower() in names)
    return any(isinstance(part, StoredField) for part in parts(field)) or any(_is_stored(case, one) for one in through)


def _active_cells(case: Case, sampler: Sampler, keys: list[str], among: Mask | bool = True) -> Mask:
    """The cells that the shaping fields with some keys leave in."""
    active = np.full(len(sampler.domain.cells), among)
    for key, field in _shaping_fields(case).items():
        if key not in keys or field is None or all(hasattr(part, "per_sample") for part in parts(field)):
            continue
        values = sampler.on_cells(key, field).reshape(len(active), -1)
        stored = _is_stored(case, field)
        if stored:
            active &= ~np.isnan(values).any(axis=1)
        if (stored and key != "flow.bottom") or key == "flow.permeability":
            active &= values.any(axis=1)
        if not active.any():
            raise InputError(f"{key}: it is zero or has no data in every cell, so no domain is left. Check its values.")
    return active
