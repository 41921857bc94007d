"""A case discretised in space."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.expressions.functions import Law
from ..model.fields import FieldValue, parts, per_sample
from ..model.stored_fields import StoredField
from ..runtime.arrays import Array, Mask, place
from ..runtime.errors import InputError, bad, notice
from .budget import MassBudget
from .conditions import Conditions
from .domain import Domain
from .fields import Sampler
from .forms import Forms
from .meshes import restrict
from .operators import Operators, assemble, storage


@dataclass(frozen=True)
class Period:
    """Consecutive steps with the same operators, and the budget of those steps."""

    steps: range
    operators: Operators
    budget: MassBudget


class Discretisation:
    """The operators and initial value of every sample.

    Attributes:
        operators: Those of sample 0, which all share unless `varies`.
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
        self.reaction = Law("transport.reaction", transport.reaction, transport.reaction_derivative)
        self.amplitude = Law("noise.amplitude", case.noise.amplitude) if case.noise else None
        medium = (flow.permeability, flow.velocity) if flow else ()
        self.varies = per_sample(*medium, transport.porosity, transport.retardation, transport.diffusion)
        self.random = bool(case.noise) or self.varies or per_sample(transport.initial)
        forms = Forms(self.domain)
        self._conditions = Conditions(case, self._sampler, forms)
        self._initial = self._draw_initial(0)
        self.operators = assemble(case, self._sampler, forms, self._conditions)
        self._forms = forms if self.varies else None
        self._shared_periods: dict[int, list[Period]] = {}
        self._check_start()

    def periods(self, sample: int, steps: int) -> Iterator[Period]:
        """A sample's steps, in runs that share their operators. A flow that comes again has the same object."""
        operators = self.operators
        if self._forms and sample:
            operators = assemble(self.case, replace(self._sampler, sample=sample), self._forms, self._conditions)
        elif steps in self._shared_periods:
            return iter(self._shared_periods[steps])
        periods = [Period(range(steps), operators, MassBudget(operators, self.case.time.end, steps))]
        if operators is self.operators:
            self._shared_periods[steps] = periods
        return iter(periods)

    def data_range(self) -> tuple[float, float]:
        """The least and greatest value that boundaries and sources drive u towards, in any sample at any time."""
        return self._conditions.data_range()

    def initial(self, sample: int) -> Array:
        """The initial value of one sample, with the Dirichlet values in place."""
        transport = self.case.transport
        varies = per_sample(transport.initial, transport.porosity, transport.retardation)
        return self._draw_initial(sample) if varies else self._initial

    def _draw_initial(self, sample: int) -> Array:
        sampler, transport = replace(self._sampler, sample=sample), self.case.transport
        values = sampler.on_nodes("transport.initial", transport.initial, storage(transport, sampler)[1])
        values[self._conditions.fixed] = self._conditions.held(0.0)
        values.flags.writeable = False
        return values

    def _check_start(self) -> None:
        transport, u, rule = self.case.transport, self._initial, self.operators.rule
        if not (finite := np.isfinite(u)).all():
            where = place(self.domain.points[finite.argmin()])
            raise bad(
                "transport.initial",
                transport.initial,
                f"is not finite at {where}. Keep it finite everywhere.",
            )
        low, high = transport.valid_range
        if not per_sample(transport.initial) and (u.min() < low or u.max() > high):
            cause = f"the initial and Dirichlet values run from {u.min():g} to {u.max():g}. Widen the range."
            raise bad("transport.valid_range", [low, high], cause)
        for law in filter(None, (self.reaction, self.amplitude)):
            law(rule.x, 0.0, rule.at_points(u))  # a callable of the wrong form fails here, not in a sample


def _active_cells(case: Case, sampler: Sampler) -> Mask:
    active = np.ones(len(sampler.domain.cells), dtype=bool)
    fields: dict[str, FieldValue | None] = {"transport.porosity": case.transport.porosity}
    if case.flow:
        fields["flow.permeability"] = case.flow.permeability
    for key, field in fields.items():
        if field is None or all(hasattr(part, "per_sample") for part in parts(field)):
            continue
        values = sampler.on_cells(key, field).reshape(len(active), -1)
        stored = any(isinstance(part, StoredField) for part in parts(field))
        if stored:
            active &= ~np.isnan(values).any(axis=1)
        if stored or key == "flow.permeability":
            active &= values.any(axis=1)
        if not active.any():
            raise InputError(f"{key}: it is zero or has no data in every cell, so no domain is left. Check its values.")
    return active
