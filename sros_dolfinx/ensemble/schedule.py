"""Which rank runs which samples, and when the ensemble stops."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Protocol

from ..model.controls import Ensemble
from ..runtime.errors import bad
from .checkpoint import Checkpoints
from .tally import Tally
from .team import Team

TRIAL = 8  # if this many samples from the start all fail, the rest are not tried

type Runner = Callable[[Sequence[int], Callable[[float], None]], Callable[[Tally], None]]


class Work(Protocol):
    """What is done with each sample."""

    width: int

    def __call__(self, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        """Run up to `width` samples. Returns what enters them in a tally."""


def next_check(count: int) -> int:
    """The first sample count from `count` up at which the accuracy is tested: 16, 24, 32, … 128, 144, …

    The ladder is fixed, so the ensemble stops at the same sample whatever the ranks and the restarts.
    """
    rung = 16
    while rung < count:
        rung += 8 * max(1, rung // 64)
    return rung


def all_failed(tally: Tally) -> bool:
    """Whether the first samples have all failed."""
    return tally.completed == 0 or set(range(TRIAL)) <= {failure["sample"] for failure in tally.failed}


def require_cap(cap: int, reached: int) -> None:
    """Refuse to run fewer samples than a folder has."""
    if reached > cap:
        raise bad(
            "ensemble.samples", cap,
            f"the folder holds samples up to number {reached - 1}, and they cannot be taken out of its "
            f"statistics. Ask for {reached} or more, or use another folder.",
        )  # fmt: skip


class Schedule:
    """Runs the samples that a folder lacks.

    Attributes:
        tally: This rank's samples, and on rank 0 the saved ones too.
        saved: The samples that were found done, failed ones included.
        resumed: How many of those had completed.
    """

    def __init__(self, team: Team, checkpoints: Checkpoints, ensemble: Ensemble) -> None:
        self._team, self._checkpoints, self._ensemble = team, checkpoints, ensemble
        self._entering = False
        self.tally = team.each(lambda: checkpoints.load() if team.root else Tally())
        self.saved, self.resumed = team.broadcast((set(self.tally.done), self.tally.completed))

    def run(
        self, work: Work, progress: Callable[[float], None], accurate: Callable[[Tally], bool] | None = None
    ) -> Tally:
        """Run to the cap, or until `accurate` (which all ranks call together). Every rank gets the total."""
        team, cap = self._team, self._ensemble.samples
        reached = max(self.saved, default=-1) + 1
        require_cap(cap, reached)
        goal = min(cap, next_check(reached)) if accurate else cap
        stride = team.size * work.width
        start, stop = 0, min(goal, -(-TRIAL // stride) * stride)
        while True:
            self._round(work, progress, start, stop)
            if start == 0:
                failed = team.reduce([each["sample"] for each in self.tally.failed], list.extend)
                if set(range(TRIAL)) <= set(failed):
                    break
            if stop == goal:
                if goal == cap or (accurate and accurate(self.tally)):
                    break
                goal = min(cap, next_check(goal + 1))
            start, stop = stop, goal
        return self.finish()

    def finish(self) -> Tally:
        """Merge the ranks' tallies, and save the total. Every rank gets it."""
        total = self._team.reduce(self.tally, Tally.merge)
        total.failed.sort(key=lambda failure: failure["sample"])
        self._team.on_root(lambda: self._checkpoints.save(total, complete=True), careful=True)
        return total

    def _round(self, work: Work, progress: Callable[[float], None], start: int, stop: int) -> None:
        team = self._team
        known = sum(start <= sample < stop for sample in self.saved)
        missing = (sample for sample in range(start, stop) if sample not in self.saved)
        batches = iter(lambda: list(islice(missing, work.width)), [])
        turns = max(1, -(-(stop - start - known) // (work.width * team.size)))

        def report(turn: int, fraction: float) -> None:
            # Ranks keep pace, so one rank's share shows the progress of all without a message.
            progress(start + known + (stop - start - known) * (turn + fraction) / turns)

        self.share(islice(batches, team.rank, None, team.size), work, report)
        progress(stop)

    def share(self, batches: Iterable[Sequence[int]], work: Runner, report: Callable[[int, float], None]) -> None:
        """Run this rank's batches, and wait for the others. `report` gets a batch's place and the fraction done."""
        team, tally, checkpoints = self._team, self.tally, self._checkpoints

        def save() -> None:
            # Open MPI kills within a second of its SIGTERM, so a rank saves before it waits for the others.
            if team.signalled:
                checkpoints.save(tally)
            else:
                checkpoints.save_if_due(tally)

        def tick(turn: int, fraction: float) -> None:
            try:
                team.check()
            finally:
                save()
            report(turn, fraction)

        def run() -> None:
            for turn, batch in enumerate(batches):
                enter = work(batch, partial(tick, turn))
                self._entering = True
                enter(tally)
                self._entering = False

        def rescue() -> None:
            if not self._entering:  # an error there, such as lack of memory, leaves a sample half counted
                checkpoints.save(tally)

        team.each(run, careful=True, idle=save, rescue=rescue)
