"""The stochastic exponential Rosenbrock scheme."""

import numpy as np

from ..runtime.arrays import Array
from .krylov import PhiAction
from .linear_ode import linear_ode_of
from .scheme import Scheme
from .single import SingleSystem
from .step_log import Linearised


class Sers(Scheme):
    """X⁺ = exp(−Δt A_m) Y + Δt φ₁(−Δt A_m) G, with A_m = A + J, G = J X − f(X) and Y = X + b(X) ΔW.

    It is computed as Y + Δt φ₁(−Δt A_m) (G − A_m Y), one Krylov action. It has the strong orders of SROS.
    A step in which the reaction runs out is taken as a corrected SROS step instead.
    """

    name = "sers"

    def __init__(self, system: SingleSystem) -> None:
        super().__init__(system)
        self._rtol = system.whole.equation.rtol
        self._action, self._ode = PhiAction(system.mass.shape[0], self._rtol), linear_ode_of(system.whole)

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        system, log = self.system, self.system.whole.log
        reaction, jacobian = system.reaction_and_jacobian(t, u)
        noise = system.noise(t, u, dw)
        start, drift, operator = self._ode(log.stages[0], u, reaction, noise, jacobian)
        rounding = np.finfo(float).eps * np.linalg.norm(start) / self._rtol
        scale = float(np.linalg.norm(start - u) + rounding)
        change, mean_change, log.iterations = self._action(operator, drift, system.dt, scale)
        log.tolerance[0] = self._rtol * (scale + np.linalg.norm(change))
        taken = system.dt * (reaction + jacobian * system.at_points(start + mean_change - u))
        if system.whole.takes_too_much(log.stages[0], Linearised((start + change)[None], taken[None]), reaction[None]):
            log.relinearised = True
            return system.whole.solve(t, u[None], reaction[None], noise[None], jacobian[None, None])[0]
        system.whole.account(1.0, system.dt, (start + mean_change)[None], taken[None], noise[None])
        return start + change
