"""A step as a linear differential equation, for an exponential scheme."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array
from ..space.operators import Operators
from .stages import Stage
from .system import System, require_finite

type Action = Callable[[Array], Array]


class LinearOde:
    """The step of one species as y′ = r − (A + J)(y − Y), from y = Y = u + noise."""

    def __init__(self, operators: Operators) -> None:
        self._operators, mass = operators, operators.mass
        self._free = free = np.ones(mass.shape[0], dtype=bool)
        free[operators.conditions.fixed] = False
        self._factor = None
        if mass.nnz > len(free):
            from scipy.sparse.linalg import splu

            self._factor = splu(mass[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A")
            return
        # A, with room for J on its diagonal
        self._inverse_diagonal = free / mass.diagonal()
        own = (sp.diags_array(self._inverse_diagonal) @ operators.stiffness).tocsr()
        self._diagonal = own.diagonal()
        self._matrix = (own + sp.diags_array(1 + 2 * np.abs(self._diagonal))).tocsr()
        rows = np.repeat(np.arange(len(free)), np.diff(self._matrix.indptr))
        self._places = np.flatnonzero(self._matrix.indices == rows)

    def _inverse(self, load: Array) -> Array:
        """M⁻¹ among the free nodes, and zero at the others."""
        if self._factor is None:
            return self._inverse_diagonal * load
        result = np.zeros(len(load))
        result[self._free] = self._factor.solve(load[self._free])
        return result

    def __call__(
        self, stage: Stage, u: Array, reaction: Array, noise: Array, jacobian: Array
    ) -> tuple[Array, Array, Action]:
        """Y, r and the action of A + J."""
        if not np.isfinite((reaction + noise + jacobian).sum()):
            require_finite(reaction, noise, jacobian)
        operators = self._operators
        rule, fixed = operators.rule, operators.conditions.fixed
        jump = np.zeros(len(u))
        jump[fixed] = stage.held - u[fixed]
        kick = self._free * noise if rule.lumped else self._inverse(rule.load(noise - rule.at_points(jump)))
        start = u + jump + kick
        force = -(operators.stiffness @ start) - rule.load(reaction + jacobian * rule.at_points(start - u))
        force[operators.conditions.loaded] += stage.load
        if self._factor is not None:
            matrix = operators.stiffness + rule.mass(jacobian)
            return start, self._inverse(force), lambda v: self._inverse(matrix @ v)
        self._matrix.data[self._places] = self._diagonal + self._free * jacobian
        return start, self._inverse(force), self._matrix.__matmul__


_made: WeakKeyDictionary[System, LinearOde] = WeakKeyDictionary()


def linear_ode_of(system: System) -> LinearOde:
    """The equation of a system, which all its samples share."""
    if system not in _made:
        _made[system] = LinearOde(system.operators[0])
    return _made[system]
