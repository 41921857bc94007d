"""A case discretised in space."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.case import Case
from ..model.data import Files
from ..model.expressions.functions import Law
from ..model.fields import FieldValue, parts, per_sample
from ..model.stored_fields import StoredField
from ..runtime.arrays import Array, Mask, place
from ..runtime.errors import InputError, bad, notice
from .domain import Domain
from .fields import Sampler
from .forms import Forms
from .medium import Medium, Period
from .meshes import restrict
from .prescribed import Prescribed
from .water import survey_water


class Discretisation:
    """The operators and initial value of every sample.

    Attributes:
        operators: Those of sample 0 at t = 0, which all samples share unless `varies`.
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
        self.reaction = Law("transport.reaction", transport.reaction, transport.reaction_derivative)
        self.amplitude = Law("noise.amplitude", case.noise.amplitude) if case.noise else None
        fields = (flow.permeability, flow.velocity, flow.recharge, flow.bottom) if flow else ()
        solid = (case.mesh.thickness, transport.porosity, transport.retardation, transport.diffusion)
        self.varies = per_sample(*fields, *solid)
        self.random = bool(case.noise) or self.varies or per_sample(transport.initial)
        self._forms = Forms(self.domain)
        self._prescribed = Prescribed(case, self._sampler, self._forms)
        self._first = self._latest = Medium(case, self._sampler, self._forms, self._prescribed)
        self.operators = self._first.operators_at(0.0)
        self._initial = self._draw_initial(0)
        self._check_start()
        self.water = survey_water(self._first, self._prescribed)

    def periods(self, sample: int, steps: int) -> Iterator[Period]:
        """A sample's steps, in runs that share their operators. A flow that comes again has the same object."""
        return self._medium(sample).periods(steps)

    def data_range(self) -> tuple[float, float]:
        """The least and greatest value that boundaries and sources drive u towards, in any sample at any time.

        Mass that comes without water, as from a flux, has no such value, and makes one end infinite.
        With no data the result is (inf, −inf).
        """
        return self._prescribed.data_range(self.operators.flow)

    def initial(self, sample: int) -> Array:
        """The initial value of one sample, with the held values in place."""
        varies = self.varies or per_sample(self.case.transport.initial)
        return self._draw_initial(sample) if varies else self._initial

    def _medium(self, sample: int) -> Medium:
        if not (self.varies and sample):
            return self._first
        if self._latest.sample != sample:
            self._latest = Medium(self.case, replace(self._sampler, sample=sample), self._forms, self._prescribed)
        return self._latest

    def _draw_initial(self, sample: int) -> Array:
        sampler, solid = replace(self._sampler, sample=sample), self._medium(sample).solid
        values = sampler.on_nodes("transport.initial", self.case.transport.initial, solid.thickness * solid.capacity)
        values[self.operators.conditions.fixed] = self.operators.conditions.held(0.0)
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
