"""The semi-discrete equation as a scheme sees it."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices, Sparse
from ..space.budget import BudgetSums
from ..space.discretisation import Discretisation
from ..space.operators import Operators, row_scale
from .failure import StepFailure
from .summary import PathSummary


class StepSolver(Protocol):
    """Solves (M + Δt K + Δt M J) x = b, with the rows times `row_scale`."""

    retries: int

    def solve(self, b: Array, guess: Array, shift: Array | None) -> tuple[Array, int]:
        """The solution and the number of iterations, for `shift` = Δt J."""

    def restart(self) -> None:
        """Begin a new sample."""

    def destroy(self) -> None:
        """Free the solver."""


class System:
    """M du = (−K u + load − M f) dt + M b dW, for one step size.

    `u` and `dw` are nodal. Reaction, Jacobian and noise are given at the quadrature points, which are the
    nodes for lumped mass. `docs/python.md` lists what a user's scheme may rely on.

    Attributes:
        dt: The step.
        mass: M, as a SciPy matrix.
        stiffness: K, as a SciPy matrix.
    """

    def __init__(
        self,
        problem: Discretisation,
        operators: Operators,
        covariance: Covariance | None,
        dt: float,
        linear: StepSolver,
        watched: Indices,
    ) -> None:
        case = problem.case
        self.dt, self.rtol = dt, case.solver.rtol
        self.mass, self.stiffness = operators.mass, operators.stiffness
        self._problem, self._covariance, self._watched = problem, covariance, watched
        self._rule, self._conditions = operators.rule, operators.conditions
        self._fixed = operators.conditions.fixed
        self._fixed_load = operators.rule.load_at(self._fixed)
        self._stratonovich = bool(case.noise and case.noise.interpretation == "stratonovich")
        self._transport: Array | float = 0.0
        self._linear = linear
        self._scale = row_scale(operators)

    def at_points(self, nodal: Array) -> Array:
        """Nodal values at the quadrature points."""
        return self._rule.at_points(nodal)

    def reaction(self, t: float, u: Array) -> Array:
        """f."""
        return self._problem.reaction(self._rule.x, t, self.at_points(u))

    def reaction_and_jacobian(self, t: float, u: Array) -> tuple[Array, Array]:
        """f and f′."""
        return self._problem.reaction.with_slope(self._rule.x, t, self.at_points(u))

    def noise(self, t: float, u: Array, dw: Array | None, milstein: bool = False) -> Array:
        """b ΔW, with Milstein's term if asked, and with ½ b b′ Δt Σ λ e² for Stratonovich noise."""
        amplitude = self._problem.amplitude
        if dw is None or amplitude is None:
            return np.zeros(len(self._rule.weights))
        if not (milstein or self._stratonovich):
            return amplitude(self._rule.x, t, self.at_points(u)) * self.at_points(dw)
        b, slope = amplitude.with_slope(self._rule.x, t, self.at_points(u))
        square = dw * dw if milstein else self._expected_square
        if not self._stratonovich:
            square = square - self._expected_square
        return b * (self.at_points(dw) + np.where(b == 0, 0.0, 0.5 * slope) * self.at_points(square))

    @cached_property
    def _expected_square(self) -> Array:
        assert self._covariance
        return self.dt * self._covariance.variance()

    def solve(self, t: float, u: Array, reaction: Array, noise: Array, jacobian: Array | None = None) -> Array:
        """u⁺ from M (u⁺ − u) = Δt (−K u⁺ + load − M (f + J (u⁺ − u))) + M noise.

        The boundary conditions are those at t + Δt.
        """
        rule, dt, loaded = self._rule, self.dt, self._conditions.loaded
        at, explicit = rule.at_points(u), noise - dt * reaction
        shift = None if jacobian is None else dt * jacobian
        gain = 1.0 if shift is None else 1 + shift
        target = gain * at + explicit
        b = target if rule.lumped else rule.load(target) * self._scale
        if not np.isfinite(b.sum()):
            self._require_finite(reaction, noise, jacobian)
        # The warm start takes reaction and noise as they are, and transport as it was in the last step.
        guess = (explicit + self._transport) / np.maximum(gain, 0.5) + u if rule.lumped else u.copy()
        values, load = self._conditions.at(t + dt)
        b[loaded] += dt * load * self._scale[loaded]
        b[self._fixed] = guess[self._fixed] = values
        new, iterations = self._linear.solve(b, guess, shift)
        new[self._fixed] = values
        change = rule.at_points(new) - at
        if rule.lumped:
            self._transport = gain * change - explicit
        self._account(new, explicit if shift is None else explicit - shift * change, noise, shift, iterations)
        return new

    def _require_finite(self, reaction: Array, noise: Array, jacobian: Array | None) -> None:
        for name, values in (
            ("the reaction", reaction),
            ("the reaction's derivative", jacobian),
            ("the noise", noise),
        ):
            if values is not None and not np.isfinite(values).all():
                raise StepFailure(f"{name} is not finite")
        raise StepFailure("u is not finite")

    def linear_ode(
        self, t: float, u: Array, reaction: Array, noise: Array, jacobian: Array
    ) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The step as y′ = r − (A + J)(y − Y) from y = Y = u + noise: returns Y, r and the action of A + J."""
        if not np.isfinite((reaction + noise + jacobian).sum()):
            self._require_finite(reaction, noise, jacobian)
        rule, fixed, inverse = self._rule, self._fixed, self._inverse_mass
        values, load = self._conditions.at(t + self.dt)
        jump = np.zeros(len(u))
        jump[fixed] = values - u[fixed]
        start = u + jump + inverse(rule.load(noise - rule.at_points(jump)))
        force = -(self.stiffness @ start) - rule.load(reaction + jacobian * rule.at_points(start - u))
        force[self._conditions.loaded] += load
        if not rule.lumped:
            matrix = self.stiffness + rule.mass(jacobian)
            return start, inverse(force), lambda v: inverse(matrix @ v)
        matrix, places, diagonal, free = self._lumped_operator
        matrix.data[places] = diagonal + free * jacobian
        return start, inverse(force), matrix.__matmul__

    @cached_property
    def _lumped_operator(self) -> tuple[Sparse, Indices, Array, Array]:
        """A with room for J on its diagonal, where that is, A's own diagonal, and 1 at the free nodes."""
        free = np.ones(self.mass.shape[0])
        free[self._fixed] = 0
        own = (sp.diags_array(free / self._rule.weights) @ self.stiffness).tocsr()
        matrix = (own + sp.diags_array(1 + 2 * np.abs(own.diagonal()))).tocsr()
        rows = np.repeat(np.arange(len(free)), np.diff(matrix.indptr))
        return matrix, np.flatnonzero(matrix.indices == rows), own.diagonal(), free

    @cached_property
    def _inverse_mass(self) -> Callable[[Array], Array]:
        """M⁻¹ among the free nodes, and zero at the others."""
        free = np.setdiff1d(np.arange(self.mass.shape[0]), self._fixed)
        factor = np.zeros(self.mass.shape[0])
        if self._rule.lumped:
            factor[free] = 1 / self._rule.weights[free]
            return lambda load: factor * load
        from scipy.sparse.linalg import splu

        lu = splu(self.mass[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A")

        def inverse(load: Array) -> Array:
            result = np.zeros(len(load))
            result[free] = lu.solve(load[free])
            return result

        return inverse

    def account(self, u: Array, mean: Array, reaction: Array, noise: Array, jacobian: Array, work: int) -> None:
        """Enter a step in the record. `mean` is the state that transport and J acted on over the step."""
        shift = self.dt * jacobian
        self._account(mean, noise - self.dt * reaction - shift * self.at_points(mean - u), noise, shift, work)

    def _account(self, mean: Array, source: Array, noise: Array, shift: Array | None, work: int) -> None:
        """`source` is what reaction and noise together added at each point."""
        record, sums, weights = self.record, self.record.sums, self._rule.weights
        if shift is not None:
            record.least_shift = min(record.least_shift, float(shift.min()))
        from_noise = float(weights @ noise)
        sums.reaction += float(weights @ source) - from_noise
        sums.noise += from_noise
        sums.exposure += self.dt * mean[self._watched]
        sums.sources += self._fixed_load(source)
        record.budgeted_steps += 1
        record.iterations += work
        record.most = max(record.most, work)
        record.retries = self._linear.retries

    def restart(self, initial: Array) -> None:
        """Begin a new sample."""
        self._linear.restart()
        self._transport = 0.0
        sums = BudgetSums(np.zeros(len(self._watched)), np.zeros(len(self._fixed)))
        self.record = PathSummary(sums, float(initial.min()), float(initial.max()))

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._linear.destroy()
