"""Where each species lies in a row of results, and how its arrays are named."""

from typing import NamedTuple

from ..model.case import Case
from ..runtime.arrays import Array


class Column(NamedTuple):
    """One species. `prefix` begins the names of its arrays, and is empty for the single u."""

    position: int
    species: int  # how many there are
    name: str
    prefix: str
    thresholds: tuple[float, ...]

    def of(self, values: Array) -> Array:
        """Its part of an array whose last axis runs through the species in turn."""
        size = values.shape[-1] // self.species
        return values[..., self.position * size : (self.position + 1) * size]


def species_columns(case: Case) -> list[Column]:
    """A column for each species, or one for the single u."""
    names = list(case.species) or ["u"]
    return [
        Column(position, len(names), name, f"{name}_" if case.species else "", case.output.thresholds_of(name))
        for position, name in enumerate(names)
    ]
