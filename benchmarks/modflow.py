"""The everyday ensemble beside MODFLOW 6, in CPU time per sample and in error.

mf6.py says how MODFLOW 6 is set up and timed.

Time. The contenders run in turn within each round, and a ratio is the median of the rounds' ratios. MODFLOW 6 solves
one sample per round. Our time is the process time of a whole `sros.run` over its number of samples, so it includes
the random fields, the statistics and a share of the set-up. Compiled code is cached before the first round.

Error. This is the relative L² error at the end time, at the centres of the case's cells, as a root mean square over
the first fields. The reference is the mean of two solutions with cells of half the size. One is ours, by `sros2` and
`sharp`. The other is MODFLOW's, which is of first order, so it is extrapolated as 2 u(h/2, Δt/2) − u(h, Δt).
The benchmark stops unless the two agree.

Equal error. The target is the error of MODFLOW 6 with the case's own mesh and steps. `sros2` with `sharp` takes the
mesh and steps with the least work that meet it. MODFLOW 6 is given the same choice, and may also do without XT3D.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import mf6
import numpy as np
from cases import cpu_seconds, everyday, everyday_block, spread, table
from scipy.ndimage import map_coordinates

import sros_dolfinx as sros
from sros_dolfinx.runtime.arrays import Array
from sros_dolfinx.space.meshes import make_domain

ENGINES = ("petsc", "batched")
SHARP = {"time.scheme": "sros2", "transport.advection": "sharp"}
XT3D_WORK = 6  # XT3D makes a step about this many times as slow
SET_UP_WORK = 12  # a sample's field, flow and matrices cost about this many steps of `sros2`


@dataclass(frozen=True)
class Problem:
    """A case as a function of its cells along x, its own number of those, and how many samples the errors are of."""

    case: Callable[..., sros.Case]
    cells: int
    fields: int


@dataclass(frozen=True)
class Contender:
    """MODFLOW 6 or one of our engines, with its mesh and steps."""

    problem: Problem
    program: str
    cells: int
    steps: int
    sharp: bool = False
    xt3d: bool = True

    @property
    def case(self) -> sros.Case:
        case = self.problem.case(self.cells, time__steps=self.steps).with_settings(SHARP if self.sharp else {})
        return case if self.program == "mf6" else case.with_settings({"solver.engine": self.program})

    @property
    def name(self) -> str:
        if self.program == "mf6":
            return "MODFLOW 6" if self.xt3d else "MODFLOW 6 without XT3D"
        return f"`{self.program}`" + self.sharp * ", `sros2` and `sharp`"

    @property
    def work(self) -> int:
        """A guess at the cost, to order the levels of one program."""
        steps = self.steps * (XT3D_WORK if self.xt3d else 1) if self.program == "mf6" else self.steps + SET_UP_WORK
        return int(np.prod(self.case.mesh.cells)) * steps

    def seconds(self, turn: int, samples: int) -> float:
        """CPU seconds per sample, measured afresh."""
        if self.program != "mf6":
            return cpu_seconds(self.case.with_settings({"ensemble.samples": samples}), set_up=True)
        _modflow_states[self, turn], seconds = mf6.solve(self.case, turn, self.xt3d)
        return seconds


MAP = Problem(everyday, 128, fields=2)
BLOCK = Problem(everyday_block, 40, fields=1)
_modflow_states: dict[tuple[Contender, int], Array] = {}  # by sample, so that a timed run also serves for the error


def _own_level(problem: Problem, program: str, scale: int = 1) -> Contender:
    """A program with the case's own mesh and steps, or with so many times as many."""
    cells = scale * problem.cells
    return Contender(problem, program, cells, problem.case(cells).time.steps)


@cache
def _solutions(contender: Contender) -> Array:
    """The final state at the centres of the case's own cells, a row for each field."""
    case, problem = contender.case, contender.problem
    points, fields = mf6.centres(problem.case(problem.cells)), range(problem.fields)
    if contender.program == "mf6":
        for field in fields:
            if (contender, field) not in _modflow_states:
                contender.seconds(field, 1)
        places = (points / case.mesh.size * case.mesh.cells - 0.5).T
        return np.array([map_coordinates(_modflow_states[contender, n], places, mode="reflect") for n in fields])
    domain = make_domain(case.mesh, None)
    states = [sros.run(case, sample=field, quiet=True).mean.x.array[domain.dofs] for field in fields]
    return (domain.locate(points)[0] @ np.transpose(states)).T


def _distance(states: Array, reference: Array) -> float:
    return float(np.sqrt(np.mean(((states - reference) ** 2).sum(axis=1) / (reference**2).sum(axis=1))))


@cache
def _reference(problem: Problem) -> tuple[Array, float]:
    """The mean of the two programs' refined solutions, and the gap between them."""
    coarse, fine = (_solutions(_own_level(problem, "mf6", scale)) for scale in (1, 2))
    theirs = 2 * fine - coarse
    ours = _solutions(replace(_own_level(problem, "petsc"), cells=2 * problem.cells, sharp=True))
    gap, unrefined = _distance(theirs, ours), _distance(coarse, ours)
    if not gap < unrefined / 2:
        raise RuntimeError(f"Refining took MODFLOW 6 from {unrefined:.1%} off our solution only to {gap:.1%} off.")
    return (theirs + ours) / 2, gap


def _error(contender: Contender) -> float:
    return _distance(_solutions(contender), _reference(contender.problem)[0])


def _cheapest(level: Contender, meshes: Iterable[float], steps: Iterable[float], xt3d: Iterable[bool]) -> Contender:
    """Of these multiples of a level's cells and steps, the least work that is as accurate as MODFLOW's own level."""
    target = _error(_own_level(level.problem, "mf6"))
    levels = [
        replace(level, cells=2 * round(level.cells * n / 2), steps=round(level.steps * k), xt3d=on)
        for n, k, on in product(meshes, steps, xt3d)
    ]
    for found in sorted(levels, key=lambda other: other.work):
        if _error(found) <= target:
            return found
    raise RuntimeError(f"No level of {level.name} has an error of {target:.1%}.")


def _race(contenders: list[Contender], rounds: int, samples: int) -> None:
    """Print a table. The speed-ups are over the first two contenders."""
    for contender in contenders:
        if contender.program != "mf6":
            _solutions(contender)  # this compiles what it needs
    timed = np.array([[contender.seconds(turn, samples) for contender in contenders] for turn in range(rounds)]).T
    rows = []
    for contender, own in zip(contenders, timed):
        mesh = " × ".join(map(str, contender.case.mesh.cells))
        ratios = ["" if contender.program == "mf6" else spread(peer / own, "**{}×**") for peer in timed[:2]]
        rows.append([contender.name, mesh, contender.steps, f"{_error(contender):.1%}", spread(own), *ratios])
    table("program | cells | steps | error | CPU s per sample | speed-up over row 1 | over row 2", rows)
    problem = contenders[0].problem
    print(f"\n{rounds} round(s), with {samples} samples in each of our runs. Errors are of {problem.fields} field(s).")
    print(f"The two programs' refined solutions differ by {_reference(problem)[1]:.1%}.", flush=True)


def _compare(problem: Problem, rounds: int, samples: int) -> None:
    """Both programs on the case's own level, and at equal error."""
    modflow, petsc = _own_level(problem, "mf6"), _own_level(problem, "petsc")
    tuned = _cheapest(modflow, (3 / 8, 1 / 2, 5 / 8, 3 / 4, 1), (1, 1.25, 1.5, 2), (True, False))
    sharp = _cheapest(replace(petsc, sharp=True), np.arange(6, 21) / 16, (1 / 8, 3 / 16, 1 / 4, 3 / 8), [True])
    ours = [replace(level, program=engine) for level in (petsc, sharp) for engine in ENGINES]
    _race([modflow, tuned, replace(modflow, xt3d=False), *ours], rounds, samples)
    print("Row 2 is MODFLOW's cheapest level that is as accurate as row 1.")


def in_2d(rounds: int) -> None:
    """The everyday ensemble, with its own 64 samples."""
    _compare(MAP, rounds, samples=64)


def in_3d(rounds: int) -> None:
    """Its like in 3D."""
    _compare(BLOCK, rounds, samples=32)


def at_256(rounds: int) -> None:
    """The everyday ensemble at 256² and 128 steps. Rounds are long, so there are only those that the errors need."""
    modflow = _own_level(MAP, "mf6", scale=2)
    ours = [replace(modflow, program=engine) for engine in ENGINES]
    _race([modflow, replace(modflow, cells=MAP.cells), *ours], min(rounds, MAP.fields), samples=16)
