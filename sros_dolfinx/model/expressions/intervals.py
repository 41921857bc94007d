"""Interval arithmetic: bounds on an expression over whole spans of its variables."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, Mask
from .operations import OPERATIONS
from .parser import Tree


class Interval(NamedTuple):
    """Many intervals, each with both of its ends."""

    low: Array
    high: Array


def enclose(tree: Tree, variables: Mapping[str, Interval]) -> Interval:
    """Bounds that hold wherever the expression is a real number. They may be wider than its range."""
    if isinstance(tree, str):
        return variables[tree]
    if not isinstance(tree, tuple):
        return Interval(np.asarray(tree), np.asarray(tree))
    name, *operands = tree
    bounds = [enclose(operand, variables) for operand in operands]
    with np.errstate(all="ignore"):
        low, high = _RULES[name](*bounds) if name in _RULES else _at_corners(name, *bounds)
    return Interval(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def _at_corners(name: str, *operands: Interval) -> Interval:
    """The bounds of an operation that is monotone in each operand while the others stay fixed."""
    function = OPERATIONS[name].numpy
    if len(operands) == 1:
        values = [function(end) for end in operands[0]]
    else:
        values = [function(a, b) for a in operands[0] for b in operands[1]]
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _choose(test: Mask, yes: Interval | tuple[float, float], no: Interval) -> Interval:
    return Interval(np.where(test, yes[0], no[0]), np.where(test, yes[1], no[1]))


def _has_zero(a: Interval) -> Mask:
    return (a.low <= 0) & (a.high >= 0)


def _size(a: Interval) -> Interval:
    low, high = _at_corners("abs", a)
    return Interval(np.where(_has_zero(a), 0.0, low), high)


def _within(name: str, low: float, high: float) -> Callable[[Interval], Interval]:
    return lambda a: _at_corners(name, Interval(np.clip(a.low, low, high), np.clip(a.high, low, high)))


def _reaches(a: Interval, phase: float, period: float) -> Mask:
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(name: str, crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        low, high = _at_corners(name, a)
        low = np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1.0, low)
        return Interval(low, np.where(_reaches(a, crest, 2 * np.pi), 1.0, high))

    return rule


def _quotient(a: Interval, b: Interval) -> Interval:
    return _choose(_has_zero(b) & (b.low < b.high), (-np.inf, np.inf), _at_corners("/", a, b))


def _remainder(a: Interval, b: Interval) -> Interval:
    turns = [top // bottom for top in a for bottom in b]
    one_turn = (reduce(np.minimum, turns) == reduce(np.maximum, turns)) & ~_has_zero(b)
    return _choose(one_turn, _at_corners("%", a, b), Interval(np.minimum(b.low, 0), np.maximum(b.high, 0)))


def _power(base: Interval, power: Interval) -> Interval:
    whole = (power.low == power.high) & (power.low % 1 == 0)
    odd = whole & (power.low % 2 == 1)
    real = Interval(np.abs(np.maximum(base.low, 0)), np.abs(np.maximum(base.high, 0)))
    bounds = _at_corners("pow", _choose(odd, base, _choose(whole, _size(base), real)), power)
    pole = odd & (power.low < 0) & _has_zero(base)
    return _choose(pole | ((base.low < 0) & (power.low < power.high)), (-np.inf, np.inf), bounds)


def _angle(a: Interval, b: Interval) -> Interval:
    return _choose(_has_zero(a) & (b.low <= 0), (-np.pi, np.pi), _at_corners("atan2", a, b))


def _truth(a: Interval) -> Interval:
    return Interval(np.where(_has_zero(a), 0.0, 1.0), np.where((a.low == 0) & (a.high == 0), 0.0, 1.0))


def _unequal(a: Interval, b: Interval) -> Interval:
    return _truth(_at_corners("-", a, b))


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    surely, possibly = _truth(test)
    either = Interval(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high))
    return _choose(surely == 1, yes, _choose(possibly == 0, no, either))


_RULES: dict[str, Callable[..., Interval]] = {
    **{name: _within(name, 0.0, np.inf) for name in ("sqrt", "log", "log2", "log10")},
    **{name: _within(name, -1.0, 1.0) for name in ("asin", "acos")},
    "log1p": _within("log1p", -1.0, np.inf),
    "sin": _wave("sin", np.pi / 2),
    "cos": _wave("cos", 0.0),
    "tan": lambda a: _choose(_reaches(a, np.pi / 2, np.pi), (-np.inf, np.inf), _at_corners("tan", a)),
    "cosh": lambda a: _at_corners("cosh", _size(a)),
    "abs": _size,
    "atan2": _angle,
    "/": _quotient,
    "%": _remainder,
    "pow": _power,
    "where": _where,
    "!=": _unequal,
    "==": lambda a, b: _at_corners("not", _unequal(a, b)),
    "not": lambda a: _at_corners("not", _truth(a)),
    "and": lambda a, b: _at_corners("min", _truth(a), _truth(b)),
    "or": lambda a, b: _at_corners("max", _truth(a), _truth(b)),
}
