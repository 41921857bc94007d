"""The tables `wells`, `rivers` and `sources`."""

from typing import Annotated

from pydantic import PlainValidator

from .boundary import Steady, Value
from .expressions.functions import Formula
from .formulas import formula
from .schedule import Schedule, scheduled
from .section import Entry, Point, Section, is_list, listed, misfit, number


def _rate(value: Entry) -> float:
    try:
        return number(value)
    except ValueError as error:
        raise ValueError(f"{error} A rate that changes is a schedule: {{ times = [...], values = [...] }}.") from None


def _screen(value: Entry) -> tuple[float, float]:
    one, other = listed(number, 2, 2)(value)
    if one == other:
        raise ValueError("has no length. Give its lower and upper ends, or remove it and give the depth in at.")
    return (other, one) if other < one else (one, other)


def _polyline(value: Entry) -> tuple[tuple[float, ...], ...]:
    if not is_list(value) or len(value) < 2 or not all(map(is_list, value)):
        raise ValueError("must be a list of two or more points, such as [[0.0, 0.0], [10.0, 5.0]].")
    return listed(listed(number), 2, len(value))(value)


def _name(value: Entry) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be a name in quotes, or a physical number.")
    return str(value)


Level = Annotated[Formula | Schedule, PlainValidator(scheduled(formula("xyz", (1,))))]  # steady between changes
_Name = Annotated[str, PlainValidator(_name)]


def _require_one(table: Section, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        found = f"It has {' and '.join(given)}." if given else "It has none."
        raise ValueError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}. {found}")


class Well(Section):
    """A well. A positive `rate` injects water at `concentration`, and a negative one pumps what it finds."""

    at: Point
    rate: Annotated[float | Schedule, PlainValidator(scheduled(_rate))]
    screen: Annotated[tuple[float, float], PlainValidator(_screen)] | None = None
    concentration: Value = 0.0


class River(Section):
    """Water that enters at conductance × (stage − max(head, bed)). With no `bed` it is a general head."""

    along: Annotated[tuple[tuple[float, ...], ...], PlainValidator(_polyline)] | None = None
    region: _Name | None = None
    boundary: _Name | None = None
    stage: Level
    bed: Steady | None = None
    conductance: Steady
    concentration: Value = 0.0

    def _check(self) -> None:
        _require_one(self, "along", "region", "boundary")
        if isinstance(self.conductance, float) and self.conductance <= 0:
            raise misfit("conductance", self.conductance, "must be greater than 0.")


class Source(Section):
    """Solute without water, at a point or in a region: a total `mass` per time, or a concentration to `hold`."""

    at: Point | None = None
    region: _Name | None = None
    mass: Value | None = None
    hold: Value | None = None

    def _check(self) -> None:
        _require_one(self, "at", "region")
        _require_one(self, "mass", "hold")
