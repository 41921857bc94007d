"""Follows the curve of each quantity through every step, and takes the quantity from it."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from ..engines.engine import Engine
from ..engines.trajectory import Trajectory
from ..model.network import isotherms
from ..model.quantities import Quantity, species_index
from ..runtime.arrays import Array, Indices, Sparse
from ..runtime.errors import InputError, bad, notice
from ..schemes.equation import Equation
from ..schemes.sorption import Sorption
from ..space.boundaries import pieces
from ..space.budget import GENERAL_TERMS, BudgetSums, MassBudget
from ..space.discretisation import Discretisation
from ..space.realisation import Realisation
from ..space.sources import region_cells
from .watch import probe_rows, well_row


def take(quantity: Quantity, curve: Array, dt: float) -> float:
    """The quantity of a curve that is linear between its steps. An arrival that never comes is infinite."""
    if quantity.take == "final":
        return float(curve[-1])
    if quantity.take == "max":
        return float(curve.max())
    if quantity.take == "total":
        return float(np.trapezoid(curve, dx=dt))
    assert quantity.threshold is not None
    above = curve > quantity.threshold
    if not above.any():
        return math.inf
    step = int(above.argmax())
    return float(step - (curve[step] - quantity.threshold) / (curve[step] - curve[step - 1])) * dt if step else 0.0


def boundary_terms(problem: Discretisation, key: str, name: str) -> Indices:
    """The terms of the mass budget that add up to a boundary. The budget counts each part under one name only."""
    domain = problem.domain
    wanted = pieces(domain, domain.boundary(name, key)[1])
    terms, left, cut = [], wanted, False
    names = [own for table, own in problem.operators.conditions.accounts if table == "boundary_inflow"]
    for index, other in enumerate(names):
        part = pieces(domain, domain.boundaries.get(other) or domain.boundaries["everywhere"])
        shared = len(np.intersect1d(part, wanted))
        if shared == len(part):
            terms.append(GENERAL_TERMS + index)
            left = np.setdiff1d(left, part)
        else:
            cut |= 0 < shared < len(wanted) and other not in ("everywhere", "elsewhere")
    if cut or len(left):
        cause = f"the mass budget does not count it apart from the rest. It counts {', '.join(names)}."
        raise bad(key, name, f"{cause} Name one of those, or give {name} an entry of its own in [boundary].")
    for river, own in problem.case.rivers.items():
        if own.boundary and len(np.intersect1d(pieces(domain, domain.boundary(own.boundary, key)[1]), wanted)):
            notice(f'{key} = "{name}" leaves out what rivers.{river} takes there. That is in the mass budget.')
    return np.array(terms)


def _net_loss(gains: Array) -> float:
    """What leaves, less what enters. It is exactly 0 if they cancel up to rounding, so that it shows no spread."""
    total = float(gains.sum())
    return 0.0 if abs(total) <= 1e-12 * np.abs(gains).sum() else -total


class Gauges:
    """What the quantities of a case need in every sample. Making them checks their places."""

    def __init__(self, problem: Discretisation) -> None:
        self.problem, case, domain = problem, problem.case, problem.domain
        self.terms: dict[str, Indices] = {}
        self._probes: dict[str, Sparse] = {}
        self._cells: dict[str, Indices] = {}
        for name, quantity in case.quantities.items():
            key = f"quantities.{name}"
            if name in case.distributions():
                raise InputError(f"{key}: a parameter has this name too, and both head a column. Rename one.")
            if quantity.boundary is not None:
                self.terms[name] = boundary_terms(problem, f"{key}.boundary", quantity.boundary)
            elif quantity.mass is not None:
                self._cells[name] = region_cells(domain, f"{key}.mass", quantity.mass)
            elif quantity.probe is not None:
                self._probes[name] = probe_rows(domain, f"{key}.probe", [case.output.point(quantity.probe)])

    def weights(self, name: str, sample: Realisation) -> tuple[Indices | slice, Array]:
        """The nodes and weights of a probe, a well or a mass, in one sample's medium."""
        case, domain = sample.case, self.problem.domain
        quantity = case.quantities[name]
        if name in self._cells:
            solid = sample.media[species_index(case, quantity)].solid
            density, cells = np.zeros(len(domain.cells)), self._cells[name]
            density[cells] = (solid.thickness * solid.capacity)[cells]
            return slice(None), domain.lump(density)
        if quantity.well is None:
            row = self._probes[name]
        else:
            flow = sample.operators[self.problem.carrier].flow
            row = well_row(quantity.well, case.wells[quantity.well], domain, flow)
        return row.indices, row.data


class Readings:
    """An `Observer` that reads the gauges for the samples of one batch."""

    def __init__(self, gauges: Gauges, samples: Sequence[int]) -> None:
        case = gauges.problem.case
        self._gauges, self._case, self._dt = gauges, case, case.time.end / case.time.steps
        self._species = {name: species_index(case, quantity) for name, quantity in case.quantities.items()}
        self._masses = [name for name, quantity in case.quantities.items() if quantity.mass is not None]
        self._rates = [name for name in gauges.terms if case.quantities[name].take != "total"]
        followed = [name for name in case.quantities if name in self._rates or name not in gauges.terms]
        self._curves = {name: np.zeros((case.time.steps + 1, len(samples))) for name in followed}

    def begin(self, samples: Mapping[int, Realisation]) -> None:
        """Take in the sample of each lane."""
        gauges, problem = self._gauges, self._gauges.problem
        self._weights = {
            name: {lane: gauges.weights(name, sample) for lane, sample in samples.items()}
            for name in self._curves
            if name not in self._rates
        }
        leaving = {self._species[name] for name in self._rates}
        self._outflows = {lane: [_Outflow(sample, s) for s in sorted(leaving)] for lane, sample in samples.items()}
        sorbs = any(isotherms(self._case)) and (self._masses or self._rates)
        self._sorption = {
            lane: Equation(problem, sample).sorption(sample.operators) if sorbs else Sorption({})
            for lane, sample in samples.items()
        }

    def record(self, step: int, engine: Engine, lanes: Iterable[int]) -> None:
        """Take in the state after so many steps."""
        states = cache(engine.states)

        @cache
        def totals(lane: int) -> Array:
            """What multiplies the capacity to give the mass: the concentration, with what an isotherm holds."""
            return self._sorption[lane].total(np.array(states()[:, :, lane]))

        for name, own in self._weights.items():
            curve, species = self._curves[name], self._species[name]
            if step < len(curve) - 1 and self._case.quantities[name].take == "final":
                continue
            for lane in lanes:
                nodes, weights = own[lane]
                values = (
                    totals(lane)[species] if name in self._masses else engine.states(nodes)[species, :, lane].copy()
                )
                curve[step, lane] = weights @ values
        for lane in lanes:
            for outflow in self._outflows[lane]:
                if (gains := outflow.gains(step, engine.sums(lane), totals(lane))) is None:
                    continue
                for name in self._rates:
                    if self._species[name] == outflow.species:
                        steps = slice(2) if step == 1 else step  # t = 0 takes the rate of the first step
                        self._curves[name][steps, lane] = _net_loss(gains[self._gauges.terms[name]]) / self._dt

    def values(self, lane: int, path: Trajectory) -> list[float]:
        """The quantities of a lane that ran to the end."""
        values = []
        for name, quantity in self._case.quantities.items():
            if name in self._gauges.terms and path.budget is None:
                cause = "needs the mass budget, which this time.scheme does not keep. Call system.solve once per step."
                raise bad(f"quantities.{name}.boundary", quantity.boundary, cause)
            if name in self._curves:
                values.append(take(quantity, self._curves[name][:, lane], self._dt))
            else:
                assert path.budget is not None
                gains = np.atleast_2d(path.budget)[self._species[name]]
                values.append(_net_loss(gains[self._gauges.terms[name]]))
        return values


class _Outflow:
    """The mass budget of one species of a sample over each single step, from the growth of an engine's sums."""

    def __init__(self, sample: Realisation, species: int) -> None:
        time = sample.case.time
        self.species, self._dt = species, time.end / time.steps
        self._periods = sample.media[species].periods(time.steps)
        self._steps = range(0)
        self._sums: BudgetSums | None = None
        self._totals = np.empty(0)

    def gains(self, step: int, sums: Sequence[BudgetSums], totals: Array) -> Array | None:
        """The terms for the step that has just ended, if one has. `sums` and `totals` are those of all species."""
        before, self._totals = self._totals, totals[self.species]
        if step == 0:
            return None
        if begins := step - 1 not in self._steps:  # the engine's sums start again with each period
            period = next(self._periods)
            self._steps, self._operators, self._sums = period.steps, period.operators, None
        if begins or not self._operators.conditions.steady:
            self._budget = MassBudget(self._operators, self._dt, range(step - 1, step))
        earlier, self._sums = self._sums, copy.deepcopy(sums[self.species])
        growth = {name: value - getattr(earlier, name, 0.0) for name, value in vars(self._sums).items()}
        return self._budget.terms(before, self._totals, BudgetSums(**growth))
