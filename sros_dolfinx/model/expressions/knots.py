"""Knots: the times that cut a function of time into pieces in which no pulse can hide.

An expression's knots come from interval arithmetic, which misses nothing. A Python function can only be sampled.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from ...runtime.arrays import Array, Indices
from ...runtime.errors import notice
from .intervals import Interval, enclose
from .parser import Tree
from .program import Program

ROUNDING = 2e-14  # two times are the same if they differ by less than this fraction
_SAMPLES = 4096  # the equal spans at which a Python function is sampled
_MOST_CALLS = 200_000
_MOST_SPANS = 2_000_000
_PARTS = 4  # a span that may hold a change is cut into so many

_STEPS = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "sign", "heaviside", "floor", "ceil"}
_STEEP = {"exp", "expm1", "sinh", "cosh", "tanh", "erf", "erfc", "atan"}


class _Change(Enum):
    JUMP = auto()
    KINK = auto()
    SMOOTH = auto()


def strictly_inside(start: float, stop: float) -> tuple[float, float]:
    """The first and last time between two others that rounding cannot confuse with them."""
    return max(start * (1 + ROUNDING), 1e-24 * stop), stop * (1 - ROUNDING)


@dataclass
class Knots:
    """The knots of a function of time at some points.

    Attributes:
        jumps: The sorted times at which it may jump at some point.
        shared: The sorted knots that all points have.
        own: The sorted knots that only one point has.
        owners: The point of each of `own`.
    """

    jumps: Array = field(default_factory=lambda: np.empty(0))
    shared: Array = field(default_factory=lambda: np.empty(0))
    own: Array = field(default_factory=lambda: np.empty(0))
    owners: Indices = field(default_factory=lambda: np.empty(0, dtype=int))

    def edges(self, start: float, stop: float, count: int) -> Array:
        """The edges of the pieces between two times, in one column or in one for each of `count` points.

        Knots that are one of the two times but for rounding are left out. A point with fewer knots repeats `stop`.
        """
        inside = strictly_inside(start, stop)
        shared = np.concatenate([[start], self.shared[slice(*self.shared.searchsorted(inside))], [stop]])[:, None]
        chosen = slice(*self.own.searchsorted(inside))
        if chosen.start >= chosen.stop:
            return shared
        order = np.argsort(self.owners[chosen], kind="stable")
        owners = self.owners[chosen][order]
        rows = np.arange(len(owners)) - owners.searchsorted(owners)
        own = np.full((rows.max() + 1, count), stop)
        own[rows, owners] = self.own[chosen][order]
        return np.sort(np.vstack([np.broadcast_to(shared, (len(shared), count)), own]), axis=0)


def distinct_points(tree: Tree, x: Array) -> tuple[Array, Indices]:
    """The points of `x` that an expression can tell apart, and which of them stands for each point."""
    variables = Program([tree]).variables
    used = np.array([[axis in variables] for axis in "xyz"])
    points, places = np.unique(x * used, axis=1, return_inverse=True)
    return points, places.ravel()


def expression_knots(key: str, tree: Tree, x: Array, end: float, only_jumps: bool = False) -> Knots:
    """The knots of an expression at the points `x`. Its parts that depend on a concentration are passed over."""
    jumps, shared, own, owners = [np.empty(0)], [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=int)]
    for change, gauge in dict.fromkeys(_gauges(tree)):
        variables = Program([gauge]).variables
        if "t" not in variables or not variables <= set("xyzt") or (only_jumps and change is not _Change.JUMP):
            continue
        points, places = distinct_points(gauge, x)
        found, times = _search(key, change, gauge, points, end)
        if change is _Change.JUMP:
            jumps.append(times)
        if points.shape[1] == 1:
            shared.append(times)
        elif not only_jumps:
            order = np.argsort(found, kind="stable")
            each = np.split(times[order], found[order].searchsorted(np.arange(1, points.shape[1])))
            own += [each[place] for place in places]
            owners.append(np.repeat(np.arange(len(places)), [len(each[place]) for place in places]))
    times = np.concatenate(own)
    order = np.argsort(times)
    return Knots(
        np.unique(np.concatenate(jumps)), np.unique(np.concatenate(shared)), times[order], np.concatenate(owners)[order]
    )


def _gauges(tree: Tree) -> Iterator[tuple[_Change, Tree]]:
    """Expressions that show where a tree changes its form.

    That of a jump or a kink is constant between them. That of a smooth change moves by less than 1 over a span
    that is short enough for quadrature to see all that happens in it.
    """
    if not isinstance(tree, tuple):
        return
    name, a, b = tree[0], tree[1], tree[-1]
    for operand in tree[1:]:
        yield from _gauges(operand)
    if name in _STEPS:
        yield _Change.JUMP, tree
    elif name == "where" and not (isinstance(a, tuple) and a[0] in _STEPS):
        yield _Change.JUMP, ("not", a)
    elif name == "%":
        yield _Change.JUMP, ("floor", ("/", a, b))
    elif name == "atan2":
        yield _Change.JUMP, ("<", a, 0.0)
        yield _Change.SMOOTH, _magnitude(("/", a, b))
    elif name in ("abs", "min", "max"):
        yield _Change.KINK, ("<", a, 0.0 if name == "abs" else b)
    elif name in _STEEP:
        yield _Change.SMOOTH, _magnitude(a)
    elif name in ("/", "sqrt", "log", "log2", "log10"):
        yield _Change.SMOOTH, ("log", ("abs", b))
    elif name == "pow" and not (isinstance(b, float) and b in range(9)):
        yield _Change.SMOOTH, _magnitude(("*", b, ("log", ("abs", a))))


def _magnitude(tree: Tree) -> Tree:
    """Like the tree near 0, and like its logarithm far from 0."""
    return ("-", ("log1p", ("max", tree, 0.0)), ("log1p", ("max", ("neg", tree), 0.0)))


def _search(key: str, change: _Change, gauge: Tree, x: Array, end: float) -> tuple[Indices, Array]:
    """The points and times of one gauge's knots, by cutting every span over which it may change."""
    smooth = change is _Change.SMOOTH
    points = np.arange(x.shape[1])
    starts, stops = np.zeros(len(points)), np.full(len(points), float(end))
    found, times = [points[:0]], [starts[:0]]

    def bounds(first: Array, last: Array) -> Interval:
        place = {axis: Interval(row[points], row[points]) for axis, row in zip("xyz", x)}
        return enclose(gauge, place | {"t": Interval(first, last)})

    while len(points):
        low, high = bounds(starts, stops)
        changes = high > low + smooth
        if changes.sum() * _PARTS > _MOST_SPANS:
            if smooth:
                break
            notice(f"{key}: its switches in time cannot all be found, so a short pulse may be lost. Simplify it.")
            changes = bounds(starts, starts).low != bounds(stops, stops).low
            if changes.sum() * _PARTS > _MOST_SPANS:
                break
        shortest = np.maximum(1e-12 * stops if smooth else np.spacing(starts), 1e-30 * end)
        cut = changes & (stops - starts > shortest)
        knots = ~cut if smooth else changes & ~cut
        found.append(points[knots])
        times.append(stops[knots])
        edges = np.linspace(starts[cut], stops[cut], _PARTS + 1)
        kept = edges[:-1] < edges[1:]
        points, starts, stops = np.tile(points[cut], (_PARTS, 1))[kept], edges[:-1][kept], edges[1:][kept]
    return np.concatenate(found), np.concatenate(times)


def sampled_knots(key: str, function: Callable[[float], Array], end: float) -> Knots:
    """The knots of a Python function. A pulse that falls between two of its `_SAMPLES` is not seen.

    A span is halved for as long as one half holds most of its change, as it does across a jump.
    """
    jumps, knots = [], np.linspace(0, end, _SAMPLES // 8 + 1).tolist()
    samples = ((t, np.array(function(t))) for t in np.linspace(0, end, _SAMPLES // 2 + 1).tolist())
    calls = 0
    for first, last in pairwise(samples):
        spans = [(first, last)]
        while spans and calls < _MOST_CALLS:
            (start, before), (stop, after) = left, right = spans.pop()
            t = (start + stop) / 2
            if not start < t < stop or stop < 1e-30 * end:
                jumps.append(stop)
                continue
            middle = (t, np.array(function(t)))
            calls += 1
            with np.errstate(invalid="ignore"):
                most = 0.75 * np.abs(after - before) + 1e-10 * np.abs([before, after]).max(initial=0)
                halves = [(a, b) for a, b in ((left, middle), (middle, right)) if (np.abs(b[1] - a[1]) > most).any()]
            spans += halves
            if len(halves) != 1 and (left is not first or right is not last):
                knots += [start, t, stop]
    if calls >= _MOST_CALLS:
        notice(f"{key}: the function jumps too often to follow, so a pulse may be lost. Give a schedule.")
    return Knots(np.unique(jumps), np.unique(knots + jumps))
