"""Functions of position, time and the concentrations, with their derivatives."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..model.expressions.calculus import derivative
from ..model.expressions.functions import Formula, Law, call
from ..model.expressions.parser import Tree, parse
from ..model.expressions.program import Program
from ..model.expressions.scope import field_names, field_values
from ..model.species import rate_arguments
from ..runtime.arrays import Array
from ..runtime.errors import InputError


def numbered(x: Array) -> Array:
    """Positions with their numbers in a fourth row, by which a rate finds its field parameters without a search."""
    return np.vstack([x, np.arange(x.shape[1])])


class Rate(Protocol):
    """A function of position, time and concentrations.

    `x` has a row for each axis, and may have the fourth row of `numbered`.

    Attributes:
        linear: Whether its derivatives do not depend on the concentrations.
        steady: Whether it is known not to depend on time.
    """

    linear: bool
    steady: bool

    def __call__(self, x: Array, t: float, c: Array) -> Array:
        """Its value."""

    def with_slopes(self, x: Array, t: float, c: Array) -> tuple[Array, dict[int, Array]]:
        """Its value, and its derivative by each species that it depends on."""


class ExpressionRate:
    """An expression in the named species and x, y, z, t, with its exact derivatives.

    Attributes:
        tree: The parsed expression.
        fields: The field parameters that it uses, at the points that it was made for.
    """

    def __init__(self, source: str | float, names: Sequence[str], x: Array) -> None:
        """`x` holds the points that a fourth row of positions counts."""
        self._names = [name.lower() for name in names]
        self._look_up = partial(field_values, source, field_names(source, [*self._names, *"xyzt"]))
        self.fields = self._look_up(x[:3])
        self._latest = x[:3], self.fields
        self.tree: Tree = parse(source, [*self._names, *"xyzt"]) if isinstance(source, str) else float(source)
        self._value = Program([self.tree])
        self._used = [index for index, name in enumerate(self._names) if name in self._value.variables]
        slopes = [derivative(self.tree, self._names[index]) for index in self._used]
        self._both = Program([self.tree, *slopes])
        self.linear = Program(slopes).variables.isdisjoint(self._names) and self._is_arithmetic()
        self.steady = "t" not in self._value.variables

    def _is_arithmetic(self) -> bool:
        """Whether the species enter through arithmetic alone. A step has the derivative 0, and is not linear."""
        depends: list[bool] = []
        for line in self._value.lines:
            name, *operands = (line[0], *(depends[index] for index in line[1:])) if isinstance(line, tuple) else (line,)
            depends.append(any(operands) or (name in self._names and not operands))
            if any(operands) and name not in ("+", "-", "*", "/", "neg") and (name != "where" or operands[0]):
                return False
        return True

    def _fields_at(self, x: Array) -> dict[str, Array]:
        if len(x) > 3:
            return {name: values[x[3].astype(int)] for name, values in self.fields.items()}
        if self.fields and not np.array_equal(x, self._latest[0]):
            self._latest = x, self._look_up(x)
        return self._latest[1]

    def _run(self, program: Program, x: Array, t: float, c: Array) -> list[Array]:
        fields = self._fields_at(x)
        return program({"x": x[0], "y": x[1], "z": x[2], "t": t, **fields, **dict(zip(self._names, c))})

    def __call__(self, x: Array, t: float, c: Array) -> Array:
        return self._run(self._value, x, t, c)[0]

    def with_slopes(self, x: Array, t: float, c: Array) -> tuple[Array, dict[int, Array]]:
        value, *slopes = self._run(self._both, x, t, c)
        return value, dict(zip(self._used, slopes))


class LawRate:
    """A Python function of the single u."""

    linear = steady = False

    def __init__(self, law: Law) -> None:
        self._law = law

    def __call__(self, x: Array, t: float, c: Array) -> Array:
        return self._law(x[:3], t, c[0])

    def with_slopes(self, x: Array, t: float, c: Array) -> tuple[Array, dict[int, Array]]:
        value, slope = self._law.with_slope(x[:3], t, c[0])
        return value, {0: slope}


class FunctionRate:
    """A Python function whose arguments are named after species, x and t. Its derivatives are central differences."""

    linear = False

    def __init__(self, key: str, function: Formula, names: Sequence[str]) -> None:
        assert callable(function)
        self._key, self._function, self._names = key, function, [name.lower() for name in names]
        self._arguments = [name.lower() for name in rate_arguments(function)]
        self.steady = "t" not in self._arguments

    def __call__(self, x: Array, t: float, c: Array) -> Array:
        known: dict[str, Array | float] = {"x": x[:3], "t": t, **dict(zip(self._names, c.copy()))}
        values = call(self._key, self._function, *(known[name] for name in self._arguments))
        if values.shape not in ((), c.shape[1:]):
            raise InputError(f"{self._key}: the function gave shape {values.shape}. Return one number per point.")
        return values

    def with_slopes(self, x: Array, t: float, c: Array) -> tuple[Array, dict[int, Array]]:
        slopes = {}
        for index in (index for index, name in enumerate(self._names) if name in self._arguments):

            def along(u: Array, index: int = index) -> Array:
                return self(x, t, np.vstack([c[:index], u, c[index + 1 :]]))

            slopes[index] = Law(self._key, lambda u: along(u)).with_slope(x, t, c[index])[1]
        return self(x, t, c), slopes


def rate_of_species(key: str, source: Formula, names: Sequence[str], x: Array) -> Rate:
    """A reaction's rate, or a noise's amplitude, in a case with species."""
    return FunctionRate(key, source, names) if callable(source) else ExpressionRate(source, names, x)


def rate_of_u(key: str, source: Formula, x: Array, slope: Formula | None = None) -> Rate:
    """The reaction or the noise's amplitude of the single u."""
    return LawRate(Law(key, source, slope)) if callable(source) else ExpressionRate(source, ["u"], x)
