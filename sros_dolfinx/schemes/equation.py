"""The terms of a case's equation that act at each point, and what they say of the range of u."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..model.expressions.program import Program
from ..model.expressions.signal import switch_times
from ..runtime.arrays import Array
from ..runtime.errors import InputError, bad
from ..space.discretisation import Discretisation
from .kinetics import Instants, Kinetics, Process, Rate, SingleRate

_NEAR = 1e-9  # a switch this near an end of a step, as a fraction of the step, is at that end


class Equation:
    """The reactions and the noise of a discretised case.

    Attributes:
        noises: The terms of the noise. Each has a Wiener process of its own.
        trees: The reaction and the amplitude, each with its derivative, for a kernel to compile.
        switches: The times at which a reaction jumps.
    """

    def __init__(self, problem: Discretisation) -> None:
        self._problem, case = problem, problem.case
        self.rtol = case.solver.rtol
        self.stratonovich = bool(case.noise and case.noise.interpretation == "stratonovich")
        self._x = x = problem.operators.rule.x
        self.switches = switch_times(case.transport.reaction, "uxyzt", x, case.time.end)
        self._reaction = rate = SingleRate(problem.reaction)
        self.noises = [Process(SingleRate(problem.amplitude), {0: 1.0})] if problem.amplitude else []
        self.trees = [(law and law.trees) or (0.0, 0.0) for law in (problem.reaction, problem.amplitude)]
        exhausts = not (rate.linear and self._reactions_stop_at(0.0, 1))
        self.kinetics = Kinetics([Process(rate, {0: -1.0}, exhausts)], x, 1)

    def instants(self, t: float, start: float, stop: float) -> Instants:
        """When to evaluate the reactions for the time t of a step, so that a pulse acts for as long as it lasts."""
        if not len(touching := self.switches_in(start, stop)):
            return [(1.0, t)]
        margin = _NEAR * (stop - start)
        edges = np.r_[start, touching[(touching > start + margin) & (touching < stop - margin)], stop]
        if len(edges) == 2:
            return [(1.0, min(max(t, start + 2 * margin), stop - 2 * margin))]
        return list(zip((np.diff(edges) / (stop - start)).tolist(), ((edges[1:] + edges[:-1]) / 2).tolist()))

    def switches_in(self, start: float, stop: float) -> Array:
        """The switches in a step, or at its ends."""
        if not len(self.switches):
            return self.switches
        margin = _NEAR * (stop - start)
        return self.switches[slice(*np.searchsorted(self.switches, [start - margin, stop + margin]))]

    @cached_property
    def _test_times(self) -> list[float]:
        problem = self._problem
        laws = filter(None, (problem.reaction, problem.amplitude))
        if all(law.trees and "t" not in Program(law.trees).variables for law in laws):
            return [0.0]
        edges = np.r_[0, self.switches[:64], problem.case.time.end]
        return np.r_[np.linspace(0, edges[-1], 33), (edges[1:] + edges[:-1]) / 2].tolist()

    def _values(self, rate: Rate, level: float) -> Iterator[Array]:
        for t in self._test_times:
            try:
                values = rate(self._x, t, np.full((1, self._x.shape[1]), level))
                if np.isnan(values).any() and level == 0:  # the limit of u log u, say
                    values = np.round(rate(self._x, t, np.full((1, self._x.shape[1]), 1e-200)), 50)
            except InputError:  # a function may refuse values that no path reaches
                values = np.full(1, np.nan)
            yield values

    def _reactions_stop_at(self, level: float, side: int) -> bool:
        return all((side * values <= 0).all() for values in self._values(self._reaction, level))

    def _noise_stops_at(self, level: float) -> bool:
        return not any(values.any() for noise in self.noises for values in self._values(noise.rate, level))

    def is_barrier(self, level: float, side: int) -> bool:
        """Whether reaction and noise cannot take u across a level, from above (`side` = 1) or from below (−1)."""
        return self._reactions_stop_at(level, side) and self._noise_stops_at(level)

    @cached_property
    def nonnegative(self) -> bool:
        """Whether a sample that starts at 0 or more is kept so.

        Raises:
            InputError: The case asks for that, and its equation takes u below 0.
        """
        problem, transport = self._problem, self._problem.case.transport
        if transport.nonnegative is None:
            return transport.advection != "galerkin" and problem.data_range()[0] >= 0 and self.is_barrier(0.0, 1)
        if not transport.nonnegative:
            return False
        for cause, holds in (
            ("the initial value is below 0 in places", problem.initial(0).min() < 0),
            ("a boundary or a source takes u below 0", problem.data_range()[0] < 0),
            ("noise.amplitude is not 0 at u = 0, so the noise takes u below 0", not self._noise_stops_at(0.0)),
        ):
            if holds:
                raise bad("transport.nonnegative", True, f"{cause}. Change that, or remove this key.")
        return True
