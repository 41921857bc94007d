"""What the time loop asks of an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from ..model.case import Case
from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices
from ..runtime.errors import InputError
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


class Lane(NamedTuple):
    """One sample at the start of a period.

    Attributes:
        watched: For each species, the nodes whose time integral the mass budget needs.
        state: It has shape (species, nodes).
        path: What the steps add to.
    """

    stepping: Stepping
    operators: Sequence[Operators]
    watched: Sequence[Indices]
    state: Array
    path: PathSummary


type Cause = str | InputError  # why a step failed: the path itself, or data that break a rule


class Engine(Protocol):
    """Steps up to `width` samples side by side, each in a lane, while their operators stay the same."""

    width: ClassVar[int]

    def __init__(self, problem: Discretisation, stepping: Stepping, operators: Sequence[Operators]) -> None:
        """An engine for these operators, or for any if the problem `varies`. It must not depend on who runs first."""

    @staticmethod
    def obstacle(problem: Discretisation, scheme: SchemeClass) -> str | None:
        """Why this engine cannot run a case, if it cannot."""

    def start(self, lanes: Mapping[int, Lane]) -> None:
        """Put a sample in some of the lanes, and forget all that came before."""

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, Cause]:
        """Take the step from t in the lanes that have a Wiener increment. Returns the cause of each failure."""

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        """The states at some nodes, with shape (species, nodes, lanes)."""

    def sums(self, lane: int) -> list[BudgetSums]:
        """A lane's sums for the mass budget of each species, since `start`."""

    def destroy(self) -> None:
        """Free the PETSc objects."""
