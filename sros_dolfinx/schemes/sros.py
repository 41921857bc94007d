"""The stochastic Rosenbrock scheme."""

from ..runtime.arrays import Array
from .scheme import ImplicitMethod, Recipe


class Sros(ImplicitMethod):
    """(I + Δt (A + J)) X⁺ = X + Δt (J X − f(X)) + b(X) ΔW, with J = f′(X).

    Strong order min(β, 1)/2 for multiplicative noise, and almost β/2 for additive noise.
    """

    name = "sros"
    recipe = Recipe()

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        reaction, jacobian = self.system.reaction_and_jacobian(t, u)
        return self.system.solve(t, u, reaction, self.system.noise(t, u, dw), jacobian)
