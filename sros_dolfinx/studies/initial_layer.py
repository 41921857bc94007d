"""Fast reactions that compete for the initial concentrations.

An implicit step shares what they consume by their rates at its end, and the true shares depend on the path. While the
step is far longer than the reactions, halving it changes nothing, so the estimate of the step error misses this.
"""

from functools import cached_property, partial

import numpy as np

from ..runtime.arrays import Array, Indices
from ..schemes import exhaustion
from ..schemes.equation import Equation
from ..schemes.kinetics import Kinetics, diagonal_of
from ..space.discretisation import Discretisation

_POINTS = 6
_STEPS = 4  # enough for a fast reaction's own transient to have passed
_STIFF = 5.0
_MISPLACED = 0.03  # of the size of a species


class InitialLayer:
    """The reactions alone, at a few nodes with unlike initial values."""

    def __init__(self, problem: Discretisation, equation: Equation) -> None:
        self._problem, self._equation = problem, equation

    @cached_property
    def _start(self) -> tuple[Array, Indices]:
        state = self._problem.state(0)
        nodes = np.unique(np.r_[state.argmax(axis=1), state.prod(axis=0).argmax(), state.sum(axis=0).argmax()])
        return state[:, nodes[:_POINTS]], nodes[:_POINTS]

    @cached_property
    def _kinetics(self) -> Kinetics:
        return self._equation.chemistry(self._problem.species_operators).kinetics

    def _rates(self, c: Array, points: Indices, h: float = 1.0) -> tuple[Array, Array]:
        start, nodes = self._start
        trace = np.full(len(start), exhaustion.trace_levels(start).max())
        f, jacobian = self._kinetics.with_jacobian([(1.0, 0.0)], c, trace, nodes[points])
        return h * f, h * jacobian

    def _stepped(self, duration: float, steps: int) -> Array:
        state = start = self._start[0]
        law, scale = partial(self._rates, h=duration / steps), np.full(len(start), 1e-3 * start.max())
        for _ in range(steps):
            state = exhaustion.balanced(law, state, np.zeros(state.shape), np.ones(state.shape), scale)
        return state

    def _exact(self, duration: float) -> Array:
        from scipy.integrate import solve_ivp
        from scipy.linalg import block_diag

        start = self._start[0]
        points = np.arange(start.shape[1])

        def rates(y: Array) -> tuple[Array, Array]:
            return self._rates(y.reshape(len(points), -1).T, points)

        path = solve_ivp(
            lambda _, y: -rates(y)[0].T.ravel(),
            (0, duration),
            start.T.ravel(),
            "LSODA",
            jac=lambda _, y: -block_diag(*rates(y)[1].transpose(2, 0, 1)),
            rtol=1e-4,
            atol=1e-8 * start.max(),
        )
        return path.y[:, -1].reshape(len(points), -1).T if path.success else np.full(start.shape, np.nan)

    def is_misplaced(self, dt: float) -> bool:
        """Whether steps of this length give wrong products, and half as long ones give much the same."""
        equation = self._equation
        if len(equation.reactions) < 2 or not (equation.exhausts and equation.nonnegative):
            return False
        start = self._start[0]
        with np.errstate(all="ignore"):
            taken, slopes = self._rates(start, np.arange(start.shape[1]), dt)
            if not (np.maximum(diagonal_of(slopes), taken / start)[taken > 0] > _STIFF).any():
                return False
            coarse, fine = (self._stepped(_STEPS * dt, steps) for steps in (_STEPS, 2 * _STEPS))
            exact = self._exact(_STEPS * dt)
        error = np.abs(coarse - exact)
        size = np.maximum(np.maximum(start, np.maximum(coarse, exact)).max(axis=1), 1e-6 * start.max())
        return bool(((error > _MISPLACED * size[:, None]) & (np.abs(coarse - fine) < error / 4)).any())
