"""The work of a convergence study: every level and scheme on one sample's Brownian path."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..engines.integrator import Integrator
from ..engines.trajectory import Trajectory, Watch
from ..ensemble.tally import Tally
from ..model.case import Case
from ..model.controls import SchemeChoice
from ..model.data import Files
from ..model.expressions.functions import SpaceTime
from ..noise.covariance import Covariance
from ..noise.paths import increments
from ..noise.wiener import Coarsened, make_covariance, sample_covariance
from ..runtime.arrays import Array, Sparse
from ..runtime.errors import bad
from ..schemes.failure import Failure
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from ..space.meshes import make_domain
from ..space.quadrature import GaussRule
from ..space.refinement import prolongation
from .design import Design


@dataclass(frozen=True)
class _Level:
    problem: Discretisation
    covariance: Covariance | None
    steps: int
    prolong: Sparse | None = None  # to the reference's nodes, for a study in space


class Comparison:
    """Runs samples for `Schedule`.

    A sample's row has shape (schemes, levels + 1, 2). For each level it holds the squared L² error at the
    end time, infinite after a failure, and the CPU seconds. Last come the size of the solution, as a squared
    norm that is NaN if the reference failed, and the reference's CPU seconds. With species, the last axis goes on with
    each one's share of the squared error or size.
    """

    def __init__(self, case: Case, files: Files, domain: Domain, design: Design, stack: ExitStack) -> None:
        """`domain` is that of the finest mesh, and `stack` frees the solvers."""
        self._design, self._end, self._seed = design, case.time.end, case.ensemble.seed or 0
        finest = design.case_at(case, design.finest)
        self.finest = problem = Discretisation(finest, files, domain)
        self._top = top = _Level(problem, make_covariance(finest, problem.domain), finest.time.steps)
        self._levels = [self._level(case, files, count) for count in design.levels]

        def integrator(level: _Level, scheme: SchemeChoice) -> Integrator:
            return stack.enter_context(Integrator(level.problem, level.covariance, scheme, level.steps))

        self._integrators = [[integrator(level, scheme) for level in self._levels] for scheme in design.schemes]
        wanted = dict.fromkeys(map(design.reference_scheme, design.schemes)) if design.reference else {}
        self._references = {scheme: integrator(top, scheme) for scheme in wanted}
        self._exact = self._exact_solutions(0, {})
        self._species = len(case.species)
        self._rule = GaussRule(problem.domain, degree=4 if self._exact else 2)
        self.width = self._integrators[0][0].width
        self._total = len(wanted) * top.steps + len(design.schemes) * sum(level.steps for level in self._levels)

    def _level(self, case: Case, files: Files, count: int) -> _Level:
        top = self._top
        if self._design.axis == "steps":
            return _Level(top.problem, top.covariance, count)
        coarse = self._design.case_at(case, count)
        problem = Discretisation(coarse, files, make_domain(coarse.mesh, files.mesh))
        prolong, inside = prolongation(problem.domain, top.problem.domain)
        if not inside.all():
            fix = "Use multiples of the grid." if case.mesh.cells else "Leave out whole cells of the mesh file."
            raise bad("cells", count, f"this mesh leaves out other cells than the finest does. {fix}")
        covariance = top.covariance and Coarsened(coarse, top.covariance, top.problem.domain, problem.domain, prolong)
        return _Level(problem, covariance, top.steps, prolong)

    def _exact_solutions(self, sample: int, draws: dict[str, float]) -> list[SpaceTime]:
        """That of each species, with a sample's parameters. There are none in a study that has a reference."""
        given, problem, solutions = self._design.exact, self.finest, []
        sources = {f"exact.{name}": one for name, one in given.items()} if isinstance(given, dict) else {"exact": given}
        for key, source in sources.items():
            if isinstance(source, str):
                try:
                    source = problem.case.expression(source, "xyztw", draws, problem.placer(sample))
                except ValueError as error:
                    raise bad(key, source, str(error)) from None
            if source is not None:
                solutions.append(SpaceTime(key, source, noise=True))
        return solutions

    def __call__(self, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        design, top = self._design, self._top
        shape = (len(samples), len(design.schemes), len(self._levels) + 1, 2 + self._species)
        if refusal := self._integrators[0][0].refusal(samples[0]):  # with drawn parameters, samples run one by one
            return partial(_enter, samples, np.full(shape, np.nan), [refusal])
        starts = [self._squares(self._at_points(top.problem.initial(sample))) for sample in samples]
        taken = 0

        def run(integrator: Integrator, steps: int) -> tuple[list[Trajectory], float]:
            nonlocal taken
            start = time.process_time()
            paths = integrator.run(
                samples,
                Watch(np.array([steps])),
                lambda part: tick((taken + part * steps) / self._total),
                top.steps,
            )
            taken += steps
            return paths, (time.process_time() - start) / len(samples)

        references = {scheme: run(integrator, top.steps) for scheme, integrator in self._references.items()}
        rows = np.zeros(shape)
        squares = [0, *range(2, 2 + self._species)]
        for i, scheme in enumerate(design.schemes):
            truths: list[Array | None]
            if self._exact:
                truths = [self._exact_values(sample) for sample in samples]
            else:
                paths, rows[:, i, -1, 1] = references[design.reference_scheme(scheme)]
                truths = [None if path.failure else self._at_points(path.frames[0]) for path in paths]
            for lane, truth in enumerate(truths):
                rows[lane, i, -1, squares] = np.nan if truth is None else np.maximum(self._squares(truth), starts[lane])
            for j, level in enumerate(self._levels):
                paths, rows[:, i, j, 1] = run(self._integrators[i][j], level.steps)
                for lane, (path, truth) in enumerate(zip(paths, truths)):
                    if path.failure or truth is None:
                        rows[lane, i, j, squares] = np.inf
                    else:
                        rows[lane, i, j, squares] = self._squares(
                            self._at_points(path.frames[0], level.prolong) - truth
                        )
        failures = [
            next((paths[lane].failure for paths, _ in references.values()), None) for lane in range(len(samples))
        ]
        return partial(_enter, samples, rows, failures)

    def _at_points(self, frame: Array, prolong: Sparse | None = None) -> Array:
        """Each species at the finest mesh's quadrature points."""
        state = frame.reshape(max(self._species, 1), -1)
        return np.array([self._rule.at_points(u if prolong is None else prolong @ u) for u in state])

    def _squares(self, values: Array) -> Array:
        """The squared L² norm of all species together, and then of each if there are species."""
        each = values**2 @ self._rule.weights
        return np.r_[each.sum(), each[: self._species]]

    def _exact_values(self, sample: int) -> Array:
        """W is the Wiener process of the first term of the noise."""
        w: Array | float = 0.0
        problem = self.finest
        if covariance := sample_covariance(self._top.covariance, problem, problem.realisation(sample).case):
            motions = next(increments(self._seed, sample, covariance.size, self._end, 1, self._top.steps))
            w = self._rule.at_points(covariance(motions))
        solutions = self._exact_solutions(sample, problem.parameters(sample))
        values = np.array([exact(self._rule.x, self._end, w) for exact in solutions])
        if not np.isfinite(values).all():
            raise bad("exact", self._design.exact, "is not finite everywhere at the end time.")
        return values


def _enter(samples: Sequence[int], rows: Array, failures: list[Failure | None], tally: Tally) -> None:
    for sample, row, failure in zip(samples, rows, failures):
        tally.done.add(sample)
        if failure and np.isnan(row[:, -1, 0]).all():
            tally.failed.append(failure)
        else:
            tally.rows[sample] = row
