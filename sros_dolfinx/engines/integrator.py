"""The time loop."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
from ..space.operators import Operators
from ..space.realisation import Realisation
from .batched.engine import BatchedEngine
from .engine import Cause, Engine, Lane, Stepping
from .layout import choose_layout
from .petsc.engine import PetscEngine
from .trajectory import Recorder, Trajectory, Watch

ENGINES: dict[str, type[Engine]] = {"petsc": PetscEngine, "batched": BatchedEngine}
_KEPT_NODES = 400_000  # engines for other periods of the flow are kept while their nodes add up to no more
_KEPT_ENGINES = 64


@dataclass
class _Running:
    """A sample under way, with its periods and its Wiener increments still to come."""

    sample: Realisation
    stepping: Stepping
    periods: Iterator[tuple[Period, ...]]
    noise: Iterator[Array | None]
    state: Array
    path: PathSummary
    period: tuple[Period, ...] = ()

    def enter_period(self) -> InputError | None:
        """Go on to the next period. Returns the rule that its flow breaks, if any."""
        try:
            self.period = next(self.periods)
        except InputError as error:
            return error
        return None

    def lane(self) -> Lane:
        """What an engine needs for the period."""
        operators, watched = [one.operators for one in self.period], [one.budget.watched for one in self.period]
        return Lane(self.stepping, operators, watched, self.state, self.path)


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
        layout = choose_layout(problem.operators, recipe.gamma * self._dt, problem.varies)
        self._stepping = Stepping(case, self.equation, covariance, kind, self._dt, layout, bounded)
        self._engines: dict[Operators | None, Engine] = {}
        first = next(problem.first.periods(steps))
        self._engine_for([one.operators for one in first])
        self.width, self.budget = self._kind.width, first[problem.carrier].budget

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._engines:
            self._engines.popitem()[1].destroy()

    def _engine_for(self, operators: Sequence[Operators]) -> Engine:
        """One engine serves all media that differ between samples, and otherwise each flow has its own.

        The newest engine makes way when there are too many, as periods come round in the same order.
        """
        problem = self._problem
        key = None if problem.varies else operators[problem.carrier]
        if key not in self._engines:
            if len(self._engines) >= min(_KEPT_ENGINES, 1 + _KEPT_NODES // (len(operators) * problem.domain.size)):
                self._engines.popitem()[1].destroy()
            self._engines[key] = self._kind(problem, self._stepping, operators)
        return self._engines[key]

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
        every = zip(*(map(covariance, path(term)) for term in terms))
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
        running: dict[int, _Running] = {}
        refusals: dict[int, Failure] = {}
        for lane, number in enumerate(samples):
            try:
                running[lane] = self._set_out(number, finest)
            except InputError as error:
                refusals[lane] = self._failure(number, 0, error)
        first, lanes = self._problem.first, range(len(samples))
        summaries = [running[lane].path if lane in running else self._begin(first, self.equation) for lane in lanes]
        recorder = Recorder(watch, samples, first.state.shape, summaries)
        for lane, failure in refusals.items():
            recorder.paths[lane].failure = failure
        recorder.begin({lane: one.sample for lane, one in running.items()})
        with np.errstate(all="ignore"):
            self._run(running, recorder, tick)
        for path in recorder.paths:
            if path.summary.budgeted_steps != self._steps:  # a user's scheme may keep no budget
                path.budget = None
        return recorder.paths

    def _set_out(self, number: int, finest: int | None) -> _Running:
        sample = self._problem.realisation(number)
        stepping = self._stepping_of(sample)
        path, noise = self._begin(sample, stepping.equation), self._noise(stepping, number, finest)
        return _Running(sample, stepping, sample.periods(self._steps), noise, sample.state, path)

    def refusal(self, sample: int) -> Failure | None:
        """The failure of a sample whose draws break a rule before its first step."""
        if self._problem.case.distributions():
            try:
                Equation(self._problem, self._problem.realisation(sample))
            except InputError as error:
                return self._failure(sample, 0, error)
        return None

    def _failure(self, sample: int, step: int, cause: Cause) -> Failure:
        """Data that break a rule fail the sample if it draws parameters. Otherwise they are the case's fault."""
        if isinstance(cause, InputError):
            if not self._problem.case.distributions():
                raise cause
            draws = ", ".join(f"{name} = {value:.6g}" for name, value in self._problem.parameters(sample).items())
            cause = f"it draws {draws}, and {cause}".rstrip(".")
        return {"sample": int(sample), "time": step * self._dt, "cause": cause}

    def _run(self, running: dict[int, _Running], recorder: Recorder, tick: Callable[[float], None]) -> None:
        def fail(causes: Mapping[int, Cause | None], step: int) -> None:
            for lane, cause in causes.items():
                if cause:
                    recorder.paths[lane].failure = self._failure(recorder.paths[lane].sample, step, cause)
                    del running[lane]

        fail({lane: _fault_at_start(one.stepping.case, one.path) for lane, one in running.items()}, 0)
        done = 0
        while done < self._steps:
            fail({lane: one.enter_period() for lane, one in running.items()}, done)
            if not running:
                return
            steps, lanes = _common_steps(running), {lane: one.lane() for lane, one in running.items()}
            engine = self._engine_for(next(iter(lanes.values())).operators)
            engine.start(lanes)
            if not done:
                recorder.record(0, engine, running)
            for step in steps:
                tick(step / self._steps)
                fail(engine.step(step * self._dt, {lane: next(one.noise) for lane, one in running.items()}), step + 1)
                if not running:
                    return
                recorder.record(step + 1, engine, running)
            ends, done = engine.states(), steps.stop
            for lane, one in running.items():
                start, one.state = one.state, ends[:, :, lane].copy()
                sorption = one.stepping.equation.sorption(lanes[lane].operators)
                totals = sorption.total(start), sorption.total(one.state)
                recorder.add_budget(lane, self._problem.budget_terms(one.period, *totals, engine.sums(lane)))


def _common_steps(running: Mapping[int, _Running]) -> range:
    steps, *others = {one.period[0].steps for one in running.values()}
    if others:
        cause = "its samples step together, and the drawn parameters change their flows at different times"
        raise bad("solver.engine", "batched", f'{cause}. Use "petsc".')
    return steps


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
