"""The linear implicit Euler scheme."""

from ..runtime.arrays import Array
from .scheme import ImplicitMethod, Recipe


class LinearImplicit(ImplicitMethod):
    """(I + Δt A) X⁺ = X − Δt f(X) + b(X) ΔW.

    It has the strong orders of SROS, but the reaction is explicit, so it needs Δt f′ below about 2.
    """

    name = "linear-implicit"
    recipe = Recipe(jacobian=False)

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        return self.system.solve(t, u, self.system.reaction(t, u), self.system.noise(t, u, dw))
