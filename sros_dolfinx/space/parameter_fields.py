"""Field parameters at the points where an expression is evaluated."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..model.expressions.functions import SpaceTime, is_ufl
from ..model.fields import FieldValue
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .fields import Sampler


class ParameterField:
    """A scalar field as a function of position: its nodal value at a node, and elsewhere that of the cell."""

    def __init__(self, name: str, field: FieldValue, sampler: Sampler, whole: Sampler) -> None:
        """`whole` is on the mesh before any cells are left out, where the fields of cells are evaluated."""
        self._key, self._field, self._sampler, self._whole = f"parameters.{name}", field, sampler, whole

    def __call__(self, x: Array) -> Array:
        if callable(self._field) and not is_ufl(self._field):
            return SpaceTime(self._key, self._field)(x)
        domain, whole = self._sampler.domain, self._whole.domain
        points = x[: domain.dimension].T
        if np.array_equal(points, domain.points):
            return self._on_nodes
        rounding = 1e-14 * np.abs(whole.bounds).max()
        if len(points) == len(whole.cells) and np.allclose(points, whole.midpoints(), rtol=0, atol=rounding):
            return self._on_cells
        return self._at(points)

    @cached_property
    def _on_cells(self) -> Array:
        values = self._whole.on_cells(self._key, self._field)
        if values.ndim != 1:
            raise InputError(f"{self._key}: must be a scalar field, but has {values[0].size} components.")
        return values

    @cached_property
    def _on_nodes(self) -> Array:
        return self._sampler.on_nodes(self._key, self._field)

    def _at(self, points: Array) -> Array:
        """NaN outside the domain. The cell of a point is the one whose nodes have all of its weight."""
        domain = self._sampler.domain
        weights, inside = domain.locate(points)
        cells = np.repeat(np.arange(len(domain.cells)), domain.dimension + 1)
        nodes_of_cells = sp.csr_array((np.ones(len(cells)), (domain.cells.ravel(), cells)))
        on_cells = self._on_cells[domain.whole[1]] if domain.whole else self._on_cells
        values = on_cells[(weights @ nodes_of_cells).argmax(axis=1)]
        if (at_node := weights.max(axis=1).toarray().ravel() > 1 - 1e-9).any():
            values[at_node] = self._on_nodes[weights.argmax(axis=1)[at_node]]
        return np.where(inside, values, np.nan)
