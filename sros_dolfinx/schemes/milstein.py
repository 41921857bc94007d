"""SROS with Milstein's term."""

from ..runtime.arrays import Array
from .scheme import ImplicitMethod, Recipe


class SrosMilstein(ImplicitMethod):
    """SROS with the noise b ΔW + ½ b b′ (ΔW² − Δt Σ λ_i e_i(x)²).

    Strong order 1 as measured on smooth noise. It has no proof.
    """

    name = "sros-milstein"
    recipe = Recipe(milstein=True)

    def step(self, t: float, u: Array, dw: Array | None) -> Array:
        reaction, jacobian = self.system.reaction_and_jacobian(t, u)
        return self.system.solve(t, u, reaction, self.system.noise(t, u, dw, milstein=True), jacobian)
