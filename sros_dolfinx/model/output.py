"""The table `output`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .network import named
from .section import Count, Entry, Section, Switch, listed, misfit, non_negative, number, whole
from .species import by_species

type Place = tuple[float, ...]
type Levels = tuple[float, ...]

_MOST_PROBES = 1000


def _levels(value: Entry) -> Levels:
    levels = listed(number, 0, 100, bare=True)(value)
    if len(set(levels)) < len(levels):
        raise ValueError("holds a value twice. Keep one.")
    return levels


def label(value: Entry) -> str:
    """Text that can stand in a table or on an axis."""
    if not (isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= 200):
        raise ValueError("must be one line of text in quotes, of 1 to 200 characters.")
    return value


def _probes(value: Entry) -> tuple[Place, ...] | dict[str, Place]:
    place = listed(number, bare=True)
    if not isinstance(value, Mapping):
        return listed(place, 0, _MOST_PROBES)(value)
    if len(value) > _MOST_PROBES:
        raise ValueError(f"may hold at most {_MOST_PROBES:,} probes.")
    probes = {}
    for name, point in value.items():
        try:
            probes[label(str(name))] = place(point)
        except ValueError as error:
            raise misfit(str(name), point, str(error)) from None
    return probes or ()


def _times(value: Entry) -> tuple[float, ...]:
    return tuple(sorted(set(listed(non_negative, 1, 10_000, bare=True)(value))))


Label = Annotated[str, PlainValidator(label)]


class Units(Section):
    """Labels for pictures and the report. Nothing is converted."""

    length: Label | None = None
    time: Label | None = None
    concentration: Label | None = None


class Output(Section):
    """What is recorded."""

    _table: ClassVar[str] = "output"
    frames: Count = 16
    times: Annotated[tuple[float, ...], PlainValidator(_times)] | None = None
    keep: Annotated[int, PlainValidator(whole(0))] = 1
    probes: Annotated[tuple[Place, ...] | dict[str, Place], PlainValidator(_probes)] = ()
    thresholds: Annotated[Levels | dict[str, Levels], PlainValidator(by_species(_levels))] = ()
    units: Units | None = None
    figures: Switch = True

    @property
    def named_probes(self) -> dict[str | int, Place]:
        """The probes by name. Those of a list are numbered from 1."""
        return dict(self.probes.items() if isinstance(self.probes, dict) else enumerate(self.probes, 1))

    def point(self, probe: str | Place) -> Place:
        """The place of a probe that is given by its name or by its coordinates."""
        return self.named_probes[probe] if isinstance(probe, str) else probe

    def thresholds_of(self, species: str) -> Levels:
        """The thresholds of one species."""
        return (named(self.thresholds, species) or ()) if isinstance(self.thresholds, dict) else self.thresholds
