"""The equation of the single u, as a user's scheme sees it."""

import numpy as np

from ..runtime.arrays import Array
from .system import System


class SingleSystem:
    """A `System` of one species, with plain vectors. `docs/python.md` lists what a user's scheme may rely on.

    Attributes:
        dt: The step.
        mass: M, as a SciPy matrix.
        stiffness: K, as a SciPy matrix.
        whole: The system that this is a view of.
    """

    def __init__(self, whole: System) -> None:
        (operators,) = whole.operators
        self.whole, self.dt, self.mass, self.stiffness = whole, whole.dt, operators.mass, operators.stiffness
        self._rule = operators.rule

    def at_points(self, nodal: Array) -> Array:
        """Nodal values at the quadrature points."""
        return self._rule.at_points(nodal)

    def reaction(self, t: float, u: Array) -> Array:
        """f."""
        return self.whole.reaction(t, u[None])[0]

    def reaction_and_jacobian(self, t: float, u: Array) -> tuple[Array, Array]:
        """f and f′."""
        f, jacobian = self.whole.reaction_and_jacobian(t, u[None])
        return f[0], jacobian[0, 0]

    def noise(self, t: float, u: Array, dw: Array | None, milstein: bool = False) -> Array:
        """b ΔW, with Milstein's term if asked, and with ½ b b′ Δt Σ λ e² for Stratonovich noise."""
        return self.whole.noise(t, u[None], None if dw is None else dw[None], milstein)[0]

    def solve(self, t: float, u: Array, reaction: Array, noise: Array, jacobian: Array | None = None) -> Array:
        """u⁺ from M (u⁺ − u) = Δt (load − K u⁺ − M (f + J (u⁺ − u))) + M noise, with the data of the step from t."""
        shape, state = (1, len(self._rule.weights)), np.asarray(u, dtype=float)[None]
        slopes = None if jacobian is None else np.broadcast_to(jacobian, shape)[None]
        terms = np.broadcast_to(reaction, shape), np.broadcast_to(noise, shape), slopes
        return self.whole.solve_stage(
            self.whole.stage_from(t), self.whole.total(state), state, *terms, relinearise=False
        )[0].copy()
