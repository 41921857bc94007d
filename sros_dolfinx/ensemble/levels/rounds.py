"""Runs the samples of a multilevel estimate over the ranks, in rounds, until it is accurate enough."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import batched, takewhile
from typing import Protocol

from ...model.case import Case
from ...runtime.errors import notice
from ...runtime.tables import Table
from ..schedule import Schedule, require_cap
from ..tally import Tally
from ..team import Team
from .estimate import Estimate
from .hierarchy import NUMBERS, PILOT, Term, pair_terms, term_cost, terms_down_to
from .plan import Plan, choose_base, target_misses, whole_blocks
from .sampling import LevelSampling, failed_at


class Meter(Protocol):
    """Shows how many samples are done."""

    def start(self, done: int, total: int) -> None:
        """Begin a new count."""

    def progress(self, done: float) -> None:
        """Move it on."""


def is_starved(term: Term, tally: Tally) -> bool:
    """Whether so many of a term's samples have failed that it has no variance."""
    counts = (one.count for name, one in tally.moments.items() if name.startswith(f"{term.name}/"))
    return next(counts, 0) < 2


def is_unsound(pair: Term, tally: Tally) -> bool:
    """Whether a pair's coarse level fails samples that a finer one completes, which would bias the sum."""
    return is_starved(pair, tally) or failed_at(pair, pair.depth + 1, tally)


class Rounds:
    """Each plan is recorded before its round begins, so a resumed run goes on with the same counts.

    Args:
        meter: Counts the pilot's pairs, and then the samples on the coarsest level.
        record: Keeps a plan for a resume. Only rank 0 calls it.
    """

    def __init__(
        self,
        case: Case,
        team: Team,
        schedule: Schedule,
        work: LevelSampling,
        meter: Meter,
        record: Callable[[Table], None],
    ) -> None:
        self._case, self._scales, self._team, self._schedule = case, work.scales, team, schedule
        self._work, self._meter, self._record = work, meter, record
        self._begun: Counter[int] = Counter()  # by a term's first number, the count that earlier rounds have covered

    def run(self, recorded: Table | None) -> tuple[list[Term], Tally]:
        """The terms of the estimate, and the tally of all ranks. If a term `is_starved`, it is the only one given."""
        levels = len(self._scales)
        require_cap(self._case.ensemble.samples, self._held(terms_down_to(0, levels)[0]))
        terms = pair_terms(levels - 1)
        done, total = sum(min(self._held(term), PILOT) for term in terms), PILOT * len(terms)
        self._meter.start(done, total)
        pilot = self._round(terms, [PILOT] * len(terms), done, total)
        if is_starved(terms[0], pilot):
            return terms[:1], self._schedule.finish()
        plan = self._team.broadcast(Plan(**recorded) if recorded else self._first_plan(pilot))
        if plan.base < levels - 1:
            _tell_of_dropped(terms[plan.base], pilot)
        return self._climb(plan), self._schedule.finish()

    def _held(self, term: Term) -> int:
        """The count that the folder's samples of a term reach."""
        return max((sample % NUMBERS + 1 for sample in self._schedule.saved if term.holds(sample)), default=0)

    def _first_plan(self, pilot: Tally) -> Plan:
        """A folder that has lost its plan keeps the levels and the samples that it has."""
        levels = len(self._scales)
        base = next((depth for depth in range(levels) if f"base{depth}/seconds" in pilot.sums), None)
        if base is None:
            sound = list(takewhile(lambda pair: not is_unsound(pair, pilot), pair_terms(levels - 1)))
            base = choose_base(Estimate(self._case, self._scales, sound, pilot))
        *least, rung = (max(PILOT, whole_blocks(self._held(term))) for term in terms_down_to(base, levels))
        return Plan(base, rung, [0.0] * base, least)

    def _climb(self, plan: Plan) -> list[Term]:
        team, cap, terms = self._team, self._case.ensemble.samples, terms_down_to(plan.base, len(self._scales))
        done = self._held(terms[-1])
        self._meter.start(done, cap)
        while True:
            team.on_root(partial(self._record, asdict(plan)), careful=True)
            counts = plan.counts(cap)
            tally, done = self._round(terms, counts, done, counts[-1]), counts[-1]
            if starved := [term for term in terms if is_starved(term, tally)]:
                return starved[:1]
            estimate = Estimate(self._case, self._scales, terms, tally)
            misses = target_misses(estimate)
            if team.broadcast(plan.rung >= cap or (bool(misses) and max(misses.values()) < 1)):
                return terms
            plan = team.broadcast(plan.next(estimate))

    def _round(self, terms: list[Term], counts: list[int], shown: int, goal: int) -> Tally:
        """Bring each term up to its count, and the meter from `shown` to `goal`. Returns all ranks' `_at_end_time`."""
        wanted = [range(term.first + self._begun[term.first], term.first + n) for term, n in zip(terms, counts)]
        self._begun |= Counter({term.first: count for term, count in zip(terms, counts)})
        whole = sum(term_cost(self._scales, term) for term, _ in self._own_batches(terms, wanted))
        before = cost = 0.0

        def work(samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
            nonlocal before, cost
            term = next(term for term in terms if term.holds(samples[0]))
            before, cost = before + cost, term_cost(self._scales, term)
            return self._work(term, samples, tick)

        def report(_: int, fraction: float) -> None:
            self._meter.progress(shown + (goal - shown) * (before + fraction * cost) / whole)

        self._schedule.share((samples for _, samples in self._own_batches(terms, wanted)), work, report)
        self._meter.progress(goal)
        return self._team.reduce(_at_end_time(self._schedule.tally), Tally.merge)

    def _own_batches(self, terms: list[Term], wanted: list[range]) -> Iterator[tuple[Term, Sequence[int]]]:
        """This rank's part of the missing samples. Each batch goes to the rank with the least work, costliest first."""
        loads = [(0.0, rank) for rank in range(self._team.size)]
        for term, numbers in zip(terms, wanted):
            missing = (sample for sample in numbers if sample not in self._schedule.saved)
            for samples in batched(missing, self._work.width):
                load, rank = loads[0]
                heapq.heapreplace(loads, (load + term_cost(self._scales, term), rank))
                if rank == self._team.rank:
                    yield term, samples


def _tell_of_dropped(pair: Term, pilot: Tally) -> None:
    """Warn, before the long part of a run, if the coarse level of a pair was dropped for more than its cost."""
    if is_unsound(pair, pilot):
        notice(
            f"Samples failed on the level that is {2 ** (pair.depth + 1)} times coarser than the case, which would "
            "bias the statistics. That level and any coarser ones are dropped, so the run is slower."
        )
    elif pair.depth == 0:
        notice(
            "No coarser level pays in this case, because the mesh is small or a sample changes too much from one mesh "
            "to the next. All of ensemble.samples run on the case's own mesh. Remove ensemble.levels, or refine the "
            "mesh and the step."
        )


def _at_end_time(tally: Tally) -> Tally:
    """A small copy, with all that a plan needs."""
    moments = {name: one.row(-1) for name, one in tally.moments.items()}
    sums = {name: value.copy() for name, value in tally.sums.items() if not value.ndim}
    return Tally(moments=moments, sums=sums, answers=dict(tally.answers))
