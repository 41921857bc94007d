"""Moves mass between neighbours until every node is within a bound. `repair.c` has the method."""

from functools import cached_property

import numpy as np

from ..runtime.arrays import Array
from ..runtime.loops import loops
from ..space.operators import Operators


class Repair:
    """The repair of one species. It costs nothing until it is used."""

    def __init__(self, operators: Operators, dt: float) -> None:
        self._operators, self._dt = operators, dt
        self._given = np.zeros(operators.domain.size)

    @cached_property
    def mass(self) -> Array:
        """The mass that a unit of u stands for at each node."""
        return self._operators.mass @ np.ones(len(self._given))

    @cached_property
    def _mesh(self) -> object:
        operators, size = self._operators, len(self._given)
        fixed, bare, graded = np.zeros((3, size), dtype=bool)
        bare[operators.unstable_ends] = True
        fixed[operators.conditions.fixed], bare[operators.conditions.fixed] = True, False
        stiffness, mass = (
            (one.indptr.astype(np.int32, copy=False), one.indices.astype(np.int32, copy=False), one.data)
            for one in (operators.stiffness, operators.mass)
        )
        nodes = operators.domain.points, self.mass, fixed, bare, graded
        work = np.empty(operators.stiffness.nnz, dtype=np.int32), *np.zeros((3, size + 1), dtype=np.int32)
        members = size, *stiffness, *mass, self._dt, *nodes, *work, self._given
        return loops("schemes/repair.c", operators.domain.dimension).structure("mesh", *members)

    def lift(self, u: Array, level: float | Array, side: int, least: float) -> tuple[Array, float]:
        """Bring the free nodes up to a level (`side` = 1), or down to it (−1), in place.

        Nodes that are less than `least` past it, or that no other can help, are left for the caller to clip.

        Returns:
            The mass that each node of the boundary gave, and the mass that no node could give.
        """
        fixed, repair = self._operators.conditions.fixed, loops("schemes/repair.c", self._operators.domain.dimension)
        self._given[fixed] = 0
        lacking = repair.run("lift", self._mesh, u, np.atleast_1d(level), np.ndim(level), side, least)
        return self._given[fixed], lacking
