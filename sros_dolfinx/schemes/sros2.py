"""The stochastic Rosenbrock scheme with two stages."""

import math

from ..runtime.arrays import Array
from .scheme import ImplicitMethod, Recipe

GAMMA = 1 - 1 / math.sqrt(2)


class Sros2(ImplicitMethod):
    """With W = M + γ Δt (K + M J(X)) and F(w) = load − K w − M f(w) + M b(X) ΔW / Δt:

        W (Y − X) = γ Δt F(X),        W (X⁺ − Y) = (1 − 2γ)/γ M (Y − X) + γ Δt F(Y)

    It is L-stable, and of order 2 without noise. With noise it has no proof.
    """

    name = "sros2"
    recipe = Recipe(gamma=GAMMA, order=2)

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        system = self.system
        first, second = system.log.stages
        noise = GAMMA * system.noise(t, u, dw)
        reaction, jacobian = system.reaction_and_jacobian(first.time, u)
        before = system.total(u)
        middle = system.solve_stage(first, before, u, reaction, noise, jacobian)
        start = system.extrapolate(before, system.total(middle), (1 - 2 * GAMMA) / GAMMA)
        about = system.admissible(middle)
        return system.solve_stage(second, start, about, system.reaction(second.time, about), noise, jacobian)
