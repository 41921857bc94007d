"""The table `parameters`: names for numbers, for draws and for fields."""

import math
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from .expressions.parser import parse
from .expressions.scope import RESERVED, Parametric, PointValues, Scope, within
from .fields import FieldValue, per_sample, scalar_field
from .section import Entry, Misfit, Section, find_values, listed, lower_keys, misfit, number
from .species import check_name

type Placer = Callable[[str, FieldValue], PointValues]  # lays a named field on a mesh

_STREAM = 2**31  # where the streams of the noise have a count of halvings, which never gets this large
_Pair = Annotated[tuple[float, float], PlainValidator(listed(number, 2, 2))]


class Distribution(Section):
    """A number that each sample draws."""

    uniform: _Pair | None = None
    loguniform: _Pair | None = None
    normal: _Pair | None = None
    triangular: Annotated[tuple[float, float, float], PlainValidator(listed(number, 3, 3))] | None = None

    def _check(self) -> None:
        given = [(kind, list(numbers)) for kind, numbers in self if numbers]
        if len(given) != 1:
            raise ValueError("give exactly one of uniform, loguniform, normal and triangular.")
        ((kind, numbers),) = given
        if any(isinstance(one, Parametric) and one.varying for one in numbers):
            raise misfit(kind, numbers, "takes numbers and fixed parameters. Combine draws in an expression instead.")
        if kind == "normal":
            if numbers[1] <= 0:
                raise misfit(kind, numbers, "must be [mean, standard deviation], with a deviation above 0.")
        elif numbers != sorted(numbers) or numbers[0] == numbers[-1]:
            form = "[low, most likely, high]" if self.triangular else "[low, high]"
            raise misfit(kind, numbers, f"must be {form} in that order, with low below high.")
        elif kind == "loguniform" and numbers[0] <= 0:
            raise misfit(kind, numbers, "must be above 0. Give the ends themselves, and not their logarithms.")

    def quantile(self, p: float) -> float:
        """The value that a fraction p of the draws is below."""
        if self.normal:
            return NormalDist(*self.normal).inv_cdf(p)
        if self.loguniform:
            low, high = self.loguniform
            return math.exp((1 - p) * math.log(low) + p * math.log(high))
        if self.triangular:
            low, mode, high = self.triangular
            if p * (high - low) < mode - low:
                return low + math.sqrt(p * (high - low) * (mode - low))
            return high - math.sqrt((1 - p) * (high - low) * (high - mode))
        assert self.uniform
        low, high = self.uniform
        return (1 - p) * low + p * high

    def extremes(self) -> tuple[float, ...]:
        """Values just inside each end of its range, which no draw reaches. A normal distribution has no ends."""
        ends = self.uniform or self.loguniform or self.triangular
        if not ends:
            return ()
        low, high = ends[0], ends[-1]
        if self.loguniform:
            return self.quantile(1e-9), self.quantile(1 - 1e-9)
        return low + 1e-9 * (high - low), high - 1e-9 * (high - low)

    def draw(self, seed: int, sample: int, name: str) -> float:
        """The value in one sample. It depends on nothing else in the case."""
        stream = np.random.SeedSequence(seed, spawn_key=(sample, _STREAM, *name.lower().encode()))
        bits = int(stream.generate_state(1, np.uint64)[0]) >> 12
        return self.quantile((bits + 0.5) / 2**52)


def _parameter(value: Entry) -> Distribution | FieldValue:
    if isinstance(value, Distribution):
        return value
    if isinstance(value, Mapping) and lower_keys(value).keys() & Distribution.model_fields.keys():
        return Distribution(**lower_keys(value))
    if isinstance(value, Mapping) and isinstance(lower_keys(value).get("lognormal"), list | tuple):
        raise ValueError(
            'for a lognormal draw, write log_k = { normal = [mean, sd] } and then k = "exp(log_k)". '
            "For a random field, give lognormal a table, such as { length = 0.2 }."
        )
    try:
        return scalar_field(value)
    except Misfit:
        raise
    except ValueError as error:
        if isinstance(value, str):
            raise ValueError(f"{error} A parameter may use only the parameters above it.") from None
        kinds = "uniform, loguniform, normal or triangular"
        raise ValueError(f"{error} For a draw, write {{ uniform = [1.0, 2.0] }}, with {kinds}.") from None


def check_parameters(
    table: Entry, draws: Mapping[str, float], place: Placer | None
) -> tuple[dict[str, Distribution | FieldValue], Scope]:
    """The checked table, and what its names stand for. A distribution that is not in `draws` gives its median."""
    if not isinstance(table, Mapping):
        raise misfit("parameters", table, "must be a table, such as { k = 0.1 }.")
    checked, scope, names = {}, Scope(), [str(name) for name in table]
    for name, given in zip(names, table.values()):
        try:
            check_name(name, names)
            if name.lower() in RESERVED:
                raise ValueError(f"{name} already has a meaning in expressions. Rename it.")
            with within(scope):
                checked[name] = value = _parameter(given)
        except Misfit as error:
            raise Misfit(("parameters", name, *error.path), error.rest) from None
        except ValueError as error:
            raise misfit(f"parameters.{name}", given, str(error)) from None
        word, varying = name.lower(), varying_parameters(value)
        if isinstance(value, Distribution):
            scope.trees[word], varying = float(draws.get(name, value.quantile(0.5))), frozenset([name])
        elif isinstance(value, float | str):
            scope.trees[word] = parse(value, "xyz") if isinstance(value, str) else float(value)
        else:
            scope.trees[word] = word
            varying |= {name} if per_sample(value) else set()
            if place:
                scope.fields[word] = place(name, value)
        scope.varying[word] = varying
    return checked, scope


def varying_parameters(*values: object) -> frozenset[str]:
    """The parameters that make any part of these values differ between samples."""
    return frozenset().union(*(found.varying for _, found in find_values(Parametric, "", values)))
