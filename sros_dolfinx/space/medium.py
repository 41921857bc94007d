"""One sample's medium for one species, and its operators as the flow changes over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .budget import MassBudget
from .fields import Sampler
from .flow import Flows
from .flow.field import FlowField
from .flow.thickness import mesh_thickness
from .forms import Forms
from .operators import Operators, Solid, assemble, averaged, make_solid
from .solute import Solute

_CACHE_BYTES = 2**27
_BYTES_PER_CELL = 400  # roughly, of one set of operators with its flow and budget


@dataclass(frozen=True)
class Period:
    """Consecutive steps with the same operators, and the budget of those steps."""

    steps: range
    operators: Operators
    budget: MassBudget


class Medium:
    """The fields that one sampler draws, with their flows. Operators are kept as far as a fixed memory allows.

    Attributes:
        flows: The flows, if the case has any.
        times: 0, the times at which the flow changes, and the end.
        solid: What does not depend on the flow.
    """

    def __init__(
        self, solute: Solute, sampler: Sampler, forms: Forms, flows: Flows | None, solid: Solid | None
    ) -> None:
        """All species of a sample share `flows`. `solid` is that of another sample, if it is the same."""
        case, self._mobile = solute.case, solute.mobile
        self._case, self._forms, self._prescribed = case, forms, solute.prescribed
        self.domain = sampler.domain
        self.flows = flows
        self.times = [0.0, *(flows.changes if flows else ()), case.time.end]
        if solid is None:
            thickness = flows.at(0.0).thickness if flows else mesh_thickness(case.mesh, sampler)
            solid = make_solid(case.transport, sampler, thickness, solute.keys)
        self.solid = solid
        self._room = max(_CACHE_BYTES // (_BYTES_PER_CELL * len(sampler.domain.cells) + 20_000), 2)
        self._operators: dict[FlowField | None, Operators] = {}
        self._periods: dict[int, list[Period]] = {}

    def operators_at(self, t: float) -> Operators:
        """The operators of the flow that holds from t on."""
        flow = self.flows.at(t) if self.flows and self._mobile else None
        if flow not in self._operators:
            if len(self._operators) >= self._room:  # samples ask in the same order, so only the newest gives way
                self._operators.popitem()
            conditions = self._prescribed.conditions(flow, self.solid.thickness)
            self._operators[flow] = assemble(self._case.transport, self._forms, self.solid, flow, conditions)
        return self._operators[flow]

    def periods(self, steps: int) -> Iterator[Period]:
        """All the steps in order. A step with a change of flow inside it is a period of its own."""
        if steps not in self._periods:
            kept = sum(map(len, self._periods.values()))
            most = min(2 * len(self.times) - 3, steps)
            if most > 1 and kept + most > self._room:
                return self._make_periods(steps)
            self._periods[steps] = list(self._make_periods(steps))
        return iter(self._periods[steps])

    def _make_periods(self, steps: int) -> Iterator[Period]:
        dt = self._case.time.end / steps
        places = np.array(self.times) / dt  # in steps
        places = np.where(np.abs(places - np.rint(places)) <= 1e-13 * places, np.rint(places), places)
        for first, last in pairwise(np.union1d(np.floor(places), np.ceil(places)).astype(int).tolist()):
            flows = range(places.searchsorted(first, side="right") - 1, places.searchsorted(last))
            if len(flows) == 1:
                operators = self.operators_at(self.times[flows[0]])
            else:
                start, stop = first * dt, last * dt
                edges = pairwise([start, *(self.times[index] for index in flows[1:]), stop])
                parts = ((self.operators_at(self.times[index]), *edge) for index, edge in zip(flows, edges))
                operators = averaged(parts, start, stop)
            yield Period(range(first, last), operators, MassBudget(operators, dt, range(first, last)))
