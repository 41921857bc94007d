"""Every operation that an expression may hold: its value in NumPy and in C, and its derivative."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array


class Operation(NamedTuple):
    """One operation.

    Attributes:
        arity: The number of operands.
        numpy: Its value on arrays.
        c: Its value in C, as a format string.
        partials: Its derivative by each operand, as expressions in the operands a and b.
            Empty for a step function, and for those that `calculus` treats itself.
    """

    arity: int
    numpy: Callable[..., Array]
    c: str
    partials: tuple[str, ...] = ()


def _libm(name: str, function: Callable[..., Array], *partials: str) -> tuple[str, Operation]:
    return name, Operation(1, function, name + "({0})", partials)


def _test(function: Callable[..., Array], c: str, arity: int = 2) -> Operation:
    return Operation(arity, lambda *operands: function(*operands) * 1.0, f"({c} ? 1.0 : 0.0)")


def _special(name: str) -> Callable[..., Array]:
    def function(a: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(a)

    return function


# NumPy's remainder is exact and has the sign of the divisor. C's fmod is exact and has the sign of the dividend.
_REMAINDER = "copysign(fmod({0}, {1}) + (fmod({0}, {1}) != 0 && ({0} < 0) != ({1} < 0) ? {1} : 0.0), {1})"

FUNCTIONS = dict(
    [
        _libm("sin", np.sin, "cos(a)"),
        _libm("cos", np.cos, "-sin(a)"),
        _libm("tan", np.tan, "1 + tan(a)^2"),
        _libm("asin", np.arcsin, "1/sqrt(1 - a^2)"),
        _libm("acos", np.arccos, "-1/sqrt(1 - a^2)"),
        _libm("atan", np.arctan, "1/(1 + a^2)"),
        _libm("sinh", np.sinh, "cosh(a)"),
        _libm("cosh", np.cosh, "sinh(a)"),
        _libm("tanh", np.tanh, "1 - tanh(a)^2"),
        _libm("exp", np.exp, "exp(a)"),
        _libm("expm1", np.expm1, "exp(a)"),
        _libm("log", np.log, "1/a"),
        _libm("log1p", np.log1p, "1/(1 + a)"),
        _libm("log2", np.log2, "1/(a*log(2))"),
        _libm("log10", np.log10, "1/(a*log(10))"),
        _libm("sqrt", np.sqrt, "0.5/sqrt(a)"),
        _libm("erf", _special("erf"), "2/sqrt(pi)*exp(-a^2)"),
        _libm("erfc", _special("erfc"), "-2/sqrt(pi)*exp(-a^2)"),
        _libm("floor", np.floor),
        _libm("ceil", np.ceil),
        ("abs", Operation(1, np.abs, "fabs({0})", ("sign(a)",))),
        ("sign", Operation(1, np.sign, "({0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0} + 0.0)")),
        (
            "heaviside",
            Operation(1, lambda a: np.heaviside(a, 0.5), "({0} > 0 ? 1.0 : {0} < 0 ? 0.0 : {0} + 0.5)"),
        ),
        ("atan2", Operation(2, np.arctan2, "atan2({0}, {1})", ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"))),
        ("pow", Operation(2, np.power, "pow({0}, {1})")),
        ("min", Operation(2, np.minimum, "({0} < {1} || {0} != {0} ? {0} : {1})")),
        ("max", Operation(2, np.maximum, "({0} > {1} || {0} != {0} ? {0} : {1})")),
        ("where", Operation(3, np.where, "({0} != 0 ? {1} : {2})")),
    ]
)

OPERATIONS = FUNCTIONS | {
    "+": Operation(2, operator.add, "{0} + {1}", ("1", "1")),
    "-": Operation(2, operator.sub, "{0} - {1}", ("1", "-1")),
    "*": Operation(2, operator.mul, "{0} * {1}", ("b", "a")),
    "/": Operation(2, operator.truediv, "{0} / {1}"),
    # The slope in b is the whole quotient. floor(a/b) would be 1 too large where a/b rounds up to a whole number.
    "%": Operation(2, operator.mod, _REMAINDER, ("1", "-floor((a - a % b)/b + 0.5)")),
    "neg": Operation(1, operator.neg, "-{0}", ("-1",)),
    "<": _test(np.less, "{0} < {1}"),
    "<=": _test(np.less_equal, "{0} <= {1}"),
    ">": _test(np.greater, "{0} > {1}"),
    ">=": _test(np.greater_equal, "{0} >= {1}"),
    "==": _test(np.equal, "{0} == {1}"),
    "!=": _test(np.not_equal, "{0} != {1}"),
    "and": _test(np.logical_and, "{0} != 0 && {1} != 0"),
    "or": _test(np.logical_or, "{0} != 0 || {1} != 0"),
    "not": _test(np.logical_not, "{0} == 0", arity=1),
}
