"""When within a step to evaluate rates that change faster than the step."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.expressions.functions import Formula
from ..model.expressions.knots import expression_knots
from ..model.expressions.parser import parse
from ..model.expressions.signal import switch_times
from ..runtime.arrays import Array
from .kinetics import Instants

_NEAR = 1e-9  # a switch this near an end of a step, as a fraction of the step, is at that end
_CROWDED = 8  # so many knots in a step and its neighbours mark a smooth pulse that is narrower than the step
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Timing:
    """The sudden changes in time of some formulas.

    Attributes:
        switches: The times at which one of them jumps.
    """

    def __init__(self, formulas: Mapping[str, Formula], names: Sequence[str], x: Array, end: float) -> None:
        variables, none = [*map(str.lower, names), *"xyzt"], np.empty(0)
        jumps = [switch_times(formula, variables, x, end, key) for key, formula in formulas.items()]
        texts = {key: parse(text, variables) for key, text in formulas.items() if isinstance(text, str)}
        knots = [expression_knots(key, tree, x[:, :1], end).shared for key, tree in texts.items()]
        self.switches, self._knots = (np.unique(np.concatenate([none, *times])) for times in (jumps, knots))

    def _within(self, times: Array, start: float, stop: float, margin: float) -> Array:
        margin *= stop - start
        return times[slice(*np.searchsorted(times, [start + margin, stop - margin]))] if len(times) else times

    def _pulse_knots(self, start: float, stop: float) -> Array:
        crowded = len(self._within(self._knots, start, stop, -1.0)) >= _CROWDED
        return self._within(self._knots, start, stop, _NEAR) if crowded else self._knots[:0]

    def is_plain(self, start: float, stop: float) -> bool:
        """Whether a step has no switch inside it or at its ends, and no narrow pulse."""
        if not len(self.switches) + len(self._knots):
            return True
        touched = len(self._within(self.switches, start, stop, -_NEAR))
        return not touched and not len(self._pulse_knots(start, stop))

    def instants(self, t: float, start: float, stop: float) -> Instants:
        """When to evaluate the formulas for the time t of a step, so that a pulse acts for as long as it lasts."""
        if self.is_plain(start, stop):
            return [(1.0, t)]
        inside = self._within(self.switches, start, stop, _NEAR)
        edges = np.unique(np.r_[start, inside, self._pulse_knots(start, stop), stop])
        if len(edges) == 2:
            margin = 2 * _NEAR * (stop - start)
            return [(1.0, min(max(t, start + margin), stop - margin))]
        halves, middles = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
        weights, times = halves * _GAUSS_WEIGHTS / (stop - start), middles + halves * _GAUSS_POINTS
        return list(zip(weights.ravel().tolist(), times.ravel().tolist()))

    def sudden_steps(self, end: float, steps: int) -> list[int]:
        """The steps that have a switch or a knot."""
        times = np.r_[self.switches, self._knots]
        return np.unique(np.minimum(times * (steps / end), steps - 1).astype(int)).tolist()
