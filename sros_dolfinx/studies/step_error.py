"""The error that the time step causes, from pilot samples that follow one Brownian path at two steps."""

import math
from collections.abc import Sequence

import numpy as np

from ..engines.integrator import Integrator
from ..engines.trajectory import Trajectory, Watch, spaced_steps
from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices, Mask
from ..runtime.errors import bad, collect_notices
from ..schemes.catalogue import scheme_class
from ..schemes.equation import Equation
from ..schemes.failure import describe_failure
from ..schemes.scheme import recipe_of
from ..space.discretisation import Discretisation
from .resolution import resolving_steps

_TIMES = 16  # paths are compared at so many times at most
_FADED = 0.01  # an end state smaller than this fraction of the path's largest is measured against that fraction
_BACKGROUND = 0.05  # a species that varies by less than this fraction of its size is measured by its variation
_ROUNDING = 1e-8
_PILOTS = 4
_MARGIN = 0.8
_MOST_STEPS = 2**20


def compared_frames(frame_steps: Indices) -> Indices:
    """Which of a run's frames are compared."""
    return spaced_steps(_TIMES, len(frame_steps) - 1)


class Pilot:
    """Runs single samples with the PETSc engine, as a batch would cost several samples."""

    def __init__(self, problem: Discretisation, covariance: Covariance | None) -> None:
        self._problem, self._covariance = problem, covariance
        self._equation = Equation(problem)
        self._weights = problem.domain.lump()
        order = 1 if covariance else recipe_of(scheme_class(problem.case.time.scheme)).order
        self._ratio = 2.0**-order  # what halving the step does to the error

    def paths(self, samples: Sequence[int], steps: int, frame_steps: Indices) -> list[Trajectory]:
        """Their states after the given numbers of steps."""
        scheme = self._problem.case.time.scheme
        with collect_notices(), Integrator(self._problem, self._covariance, scheme, steps, "petsc") as integrator:
            return [integrator.run([sample], Watch(frame_steps), lambda _: None)[0] for sample in samples]

    def _squares(self, paths: Sequence[Array]) -> Array:
        """The squared L² norm for each time and species, summed over the paths."""
        return np.sum([path.reshape(len(path), -1, len(self._weights)) ** 2 @ self._weights for path in paths], axis=0)

    def _signal(self, path: Array) -> Array:
        """A path less the background of each species that has a large one."""
        states = path.reshape(len(path), -1, len(self._weights))
        flat = np.ptp(states, axis=(0, 2)) < _BACKGROUND * np.abs(states).max(axis=(0, 2))
        return states - (flat * np.median(states[0], axis=1))[:, None]

    def _present(self, sizes: Array) -> Mask:
        """The species that count. One that nothing supplies, and that is used up as it is made, is only rounding."""
        problem, least = self._problem, np.zeros(len(sizes))
        for reaction in self._equation.reactions:
            gains = {species: float(np.abs(gain).max()) for species, gain in reaction.change.items()}
            extent = max(1e-6 * sizes.max(), *(sizes[species] / gain for species, gain in gains.items()))
            for species, gain in gains.items():
                if not problem.state(0)[species].any() and problem.data_range(species)[1] <= 0:
                    least[species] = max(least[species], _ROUNDING * gain * extent)
        return sizes > (least if len(sizes) > 1 else 0)

    def difference(self, coarse: Sequence[Array], fine: Sequence[Array]) -> float:
        """The relative L² difference at the end or over the whole run, whichever is larger, of the worst species."""
        errors, sizes = (
            self._squares([a - b for a, b in zip(coarse, fine)]),
            self._squares(list(map(self._signal, fine))),
        )
        floor = np.maximum(_FADED**2 * sizes.max(axis=0), _ROUNDING**2 * self._squares(fine).max(axis=0))
        present = self._present(np.sqrt(sizes.max(axis=0)))
        at_end = errors[-1, present] / np.maximum(sizes[-1], floor)[present]
        overall = (
            errors[1:, present].sum(axis=0) / np.maximum(sizes[1:].sum(axis=0), np.maximum(floor, sizes[0]))[present]
        )
        return math.sqrt(np.maximum(at_end, overall).max(initial=0.0))

    def step_error(self, sample: int, frame_steps: Indices, frames: Array | None) -> float | str:
        """The error of a sample at the case's step, or why it is not known. `frames` saves running it again."""
        steps = self._problem.case.time.steps
        (fine,) = self.paths([sample], 2 * steps, 2 * frame_steps)
        if fine.failure:
            return describe_failure(fine.failure)
        if frames is None:
            (coarse,) = self.paths([sample], steps, frame_steps)
            if coarse.failure:
                return describe_failure(coarse.failure)
            frames = coarse.frames
        return self.difference([frames], [fine.frames]) / (1 - self._ratio)

    def choose_steps(self, tolerance: float) -> tuple[int, float]:
        """The first count, doubling from the number of frames, whose error is within the tolerance; and that error."""
        frames = self._problem.case.output.frames
        steps = frames if frames <= 4 * _TIMES else _TIMES
        while steps < _TIMES // 2:
            steps *= 2
        steps = resolving_steps(self._problem, self._equation, steps)[0]
        samples, frame_steps = range(_PILOTS if self._problem.random else 1), spaced_steps(_TIMES, steps)
        coarse, previous = self.paths(samples, steps, frame_steps), math.inf
        while True:
            frame_steps = 2 * frame_steps
            fine = self.paths(samples, 2 * steps, frame_steps)
            if any(path.failure and path.reached for path in (*coarse, *fine)) and steps < 1024:
                steps, coarse = 2 * steps, fine
                continue
            pairs = [(a.frames, b.frames) for a, b in zip(coarse, fine) if not (a.failure or b.failure)]
            if not pairs:
                failure = next(path.failure for path in (*fine, *coarse) if path.failure)
                cause = f"the pilot samples fail even in {2 * steps:,} steps: {describe_failure(failure)}."
                raise bad("time.tolerance", tolerance, cause)
            difference = self.difference(*zip(*pairs))
            # Before the error falls at its full order, a difference understates it.
            ratio = min(max(difference / previous, self._ratio, 0.5 * math.isinf(previous)), 0.8) if previous else 0.5
            if (error := difference / (1 - ratio)) <= _MARGIN * tolerance:
                return steps, error
            needed = steps * (error / tolerance) ** (1 / -math.log2(self._ratio))
            if steps >= 256 and needed > _MOST_STEPS:
                cause = f"the error is {error:.2g} in {steps:,} steps, so this needs over a million. "
                raise bad("time.tolerance", tolerance, cause + 'Raise it, or try time.scheme = "sros2".')
            steps, coarse, previous = 2 * steps, fine, difference
