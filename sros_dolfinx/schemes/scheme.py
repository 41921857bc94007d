"""The interface of a time-stepping scheme."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..runtime.arrays import Array
from .system import System


@dataclass(frozen=True)
class Recipe:
    """What a compiled kernel must do to take a scheme's step.

    Attributes:
        jacobian: J is in the step's matrix.
        milstein: The noise has Milstein's term.
    """

    jacobian: bool = True
    milstein: bool = False


class Scheme(ABC):
    """One step of a method. Subclass it, and pass the class as `Time(scheme=...)` or to `converge`.

    An instance is made for each sample, so it may remember earlier steps.

    Attributes:
        name: The scheme's name in results. The default is the name of the class.
        system: The equation and its linear solver, for one step size.
    """

    name: ClassVar[str] = ""
    _recipe: ClassVar[Recipe | None] = None

    def __init__(self, system: System) -> None:
        self.system = system

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name") or cls.__name__
        cls._recipe = cls.__dict__.get("_recipe")  # a subclass takes another step

    @abstractmethod
    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        """The nodal values at t + dt, from those at t and the Wiener increment (None without noise)."""


def recipe_of(scheme: type[Scheme]) -> Recipe | None:
    """A scheme's recipe, if a kernel can take its step."""
    return scheme._recipe
