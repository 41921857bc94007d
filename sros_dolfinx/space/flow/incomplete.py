"""Conjugate gradients with an incomplete factorisation, for a thick 3D mesh. `incomplete.c` has the arithmetic.

On a box of 32³ it takes under half the time of PETSc's incomplete factorisation, and a sixth of that of multigrid.
"""

import numpy as np

from ...runtime.arrays import Array, Indices, Mask
from ...runtime.loops import loops
from ..forms import Forms

_SOURCE = "space/flow/incomplete.c"
_RELAXATION = 0.99  # the share of the dropped fill that goes to the pivots, which halves the iterations
_MOST_ITERATIONS = 500


class Triangle:
    """The pattern of the upper triangle among the `free` nodes.

    Attributes:
        links: The edge of each entry.
        structure: The `triangle` of incomplete.c.
    """

    def __init__(self, forms: Forms, linked: Mask, free: Indices) -> None:
        self.edges = edges = forms.edges
        self.free = free
        self.links = np.flatnonzero(linked & np.isin(edges.starts, free) & np.isin(edges.ends, free))
        rows, columns = (free.searchsorted(nodes[self.links]) for nodes in (edges.starts, edges.ends))
        arrays = rows.searchsorted(np.arange(len(free) + 1)), columns
        self.structure = loops(_SOURCE).structure("triangle", len(free), *(array.astype(np.int32) for array in arrays))


class Incomplete:
    """An approximate inverse, among the free nodes, of `Edges.matrix(couplings)` plus a diagonal `leakage`."""

    def __init__(self, triangle: Triangle, couplings: Array, leakage: Array) -> None:
        self._triangle, self._upper = triangle, couplings.take(triangle.links)
        self._diagonal = (leakage - triangle.edges.at_nodes(couplings))[triangle.free]
        self._scale = self._diagonal.copy()
        loops(_SOURCE).run("factorise", triangle.structure, _RELAXATION, self._upper, self._diagonal, self._scale)

    def __call__(self, load: Array, reduction: float) -> Array:
        """The solution when the residual has fallen to this share. It is not finite if that takes too long."""
        x, work = np.zeros(len(load)), np.empty(3 * len(load))
        arguments = self._upper, self._diagonal, reduction, _MOST_ITERATIONS, self._scale * load, work, x
        converged = loops(_SOURCE).run("solve", self._triangle.structure, *arguments)
        return self._scale * x if converged else np.full(len(load), np.nan)
