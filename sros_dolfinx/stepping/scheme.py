"""The interface of a time-stepping scheme."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..arrays import Array
from .system import System


class Scheme(ABC):
    """One step of a method. Subclass it, and pass the class as `Time(scheme=...)` or to `converge`.

    An instance is made for each sample, so it may remember earlier steps.

    Attributes:
        name: The scheme's name in results. The default is the name of the class.
        system: The equation and its linear solver, for one step size.
    """

    name: ClassVar[str] = ""

    def __init__(self, system: System) -> None:
        self.system = system

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name") or cls.__name__

    @abstractmethod
    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        """The nodal values at t + dt, from those at t and the Wiener increment (None without noise)."""
