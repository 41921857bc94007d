"""Values at some points as a function of time, with their means over steps."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...runtime.arrays import Array, Indices, place
from ...runtime.errors import bad, notice
from .functions import Formula, Law, SpaceTime, argument_count
from .knots import ROUNDING, Knots, distinct_points, expression_knots, sampled_knots, strictly_inside
from .parser import parse
from .program import Program

_TOLERANCE = 1e-10  # on the coarser Gauss rule, relative to the integral of the size
_MOST_PIECES = 20_000
_CHUNK = 500_000  # values evaluated at once
_CACHE_BYTES = 2**24


def _gauss_pair() -> tuple[Array, Array]:
    """The nodes on [0, 1] of two Gauss rules, and the weights of each in a row."""
    (fine, fine_weights), (coarse, coarse_weights) = (np.polynomial.legendre.leggauss(count) for count in (8, 5))
    weights = np.array([np.r_[fine_weights, 0 * coarse], np.r_[0 * fine, coarse_weights]])
    return (np.r_[fine, coarse] + 1) / 2, weights / 2


_NODES, _WEIGHTS = _gauss_pair()


class Signal:
    """Values at some points from t = 0 to `end`. The functions below make one.

    Args:
        key: What messages call it.
        evaluate: From times in one column, or in a column for each distinct point, to the values at those points.
        places: For each point, the distinct point that has its values.
        knots: Those of the distinct points, or None if the values do not depend on time.
        end: The last time.

    Attributes:
        steady: Whether the values do not depend on time.
    """

    def __init__(
        self, key: str, evaluate: Callable[[Array], Array], places: Indices, knots: Knots | None, end: float
    ) -> None:
        self._key, self._evaluate, self._places, self._end = key, evaluate, places, end
        self.steady, self._knots = knots is None, knots or Knots()
        self._first = evaluate(np.zeros((1, 1)))[0]
        self._cache: dict[tuple[float, ...], Array] = {}

    def before(self, t: float) -> Array:
        """The values just before t, or at the start for t = 0."""
        if self.steady or t == 0:
            return self._first[self._places]
        return self._cached(self._before, t)

    def mean(self, start: float, stop: float) -> Array:
        """The means between two times."""
        if self.steady or stop <= start:
            return self.before(stop)
        return self._cached(self._mean, start, stop)

    def jumps(self, start: float, stop: float) -> bool:
        """Whether a value may jump between two times, and not just at one of them."""
        first, last = self._knots.jumps.searchsorted(strictly_inside(start, stop))
        return bool(first < last)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest value at each point, from samples in every piece and round the peaks."""
        if self.steady:
            return self.before(0.0), self.before(0.0)
        edges = self._knots.edges(0.0, self._end, len(self._first))
        near_edges = [edges[:-1] + share * np.diff(edges, axis=0) for share in (1e-9, 0.5, 1 - 1e-9)]
        scattered = np.r_[0, np.arange(1024) * (np.sqrt(5) - 1) / 2 % 1, 1] * self._end  # no period aliases these
        times = np.vstack([*near_edges, np.broadcast_to(scattered[:, None], (len(scattered), edges.shape[1]))])
        return -self._greatest(times, -1.0)[self._places], self._greatest(times, 1.0)[self._places]

    def _greatest(self, times: Array, sign: float) -> Array:
        """The greatest of sign × value at each distinct point."""
        greatest, peak = sign * self._first, 0.0
        offsets = self._end * np.outer([-1, 1], np.geomspace(1e-12, 1 / 256, 40)).ravel()
        for _ in range(10):
            for rows in self._chunks(len(times), 1):
                values = sign * self._evaluate(times[rows])
                if values.max() > greatest.max():
                    peak = np.broadcast_to(times[rows], values.shape).flat[values.argmax()]
                greatest = np.maximum(greatest, values.max(axis=0))
            times = np.clip(peak + offsets, 0, self._end)[:, None]
        return greatest

    def _cached(self, function: Callable[..., Array], *times: float) -> Array:
        """Every sample asks for the same times in the same order, so a full cache keeps what it has."""
        values = self._cache.get(times)
        if values is None:
            values = function(*times)
            if len(self._cache) * (values.nbytes + 300) < _CACHE_BYTES:
                self._cache[times] = values
        return values[self._places]

    def _before(self, t: float) -> Array:
        first, last = self._knots.jumps.searchsorted([t - ROUNDING * t, t + ROUNDING * t])
        at_jump = first < last or t >= self._end * (1 - ROUNDING)  # no jump is looked for beyond the end
        return self._evaluate(np.array([[t - 2 * ROUNDING * t if at_jump else t]]))[0]

    def _chunks(self, rows: int, per_row: int) -> list[slice]:
        size = max(_CHUNK // (per_row * len(self._first)), 1)
        return [slice(first, first + size) for first in range(0, rows, size)]

    def _mean(self, start: float, stop: float) -> Array:
        """Gauss quadrature between the knots. A piece is halved until two rules agree on it."""
        self._before(stop)  # refuses a pole at the step's end
        edges = self._knots.edges(start, stop, len(self._first))
        starts, widths = edges[:-1], np.diff(edges, axis=0)
        total, size = np.zeros(len(self._first)), 0.0
        while True:
            parts = [self._integrals(starts[rows], widths[rows]) for rows in self._chunks(len(starts), len(_NODES))]
            integrals, errors, sizes = (np.concatenate(part) for part in zip(*parts))
            whole = size + sizes.sum()
            rough = errors > _TOLERANCE * whole + self._negligible
            if not rough.any() or rough.sum() > _MOST_PIECES or widths[rough].max() < 1e-12 * stop:
                break
            total += integrals[~rough].sum(axis=0)
            size += sizes[~rough].sum()
            starts, halves = starts[rough], widths[rough] / 2
            starts, widths = np.vstack([starts, starts + halves]), np.vstack([halves, halves])
        if errors[rough].sum() > 1e-4 * whole:
            notice(f"{self._key}: it has a pole or varies too fast, so its mean over a step is not accurate.")
        return (total + integrals.sum(axis=0)) / (stop - start)

    @cached_property
    def _negligible(self) -> float:
        """An error that is rounding beside the whole run's integral. The far tail of a pulse is no more exact."""
        edges = self._knots.edges(0.0, self._end, len(self._first))
        starts, widths = edges[:-1], np.diff(edges, axis=0)
        chunks = self._chunks(len(starts), len(_NODES))
        return 1e-14 * sum(float(self._integrals(starts[rows], widths[rows])[2].sum()) for rows in chunks)

    def _integrals(self, starts: Array, widths: Array) -> tuple[Array, Array, Array]:
        """For each piece: its integral at every point, the largest error of those, and the largest integral of size."""
        times = starts + _NODES[:, None, None] * widths
        values = self._evaluate(times.reshape(-1, starts.shape[1])).reshape(len(_NODES), len(starts), -1)
        fine, coarse = np.einsum("rq,qmp->rmp", _WEIGHTS, values) * widths
        sizes = np.einsum("q,qmp->mp", _WEIGHTS[0], np.abs(values)) * widths
        return fine, np.abs(fine - coarse).max(axis=1), sizes.max(axis=1)


def steady_signal(values: Array) -> Signal:
    """Values that never change."""
    return Signal("", lambda _: values[None], np.arange(len(values)), None, np.inf)


def stepped_signal(times: Array, values: Array, count: int, end: float) -> Signal:
    """The same at `count` points: each value holds from its time until the next. The first time is at most 0."""

    def evaluate(at: Array) -> Array:
        return values[times.searchsorted(at, side="right") - 1]

    changes = times[1:][np.diff(values) != 0]
    return Signal("", evaluate, np.zeros(count, dtype=int), Knots(changes, changes) if len(changes) else None, end)


def formula_signal(key: str, source: Formula, points: Array, x: Array, end: float) -> Signal:
    """A number, an expression or a Python function at some `points`, which `x` holds with shape (3, n)."""
    places: Indices
    if callable(source):
        function, places = SpaceTime(key, source), np.arange(len(points))
        knots = None if function.steady else sampled_knots(key, lambda t: function(x, t), end)

        def unchecked(times: Array) -> Array:
            return np.array([function(x, t).copy() for t in times[:, 0].tolist()])

    else:
        tree = parse(source, "xyzt") if isinstance(source, str) else float(source)
        program, (distinct, places) = Program([tree]), distinct_points(tree, x)
        knots = expression_knots(key, tree, distinct, end) if "t" in program.variables else None

        def unchecked(times: Array) -> Array:
            values = program(dict(zip("xyz", distinct)) | {"t": times})[0]
            return np.broadcast_to(values, (len(times), distinct.shape[1]))

    def evaluate(times: Array) -> Array:
        values = unchecked(times)
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            t, where = np.broadcast_to(times, values.shape)[row, column], place(points[(places == column).argmax()])
            raise bad(key, source, f"is not finite at {where}, t = {t:g}. Keep it finite wherever it holds.")
        return values

    return Signal(key, evaluate, places, knots, end)


def switch_times(
    formula: Formula, variables: Sequence[str], x: Array, end: float, key: str = "transport.reaction"
) -> Array:
    """The sorted times between 0 and `end` at which a formula may jump in t at one of the points `x`.

    Switches that depend on u are not among them. A Python function of u is sampled at u = 1.
    """
    if isinstance(formula, str):
        jumps = expression_knots(key, parse(formula, variables), x, end, only_jumps=True).jumps
    elif not callable(formula) or argument_count(formula) < 2:
        jumps = np.empty(0)
    elif "u" in variables:
        law, ones = Law(key, formula), np.ones(x.shape[1])
        jumps = sampled_knots(key, lambda t: law(x, t, ones), end).jumps
    else:
        function = SpaceTime(key, formula)
        jumps = sampled_knots(key, lambda t: function(x, t), end).jumps
    jumps = jumps[slice(*jumps.searchsorted(strictly_inside(0.0, end)))]
    return jumps[np.diff(jumps, prepend=-np.inf) > ROUNDING * jumps]
