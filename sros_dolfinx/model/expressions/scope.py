"""The parameters that are known while a case is checked, and the values that were written with them.

Such a value remembers its text. So a case can be written out as it was given, and checked again with other draws.
A table that is made outside a case cannot know the parameters yet, and holds placeholders until a case takes it.
"""

import keyword
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ...runtime.arrays import Array
from .parser import CONSTANTS, Text, Tree, parse
from .program import Program

type PointValues = Callable[[Array], Array]  # from positions with shape (3, n) to a value for each

RESERVED = {*"uxyztw", *CONSTANTS}
_NAME = re.compile(r"(?<![\w.])[a-z_]\w*\b(?!\s*\()")


@dataclass
class Scope:
    """The parameters of a case, by their names in lower case.

    Attributes:
        trees: What stands for each in an expression. A field that is no expression stands as a variable.
        varying: For each, the parameters that make it differ between samples.
        fields: The values of those variables, once there is a mesh.
    """

    trees: dict[str, Tree] = field(default_factory=dict)
    varying: dict[str, frozenset[str]] = field(default_factory=dict)
    fields: dict[str, PointValues] = field(default_factory=dict)


_current: ContextVar[Scope | None] = ContextVar("scope", default=None)


@contextmanager
def within(scope: Scope) -> Iterator[None]:
    """Check values with these parameters."""
    token = _current.set(scope)
    try:
        yield
    finally:
        _current.reset(token)


class Parametric:
    """A value that was written with parameters.

    Attributes:
        text: As it was written.
        names: The parameters in the text.
        varying: The parameters that make it differ between samples.
    """

    text: str
    names: frozenset[str] = frozenset()
    varying: frozenset[str] = frozenset()

    def written_as[T: Parametric](self: T, other: "Parametric") -> T:
        """This value, marked with the text of another."""
        self.text, self.names, self.varying = other.text, other.names, other.varying
        return self


class ParametricNumber(Parametric, float):
    """The value of an expression of parameters alone. A placeholder is NaN."""

    def __repr__(self) -> str:
        return repr(self.text) if math.isnan(self) else float.__repr__(self)


class ParametricCount(Parametric, int):
    """A whole number that was written with parameters."""


class ParametricText(Parametric, Text):
    """An expression with the values of its parameters."""

    fields: dict[str, PointValues]


def bind(text: str) -> str:
    """An expression with the parameters that are known here. One that names none is returned as it is."""
    scope = _current.get()
    names = {name for name in _NAME.findall(text.lower()) if name not in RESERVED and not keyword.iskeyword(name)}
    if not names or (isinstance(text, Parametric) if scope is None else not scope.trees):
        return text
    bound = ParametricText(text)
    bound.text = str(text)
    if scope is None:
        bound.trees, bound.fields = {name: name for name in names}, {}
        return bound
    bound.trees, bound.fields = dict(scope.trees), dict(scope.fields)
    bound.names = frozenset(names & scope.trees.keys())
    bound.varying = frozenset().union(*(scope.varying[name] for name in bound.names))
    return bound


def expression(text: str, variables: Sequence[str]) -> float | str:
    """A checked expression, or its value if that is one number."""
    bound = bind(text)
    tree = parse(bound, variables)
    if not isinstance(tree, float):
        return bound
    return ParametricNumber(tree).written_as(bound) if isinstance(bound, Parametric) else tree


def parametric_number(text: str) -> ParametricNumber | None:
    """The value of an expression of parameters, or None for a text that cannot be one."""
    if not isinstance(bound := bind(text), Parametric):
        return None
    if _current.get() is None:
        return ParametricNumber(math.nan).written_as(bound)
    value = expression(text, "")
    if not isinstance(value, ParametricNumber):
        raise ValueError("must be one number, and a parameter in it varies in space. Use a fixed or a drawn one.")
    return value


def field_names(source: object, variables: Sequence[str]) -> list[str]:
    """The field parameters that an expression needs as variables, beside its own."""
    if not isinstance(source, ParametricText):
        return []
    return sorted(Program([parse(source, variables)]).variables - set(variables))


def field_values(source: object, names: Sequence[str], x: Array) -> dict[str, Array]:
    """The values of some of an expression's field parameters at the positions `x`."""
    return {name: source.fields[name](x) for name in names} if isinstance(source, ParametricText) else {}
