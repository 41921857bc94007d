"""The stochastic exponential Rosenbrock scheme."""

import numpy as np

from ..runtime.arrays import Array
from .krylov import PhiAction
from .scheme import Scheme
from .system import System


class Sers(Scheme):
    """X⁺ = exp(−Δt A_m) Y + Δt φ₁(−Δt A_m) G, with A_m = A + J, G = J X − f(X) and Y = X + b(X) ΔW.

    It is computed as Y + Δt φ₁(−Δt A_m) (G − A_m Y), one Krylov action. It has the strong orders of SROS.
    """

    name = "sers"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._action = PhiAction(system.mass.shape[0], system.rtol)

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        system = self.system
        reaction, jacobian = system.reaction_and_jacobian(t, u)
        noise = system.noise(t, u, dw)
        start, drift, operator = system.linear_ode(t, u, reaction, noise, jacobian)
        change, mean_change, products = self._action(operator, drift, system.dt, float(np.linalg.norm(start)))
        system.account(u, start + mean_change, reaction, noise, jacobian, products)
        return start + change
