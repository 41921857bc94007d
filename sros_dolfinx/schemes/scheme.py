"""The interface of a time-stepping scheme."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..runtime.arrays import Array
from .single import SingleSystem
from .system import System


class Scheme(ABC):
    """One step of a method. Subclass it, and pass the class as `Time(scheme=...)` or to `converge`.

    An instance is made for each sample, and again when the flow changes, so it may remember earlier steps.

    Attributes:
        name: The scheme's name in results. The default is the name of the class.
        system: The equation and its linear solver, for one step size.
    """

    name: ClassVar[str] = ""

    def __init__(self, system: SingleSystem) -> None:
        self.system = system

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name") or cls.__name__

    @abstractmethod
    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        """The nodal values at t + dt, from those at t and the Wiener increment (None without noise)."""


@dataclass(frozen=True)
class Recipe:
    """What an engine must provide to take a method's step, or do itself in a kernel.

    Attributes:
        jacobian: J is in the step's matrix.
        milstein: The noise has Milstein's term.
        gamma: The length of a stage, as a fraction of the step. Below 1 there are two stages, and the step may
            overshoot where one stage would not.
        order: The order in time without noise.
    """

    jacobian: bool = True
    milstein: bool = False
    gamma: float = 1.0
    order: int = 1


class ImplicitMethod(ABC):
    """A built-in scheme whose stages are linear solves. It has no memory, so a step can be taken again.

    Its states have shape (species, nodes).
    """

    name: ClassVar[str]
    recipe: ClassVar[Recipe]

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        """The state at t + dt, from that at t and the Wiener increments (None without noise)."""


type SchemeClass = type[Scheme] | type[ImplicitMethod]


def recipe_of(scheme: SchemeClass) -> Recipe:
    """A scheme's recipe. A `Scheme` is served as a first-order method of one stage."""
    return scheme.recipe if issubclass(scheme, ImplicitMethod) else Recipe()
