"""Moves mass between neighbours until every node is within a bound. `repair.c` has the method."""

from functools import cached_property

import numpy as np

from ..runtime.arrays import Array
from ..runtime.loops import Loops, loops
from ..space.operators import Operators

CRUMB = 1e-4  # of the solver's tolerance: so little is not worth moving


def repair_loops(operators: Operators) -> Loops:
    """The functions of `repair.c`."""
    return loops("schemes/repair.c", operators.domain.dimension)


class Repair:
    """The repair of one species. It costs nothing until it is used."""

    def __init__(self, operators: Operators, dt: float) -> None:
        self._operators, self._dt, self._size = operators, dt, operators.domain.size

    @cached_property
    def mass(self) -> Array:
        """The mass that a unit of u stands for at each node."""
        return self._operators.mass @ np.ones(self._size)

    @cached_property
    def mesh(self) -> object:
        """A pointer to the `struct mesh` of `repair.c`."""
        operators, size = self._operators, self._size
        fixed, bare, graded = np.zeros((3, size), dtype=bool)
        bare[operators.unstable_ends] = True
        fixed[operators.conditions.fixed], bare[operators.conditions.fixed] = True, False
        stiffness, mass = (
            (one.indptr.astype(np.int32, copy=False), one.indices.astype(np.int32, copy=False), one.data)
            for one in (operators.stiffness, operators.mass)
        )
        nodes = operators.domain.points, self.mass, fixed, bare, graded
        work = np.empty(operators.stiffness.nnz, dtype=np.int32), *np.zeros((2, size), dtype=np.int32)
        return repair_loops(operators).structure("mesh", size, *stiffness, *mass, self._dt, *nodes, *work)

    def lift(self, u: Array, level: float | Array, side: int, least: float) -> tuple[Array, float]:
        """Bring the free nodes up to a level (`side` = 1), or down to it (−1), in place.

        Nodes that are less than `least` past it, or that no other can help, are left for the caller to clip.

        Returns:
            The mass that each node of the boundary gave, and the mass that no node could give.
        """
        bound = np.atleast_1d(level), np.ndim(level), side, least
        owing, given = np.empty(self._size, dtype=np.int32), np.zeros(self._size)
        lacking = repair_loops(self._operators).run("lift", self.mesh, u, *bound, owing, given)
        return given[self._operators.conditions.fixed], lacking
