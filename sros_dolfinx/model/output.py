"""The table `output`."""

from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .network import named
from .section import Count, Entry, Section, Switch, listed, number, whole
from .species import by_species

type Levels = tuple[float, ...]


def _levels(value: Entry) -> Levels:
    levels = listed(number, 0, 100, bare=True)(value)
    if len(set(levels)) < len(levels):
        raise ValueError("holds a value twice. Keep one.")
    return levels


class Output(Section):
    """What is recorded."""

    _table: ClassVar[str] = "output"
    frames: Count = 16
    keep: Annotated[int, PlainValidator(whole(0))] = 1
    probes: Annotated[tuple[tuple[float, ...], ...], PlainValidator(listed(listed(number, bare=True), 0, 1000))] = ()
    thresholds: Annotated[Levels | dict[str, Levels], PlainValidator(by_species(_levels))] = ()
    figures: Switch = True

    def thresholds_of(self, species: str) -> Levels:
        """The thresholds of one species."""
        return (named(self.thresholds, species) or ()) if isinstance(self.thresholds, dict) else self.thresholds
