"""The work of a multilevel run: run both halves of each pair, and add their difference to its term.

In a tally, the entries of a term begin with its name:

    field     for each species, the moments of `features` at the nodes and along the edges of the term's own mesh
    probes    the moments of the curves, at the finest level's times
    budget    the sum of the mass budgets
    half0     the moments of the final state of a pair's fine half; half1 has the coarse half's
    seconds   the CPU time
    failures_atD   the count of samples that failed at depth D

A row of `answers` has the drawn parameters, the quantities, and the quantities of the coarse half if there is one.
The solver's work and the extremes are entered as in a plain run, for the samples on the case's own mesh.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial

import numpy as np

from ...engines.integrator import Integrator
from ...engines.trajectory import Trajectory
from ...runtime.arrays import Array, Sparse
from ...schemes.failure import Failure
from ...space.budget import imbalance
from ..columns import Column, species_columns
from ..moments import SquareMoments, nearest_zero
from ..sampling import Batch, Sampling, enter_work
from ..tally import Tally
from .hierarchy import Level, Term, on_coarse_level, term_cost

_CHUNK = 100_000  # values that are worked on at once, so that temporaries stay small


def feature_names(column: Column) -> list[str]:
    """The functions of a path whose means are estimated at every node."""
    names = ["mean", "square", *(f"exceedance_{threshold!r}" for threshold in column.thresholds)]
    if column.thresholds:
        names += ["peak_mean", *(f"ever_exceedance_{threshold!r}" for threshold in column.thresholds)]
    return names


def _features(batch: Batch, lanes: list[int], column: Column, frames: slice, u: Array, origins: Array) -> Array:
    """Their values, with shape (lanes, frames, features, nodes). `u` has those lanes and frames of the batch."""
    features = [u, np.square(u - origins[:, None]), *(u > threshold for threshold in column.thresholds)]
    if column.thresholds:
        peak = batch.peaks[column.name].frames[lanes, frames]
        features += [peak, *(peak > threshold for threshold in column.thresholds)]
    return np.stack(features, axis=2)


def _along_nodes(matrix: Sparse, values: Array) -> Array:
    """A matrix applied to the last axis."""
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)


def failed_at(term: Term, depth: int, tally: Tally) -> bool:
    """Whether a sample of a term has failed on a coarse level, and on no finer one."""
    return f"{term.name}/failures_at{depth}" in tally.sums


class LevelSampling:
    """Runs the samples of any term. `finest` runs those on the case's own mesh, and `stack` frees the solvers."""

    def __init__(self, levels: list[Level], finest: Sampling, stack: ExitStack) -> None:
        self._levels, self._stack, self._case = levels, stack, levels[0].problem.case
        self._columns = species_columns(self._case)
        self._samplings = {(0, False): finest}
        self.width, self.scales = finest.width, [level.scale for level in levels]

    def _sampling(self, depth: int, coupled: bool) -> Sampling:
        level = self._levels[depth]
        key = depth, coupled and level.noise is not None
        if key not in self._samplings:
            noise, steps = level.coupled_noise if coupled else level.noise, level.scale.steps
            integrator = self._stack.enter_context(Integrator(level.problem, noise, self._case.time.scheme, steps))
            self._samplings[key] = Sampling(level.problem, integrator, level.watch, lambda _: None)
        return self._samplings[key]

    def _context(self, depth: int) -> AbstractContextManager[None]:
        return on_coarse_level(self._case, depth) if depth else nullcontext()

    def __call__(self, term: Term, samples: Sequence[int], tick: Callable[[float], None]) -> Callable[[Tally], None]:
        """Run up to `width` samples of a term. Returns what enters them in a tally."""
        start, halves, done = time.process_time(), [], 0.0
        whole = term_cost(self.scales, term)
        for depth in range(term.depth, term.depth + 1 + term.paired):
            share = self._levels[depth].scale.cost / whole
            with self._context(depth):
                sampling = self._sampling(depth, depth > term.depth)
                halves.append(sampling.run(samples, partial(_part_of, tick, done, share)))
            done += share
        return partial(self._enter, term, halves, start)

    def _enter(self, term: Term, halves: list[Batch], start: float, tally: Tally) -> None:
        lanes = []
        for lane, paths in enumerate(zip(*(half.paths for half in halves))):
            sample = paths[0].sample
            tally.done.add(sample)
            if failures := [(depth, path.failure) for depth, path in enumerate(paths, term.depth) if path.failure]:
                self._enter_failure(term, *failures[0], tally)
                continue
            lanes.append(lane)
            self._enter_paths(term, paths, tally)
            row, count = halves[0].answers[sample], len(self._case.quantities)
            if count or (row and term.depth == 0):
                coarse = halves[1].answers[sample][len(row) - count :] if term.paired else [0.0] * count
                tally.answers[sample] = np.array([*row, *coarse])
        for column in self._columns if lanes else ():
            tally.merge_moments(f"{term.name}/{column.prefix}field", self._field_moments(term, halves, lanes, column))
        halves.clear()
        tally.add_sum(f"{term.name}/seconds", time.process_time() - start)

    def _enter_failure(self, term: Term, depth: int, failure: Failure, tally: Tally) -> None:
        """Draws that break a rule are the case's fault, unless a finer mesh took the same draws."""
        if depth > term.depth or (depth and not failure["cause"].startswith("it draws")):
            tally.add_sum(f"{term.name}/failures_at{depth}", 1)
            failure["cause"] += f", on the level that is {2**depth} times coarser than the case"
        tally.failed.append(failure)

    def _enter_paths(self, term: Term, paths: Sequence[Trajectory], tally: Tally) -> None:
        if term.depth == 0:
            enter_work(paths[0], tally)
        for half, path in enumerate(paths if term.paired else ()):
            tally.add_moments(f"{term.name}/half{half}", path.frames[-1:])
        if paths[0].curves.size:
            curves = [self._at_finest_times(path.curves, depth) for depth, path in enumerate(paths, term.depth)]
            tally.add_moments(f"{term.name}/probes", curves[0] - sum(curves[1:]))
        for sign, path in zip((1, -1), paths):
            if path.budget is not None:
                tally.add_sum(f"{term.name}/budget", sign * path.budget)
                tally.add_maximum(f"{term.name}/imbalance", imbalance(path.budget))

    def _at_finest_times(self, curves: Array, depth: int) -> Array:
        wanted, own = self._levels[0].watch.probe_steps, self._levels[depth].watch.probe_steps
        assert wanted is not None and own is not None
        places = np.interp(wanted / 2**depth, own, np.arange(len(own)))
        before = np.minimum(places.astype(int), len(own) - 2)
        return curves[before] + (places - before)[:, None] * (curves[before + 1] - curves[before])

    def _field_moments(self, term: Term, halves: list[Batch], lanes: list[int], column: Column) -> SquareMoments:
        """Of shape (frames, features, nodes and edges)."""
        level = self._levels[term.depth]
        with_edges = level.scale.to_finest.with_edges
        shape = len(level.watch.frame_steps), len(feature_names(column)), with_edges.shape[0]
        mean, squares, products = np.empty(shape), np.zeros(shape), np.zeros(shape[::2])
        origins, constant = np.empty(shape[0]), with_edges @ np.full(with_edges.shape[1], float(not term.paired))
        step = max(1, _CHUNK // (len(lanes) * shape[1] * with_edges.shape[1]))
        for frames in (slice(start, start + step) for start in range(0, shape[0], step)):
            states = [np.array([column.of(half.paths[lane].frames[frames]) for lane in lanes]) for half in halves]
            origins[frames] = nearest_zero(states[0], axis=(0, 2))
            values, *coarse = (
                _features(half, lanes, column, frames, u, origins[frames]) for half, u in zip(halves, states)
            )
            if term.paired:
                values -= _along_nodes(self._levels[term.depth + 1].to_finer, coarse[0])
            centre = values.mean(axis=0)
            mean[frames] = _along_nodes(with_edges, centre)
            if len(lanes) > 1:
                deviations = _along_nodes(with_edges, np.moveaxis(values - centre, 0, 2))
                squares[frames] = np.einsum("tfln,tfln->tfn", deviations, deviations)
                products[frames] = np.einsum("tln,tln->tn", deviations[:, 0], deviations[:, 1])
        return SquareMoments(len(lanes), mean, squares, products, origins, constant)


def _part_of(tick: Callable[[float], None], done: float, share: float, fraction: float) -> None:
    tick(done + share * fraction)
