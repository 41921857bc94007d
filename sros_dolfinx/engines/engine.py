"""What the time loop asks of an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ..model.case import Case
from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices
from ..schemes.equation import Equation
from ..schemes.scheme import SchemeClass
from ..schemes.summary import PathSummary
from ..space.budget import BudgetSums
from ..space.discretisation import Discretisation
from ..space.operators import Operators
from .layout import Layout


@dataclass(frozen=True)
class Stepping:
    """How an engine steps. Drawn parameters give each sample its own case, equation and covariance."""

    case: Case
    equation: Equation
    covariance: Covariance | None
    scheme: SchemeClass
    dt: float
    layout: Layout
    bounded: bool  # whether u is kept within the range of its data


class Engine(Protocol):
    """Steps up to `width` samples side by side, each in a lane, while their operators stay the same.

    A state has shape (species, nodes).
    """

    width: ClassVar[int]

    def __init__(self, stepping: Stepping, operators: Sequence[Operators], watched: Sequence[Indices]) -> None:
        """For each species, `watched` holds the nodes whose time integral the mass budget needs."""

    @staticmethod
    def obstacle(problem: Discretisation, scheme: SchemeClass) -> str | None:
        """Why this engine cannot run a case, if it cannot."""

    def adopt(self, stepping: Stepping) -> None:
        """Take the case, the equation and the covariance of the samples that come next, and keep the matrices."""

    def start(self, states: Sequence[Array], paths: Sequence[PathSummary]) -> None:
        """Put a state in each of the first lanes, and forget all that came before. The steps add to `paths`."""

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, str]:
        """Take the step from t in the lanes that have a Wiener increment. Returns the cause of each failure."""

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        """The states at some nodes, with shape (species, nodes, lanes)."""

    def sums(self, lane: int) -> list[BudgetSums]:
        """A lane's sums for the mass budget of each species, since `start`."""

    def destroy(self) -> None:
        """Free the PETSc objects."""
