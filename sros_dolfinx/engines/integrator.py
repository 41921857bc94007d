"""The time loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Self

import numpy as np

from ..model.case import Case
from ..model.controls import SchemeChoice
from ..model.network import isotherms
from ..model.parameter_rules import random_parameters
from ..noise.covariance import Covariance
from ..noise.paths import increments
from ..noise.wiener import sample_covariance
from ..runtime.arrays import Array
from ..runtime.errors import InputError, bad
from ..schemes.catalogue import scheme_class
from ..schemes.equation import Equation
from ..schemes.failure import Failure, range_failure
from ..schemes.scheme import Scheme, SchemeClass, recipe_of
from ..schemes.sers import Sers
from ..schemes.summary import PathSummary
from ..space.discretisation import Discretisation
from ..space.medium import Period
from ..space.realisation import Realisation
from .batched.engine import BatchedEngine
from .engine import Engine, Stepping
from .layout import choose_layout
from .petsc.engine import PetscEngine
from .trajectory import Recorder, Trajectory, Watch

ENGINES: dict[str, type[Engine]] = {"petsc": PetscEngine, "batched": BatchedEngine}
_KEPT_NODES = 400_000  # engines for other periods of the flow are kept while their nodes add up to no more
_KEPT_ENGINES = 64


class Integrator:
    """Runs samples of a problem by one scheme at one step size.

    Attributes:
        width: How many samples `run` takes at once.
        budget: That of the first period, whose names all periods share.
    """

    def __init__(
        self,
        problem: Discretisation,
        covariance: Covariance | None,
        scheme: SchemeChoice,
        steps: int,
        engine: str | None = None,
    ) -> None:
        """`engine` stands in for the case's."""
        case, kind = problem.case, scheme_class(scheme)
        self._problem, self._covariance, self._steps, self._dt = problem, covariance, steps, case.time.end / steps
        self._draws = bool(random_parameters(case))
        self._kind = ENGINES[engine or case.solver.engine]
        if obstacle := self._kind.obstacle(problem, kind):
            raise bad("solver.engine", case.solver.engine, f'{obstacle}. Use "petsc".')
        if obstacle := _scheme_obstacle(case, kind):
            raise bad("time.scheme", kind.name, f'{obstacle}. Use "sros" or "sros2".')
        self.equation, recipe = Equation(problem), recipe_of(kind)
        advection = case.transport.advection
        bounded = advection == "sharp" or (
            recipe.gamma < 1 and advection != "galerkin" and case.transport.nonnegative is not False
        )
        layout = choose_layout(problem.operators, recipe.gamma * self._dt)
        self._stepping = Stepping(case, self.equation, covariance, kind, self._dt, layout, bounded)
        self._engines: dict[int, tuple[Sequence[Period], Engine]] = {}
        first = next(problem.first.periods(steps))
        self._engine_for(first, self._stepping)
        self.width, self.budget = self._kind.width, first[problem.carrier].budget

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._engines:
            self._engines.popitem()[1][1].destroy()

    def _engine_for(self, periods: Sequence[Period], stepping: Stepping) -> Engine:
        """The newest engine makes way when there are too many, as periods come round in the same order."""
        key = id(periods[self._problem.carrier].operators)
        if key not in self._engines:
            unknowns = len(periods) * self._problem.domain.size
            if len(self._engines) >= (1 if self._problem.varies else min(_KEPT_ENGINES, 1 + _KEPT_NODES // unknowns)):
                self._engines.popitem()[1][1].destroy()
            operators, watched = [one.operators for one in periods], [one.budget.watched for one in periods]
            self._engines[key] = periods, self._kind(stepping, operators, watched)
        engine = self._engines[key][1]
        engine.adopt(stepping)
        return engine

    def _stepping_of(self, sample: Realisation) -> Stepping:
        if not self._draws:
            return self._stepping
        covariance = sample_covariance(self._covariance, self._problem, sample.case)
        equation = Equation(self._problem, sample)
        return replace(self._stepping, case=sample.case, equation=equation, covariance=covariance)

    def _noise(self, stepping: Stepping, sample: int, finest: int | None) -> Iterator[Array | None]:
        case, covariance, terms = stepping.case, stepping.covariance, range(len(stepping.equation.noises))
        if covariance is None or not terms:
            return repeat(None)
        path = partial(increments, case.ensemble.seed or 0, sample, covariance.size, case.time.end, self._steps, finest)
        every = zip(*(covariance.along(path(term)) for term in terms))
        return (dw[0][None] if len(dw) == 1 else np.array(dw) for dw in every)

    def _begin(self, sample: Realisation, equation: Equation) -> PathSummary:
        low, high = sample.state.min(axis=1), sample.state.max(axis=1)
        nonnegative = equation.nonnegative and bool(low.min() >= 0)
        floor, ceiling = np.full(len(low), 0.0 if nonnegative else -np.inf), np.full(len(low), np.inf)
        lowest, highest = floor.copy(), ceiling.copy()
        for species in range(len(low)) if self._stepping.bounded else ():
            if not sample.solutes[species].mobile:  # it has no neighbour to settle with
                continue
            least, greatest = sample.data_range(species)
            floor[species], ceiling[species] = min(low[species], least), max(high[species], greatest)
            for side, bound, limit in ((1, floor[species], lowest), (-1, ceiling[species], highest)):
                if np.isfinite(bound) and bound != limit[species] and equation.is_own_barrier(bound, side, species):
                    limit[species] = bound
        return PathSummary(low, high, floor, ceiling, lowest, highest, nonnegative)

    def run(
        self, samples: Sequence[int], watch: Watch, tick: Callable[[float], None], finest: int | None = None
    ) -> list[Trajectory]:
        """The paths of up to `width` samples.

        Args:
            samples: Their numbers.
            watch: What to record.
            tick: Called before each step with the fraction done. It may raise to stop.
            finest: The step count of the Brownian path, if finer than this integrator's.
        """
        try:
            return self._run(samples, watch, tick, finest)
        except InputError as error:
            if not self._problem.case.distributions():
                raise
            first = self._problem.first
            (path,) = Recorder(watch, samples, [first.state], [self._begin(first, self.equation)]).paths
            path.failure = self._failure(samples[0], error)
            return [path]

    def refusal(self, sample: int) -> Failure | None:
        """The failure of a sample whose draws break a rule before its first step."""
        if self._problem.case.distributions():
            try:
                Equation(self._problem, self._problem.realisation(sample))
            except InputError as error:
                return self._failure(sample, error)
        return None

    def _failure(self, sample: int, error: InputError) -> Failure:
        draws = ", ".join(f"{name} = {value:.6g}" for name, value in self._problem.parameters(sample).items())
        return {"sample": int(sample), "time": 0.0, "cause": f"it draws {draws}, and {error}".rstrip(".")}

    def _run(
        self, samples: Sequence[int], watch: Watch, tick: Callable[[float], None], finest: int | None
    ) -> list[Trajectory]:
        realisations = [self._problem.realisation(sample) for sample in samples]
        leader = realisations[0]  # samples that run side by side share all but their initial values and their noise
        stepping = self._stepping_of(leader)
        states = [one.state for one in realisations]
        summaries = [self._begin(one, stepping.equation) for one in realisations]
        recorder = Recorder(watch, samples, states, summaries)
        noises = {lane: self._noise(stepping, sample, finest) for lane, sample in enumerate(samples)}

        def fail(failures: dict[int, str], step: int) -> None:
            for lane, cause in failures.items():
                recorder.paths[lane].failure = {"sample": int(samples[lane]), "time": step * self._dt, "cause": cause}
                del noises[lane]

        fail({lane: cause for lane, path in enumerate(summaries) if (cause := _fault_at_start(leader.case, path))}, 0)
        with np.errstate(all="ignore"):
            for periods in leader.periods(self._steps):
                engine, period = self._engine_for(periods, stepping), periods[0]
                engine.start(states, summaries)
                if period.steps.start == 0:
                    recorder.record(0, engine, noises)
                for step in period.steps:
                    if not noises:
                        return recorder.paths
                    tick(step / self._steps)
                    fail(engine.step(step * self._dt, {lane: next(dw) for lane, dw in noises.items()}), step + 1)
                    recorder.record(step + 1, engine, noises)
                ends = engine.states()
                sorption = stepping.equation.chemistry([one.operators for one in periods]).sorption
                for lane in noises:
                    start, states[lane] = states[lane], ends[:, :, lane].copy()
                    totals = sorption.total(start), sorption.total(states[lane])
                    recorder.add_budget(lane, self._problem.budget_terms(periods, *totals, engine.sums(lane)))
        for path in recorder.paths:
            if path.summary.budgeted_steps != self._steps:  # a user's scheme may keep no budget
                path.budget = None
        return recorder.paths


def _fault_at_start(case: Case, path: PathSummary) -> str | None:
    if case.transport.nonnegative and not path.nonnegative:
        return f"the initial u = {path.low.min():.6g} is below 0, which transport.nonnegative forbids"
    return range_failure(path.low.min(), path.high.max(), case.transport.valid_range)


def _scheme_obstacle(case: Case, scheme: SchemeClass) -> str | None:
    if len(case.species) > 1 and issubclass(scheme, Scheme):
        return "it is written for one species, and cannot take a network"
    if len(case.species) > 1 and recipe_of(scheme).milstein:
        return "Milstein's term for a network needs the iterated integrals of its Wiener processes"
    if scheme is Sers and any(isotherms(case)):
        return "its exponential needs a storage that is linear in u, so it cannot take an isotherm"
    return None


def batched_obstacle(problem: Discretisation) -> str | None:
    """Why the batched engine cannot run a case, if it cannot."""
    return BatchedEngine.obstacle(problem, scheme_class(problem.case.time.scheme))
