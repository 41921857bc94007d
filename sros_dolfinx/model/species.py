"""The tables `species` and `reactions`, and values that differ by species."""

import inspect
import keyword
from collections.abc import Collection, Mapping
from typing import Annotated

from pydantic import PlainValidator

from ..runtime.errors import choices
from .expressions.functions import Formula, is_ufl
from .expressions.operations import FUNCTIONS
from .expressions.parser import parse
from .expressions.scope import bind
from .fields import Field, TensorField
from .schedule import Schedule
from .section import ByName, Check, Entry, NonNegative, Number, Section, Switch, misfit, number

_TAKEN = {*"xyzt", "pi", "true", "false", "ln", *FUNCTIONS, *Schedule.model_fields}


def _rate(value: Entry) -> Formula:
    """An expression is parsed later, when the names of the species are known."""
    if isinstance(value, str):
        return bind(value)
    return value if callable(value) and not is_ufl(value) else number(value)


def _isotherm(value: Entry) -> str:
    if not isinstance(value, str):
        raise ValueError('must be an expression in quotes, such as "0.3*u^0.7". For a linear one, give retardation.')
    return bind(value)


Rate = Annotated[Formula, PlainValidator(_rate)]
Isotherm = Annotated[str, PlainValidator(_isotherm)]


class Species(Section):
    """One species. `initial`, `retardation` and `diffusion` default to those of the table `transport`."""

    mobile: Switch = True
    initial: Field | None = None
    retardation: Field | None = None
    diffusion: TensorField | None = None
    sorption: Isotherm | None = None

    def _check(self) -> None:
        if not self.mobile and self.diffusion is not None:
            raise misfit("diffusion", self.diffusion, "has no effect on a species with mobile = false. Remove it.")


class Reaction(Section):
    """A `rate` per volume of pore water, and the `change` of each species per unit of it."""

    rate: Rate
    change: Annotated[dict[str, Number], ByName]
    noise: NonNegative | None = None

    def _check(self) -> None:
        if not any(self.change.values()):
            raise misfit("change", self.change, "changes no species. Give, for example, { a = -1.0, b = 1.0 }.")


def by_species[T](check: Check[T], each: Check[T] | None = None) -> Check[T | dict[str, T]]:
    """A check that takes what `check` takes, or a table by species of what `each` takes."""

    def either(value: Entry) -> T | dict[str, T]:
        if not isinstance(value, Mapping) or any(str(key).lower() in Schedule.model_fields for key in value):
            return check(value)
        table = {}
        for name, item in value.items():
            try:
                table[str(name)] = (each or check)(item)
            except ValueError as error:
                raise misfit(str(name), item, str(error)) from None
        return table

    return either


def rates_by_species(check: Check[Formula]) -> Check[Formula | dict[str, Formula]]:
    """A check for a law of the single u, or a table of laws of all the species."""
    return by_species(check, _rate)


def check_name(name: str, others: Collection[str]) -> None:
    """Refuse a name that an expression could not use."""
    word = name.lower()
    if keyword.iskeyword(word):
        raise ValueError(f"{word} is a reserved word in expressions, in any letter case. Rename it, as {name}_, say.")
    if not (word.isascii() and word.isidentifier()):
        raise ValueError("a name must be a word of the letters a to z, digits and underscores, as expressions use it.")
    if word in _TAKEN:
        raise ValueError(f"{word} already has a meaning in expressions or schedules, in any letter case. Rename it.")
    if any(other != name and other.lower() == word for other in others):
        raise ValueError("two names differ only in letter case, which expressions ignore. Rename one.")


def check_rate(key: str, rate: Formula, species: Collection[str]) -> None:
    """Refuse a rate that is not a function of the species, position and time."""
    names = [name.lower() for name in species]
    try:
        if isinstance(rate, str):
            parse(rate, [*names, *"xyzt"])
        elif callable(rate):
            for argument in rate_arguments(rate):
                if argument.lower() not in (*names, "x", "t"):
                    raise ValueError(f"its argument {argument} is no species. {choices(argument, [*names, 'x', 't'])}")
    except ValueError as error:
        raise misfit(key, rate, str(error)) from None


def rate_arguments(rate: Formula) -> list[str]:
    """The names of the arguments that a Python function needs."""
    assert callable(rate)
    return [name for name, one in inspect.signature(rate).parameters.items() if one.default is one.empty]
