"""What the time loop asks of an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices
from ..schemes.scheme import Scheme
from ..schemes.summary import PathSummary
from ..space.discretisation import Discretisation
from ..space.operators import Operators
from .layout import Layout


@dataclass(frozen=True)
class Stepping:
    """What stays the same through all of an engine's samples."""

    problem: Discretisation
    covariance: Covariance | None
    scheme: type[Scheme]
    dt: float
    layout: Layout


class Engine(Protocol):
    """Steps up to `width` samples side by side, each in a lane, while their operators stay the same."""

    width: ClassVar[int]

    def __init__(self, stepping: Stepping, operators: Operators, watched: Indices) -> None:
        """`watched` holds the nodes whose time integral the mass budget needs."""

    @staticmethod
    def obstacle(problem: Discretisation, scheme: type[Scheme]) -> str | None:
        """Why this engine cannot run a case, if it cannot."""

    def start(self, states: Sequence[Array]) -> None:
        """Put a state in each of the first lanes, and forget all that came before."""

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, str]:
        """Take the step from t in the lanes that have a Wiener increment. Returns the cause of each failure."""

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        """The state at some nodes, with the lanes on the last axis."""

    def summary(self, lane: int) -> PathSummary:
        """The totals of a lane since `start`."""

    def destroy(self) -> None:
        """Free the PETSc objects."""
