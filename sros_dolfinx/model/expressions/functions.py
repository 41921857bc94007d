"""Numbers, expressions and Python callables behind one way of calling them."""

import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import InputError, SrosError
from .calculus import derivative
from .parser import Tree, parse
from .program import Program
from .scope import field_names, field_values

type UserFunction = Callable[..., ArrayLike]  # a UFL expression is callable too
type Formula = float | str | UserFunction


def is_ufl(value: object) -> bool:
    """Whether this is a UFL expression, as DOLFINx functions and constants are."""
    return hasattr(value, "ufl_shape")


def argument_count(function: UserFunction) -> int:
    """How many positional arguments a callable needs."""
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)


def call(key: str, function: UserFunction, *arguments: Array | float) -> Array:
    """Call a user's function, and name its key if it raises."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(*arguments), dtype=float)
    except SrosError:
        raise
    except Exception as error:
        raise InputError(f"{key}: the function raised {type(error).__name__}: {error}") from error


def _one_each(key: str, values: Array | float, count: int) -> Array:
    if np.shape(values) not in ((), (1,), (count,)):
        raise InputError(f"{key}: the function gave shape {np.shape(values)}. Return one number per point.")
    return np.broadcast_to(values, count)


def _tree(source: float | str, variables: str) -> Tree:
    return parse(source, variables) if isinstance(source, str) else float(source)


class SpaceTime:
    """A function of position and time. Positions have shape (3, n), as in DOLFINx.

    With `noise`, it also takes the Wiener process w, as an exact solution does.
    """

    def __init__(self, key: str, source: Formula, noise: bool = False) -> None:
        self.key, self._source = key, source
        if callable(source):
            self._count = max(argument_count(source), 1)
            self.steady = self._count == 1
        else:
            variables = "xyztw" if noise else "xyzt"
            self._program, self._fields = Program([_tree(source, variables)]), field_names(source, variables)
            self.steady = "t" not in self._program.variables

    def __call__(self, x: Array, t: float = 0.0, w: Array | float = 0.0) -> Array:
        if callable(self._source):
            values = call(self.key, self._source, *(x, t, w)[: self._count])
        else:
            values = self._program({**self._in_space(x), "t": t, "w": w})[0]
        return _one_each(self.key, values, x.shape[1])

    def _in_space(self, x: Array) -> dict[str, Array]:
        return dict(zip("xyz", x)) | field_values(self._source, self._fields, x)

    def fixed_at(self, x: Array) -> UserFunction:
        """An expression as a Python function for these positions alone, which looks its field parameters up once."""
        known = self._in_space(x)
        if self.steady:
            return lambda _: self._program(known)[0]
        return lambda _, t: self._program({**known, "t": t})[0]


class Law:
    """The reaction f or the noise amplitude b, with its derivative in u.

    Attributes:
        trees: The value and the derivative, or None for a Python callable.
    """

    def __init__(self, key: str, source: Formula, slope: Formula | None = None) -> None:
        self.key, self._source = key, source
        self._slope = None if slope is None else Law(key + "_derivative", slope)
        self.trees: tuple[Tree, Tree] | None = None
        if callable(source):
            self._only_u = argument_count(source) == 1
        else:
            tree = _tree(source, "uxyzt")
            self.trees = (tree, derivative(tree, "u"))
            self._value, self._both = Program([tree]), Program(self.trees)

    def __call__(self, x: Array, t: float, u: Array) -> Array:
        if self.trees:
            return self._run(self._value, x, t, u)[0]
        assert callable(self._source)
        u = u.view()
        u.flags.writeable = False
        return _one_each(self.key, call(self.key, self._source, *((u,) if self._only_u else (x, t, u))), len(u))

    def with_slope(self, x: Array, t: float, u: Array) -> tuple[Array, Array]:
        """The value and the derivative. A callable with no derivative gets a central difference."""
        if self.trees:
            value, slope = self._run(self._both, x, t, u)
            return value, slope
        value = self(x, t, u)
        if self._slope:
            return value, self._slope(x, t, u)
        # The step follows the size of u, so that the units of u do not matter.
        size = np.abs(u)
        h = 6e-6 * np.maximum(size, 1e-3 * (size.max() or 1.0))
        above, below = self(x, t, u + h), self(x, t, u - h)
        return value, np.where(np.isfinite(below), (above - below) / (2 * h), (above - value) / h)

    @staticmethod
    def _run(program: Program, x: Array, t: float, u: Array) -> list[Array]:
        values = program({"u": u, "x": x[0], "y": x[1], "z": x[2], "t": t})
        return [value if np.ndim(value) else np.broadcast_to(value, len(u)) for value in values]
