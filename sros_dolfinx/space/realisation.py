"""One sample of a case, discretised in space."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.case import Case
from ..runtime.arrays import Array
from .fields import Sampler
from .medium import Medium, Period
from .operators import Operators
from .solute import Solute


@dataclass(frozen=True)
class Realisation:
    """The case, the operators and the initial value of a sample. It shares with others what it does not draw.

    Attributes:
        case: With the sample's values of the parameters.
        state: The initial values, with the held values in place, and shape (species, nodes).
    """

    case: Case
    solutes: list[Solute]
    media: list[Medium]
    state: Array

    @property
    def operators(self) -> list[Operators]:
        """Those of each species at t = 0."""
        return [medium.operators_at(0.0) for medium in self.media]

    def periods(self, steps: int) -> Iterator[tuple[Period, ...]]:
        """The steps, in runs that share their operators, with a period for each species.

        A flow that comes again has the same operators.
        """
        return zip(*(medium.periods(steps) for medium in self.media))

    def data_range(self, species: int = 0) -> tuple[float, float]:
        """The least and greatest value that boundaries and sources drive a species towards.

        Mass that comes without water, as from a flux, has no such value, and makes one end infinite.
        With no data the result is (inf, −inf).
        """
        return self.solutes[species].prescribed.data_range(self.media[species].operators_at(0.0).flow)


def initial_state(solutes: list[Solute], media: list[Medium], sampler: Sampler) -> Array:
    """The `state` of a realisation."""
    state = np.empty((len(solutes), sampler.domain.size))
    for values, solute, medium in zip(state, solutes, media):
        density, conditions = medium.solid.thickness * medium.solid.capacity, medium.operators_at(0.0).conditions
        values[:] = sampler.on_nodes(solute.keys["initial"], solute.case.transport.initial, density)
        values[conditions.fixed] = conditions.held(0.0)
    state.flags.writeable = False
    return state
