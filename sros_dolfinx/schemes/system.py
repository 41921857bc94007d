"""The semi-discrete equation as a scheme sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices, Mask
from ..space.operators import Operators, row_scale
from . import exhaustion
from .equation import Equation
from .failure import StepFailure
from .kinetics import Instants, magnitudes, times
from .stages import Stage, stages_of

_HELD = 1e12  # the resistance of a held value, which does not give way


@dataclass(frozen=True)
class Solution:
    """What a linear solve gives.

    Attributes:
        tolerance: For each species, the size that the solver's error may have.
        retried: Whether it needed a fresh ILU or a direct solver.
    """

    values: Array
    tolerance: Array
    iterations: int
    retried: bool


class StepSolver(Protocol):
    """Solves (M + h K + h M J) x = b for the length h of a stage, with the rows times `row_scale`."""

    def solve(self, b: Array, guess: Array, shift: Array | None, old: Array) -> Solution:
        """The solution for `shift` = h J, with an error that is small beside its change from `old`."""


@dataclass
class StepLog:
    """What the stages of one step did. Gains are at the quadrature points.

    Attributes:
        old: The state before the step.
        exposure: ∫ u dt over the step, as terms of a length of time and a state.
        tolerance: For each species, the size that the solver's error may have.
        limits_noise: Whether the noise may take no more than there is.
    """

    t: float
    old: Array
    stages: list[Stage]
    nonnegative: bool
    limits_noise: bool
    exposure: list[tuple[float, Array]]
    tolerance: Array
    reacted: Array | None = None
    noise: Array | None = None
    iterations: int = 0
    retries: int = 0
    least_shift: float = 0.0
    relinearised: bool = False
    unsettled: bool = False


@dataclass(frozen=True)
class Linearised:
    """A stage's result, and what its linearised reaction took at each point."""

    values: Array
    taken: Array


class System:
    """M du = (−K u + load − M f) dt + M b dW, for one step size.

    States have shape (species, nodes), and `dw` has a row for each term of the noise. Reaction, Jacobian and noise
    are given at the quadrature points, which are the nodes for lumped mass.

    Attributes:
        dt: The step.
        log: The step that is under way.
    """

    def __init__(
        self,
        equation: Equation,
        operators: Sequence[Operators],
        covariance: Covariance | None,
        dt: float,
        gamma: float,
        solver: StepSolver,
    ) -> None:
        """`gamma` is the length of a stage, as a fraction of the step."""
        self.dt, self.operators, self.equation = dt, operators, equation
        self._gamma, self._h, self._solver, self._covariance = gamma, gamma * dt, solver, covariance
        self._kinetics, self._rule = equation.kinetics, operators[0].rule
        self._conditions = conditions = [one.conditions for one in operators]
        size = operators[0].domain.size
        self._fixed = np.concatenate([s * size + one.fixed for s, one in enumerate(conditions)])
        self._loaded = np.concatenate([s * size + one.loaded for s, one in enumerate(conditions)])
        self._scale = np.array([row_scale(one) for one in operators])
        self._load_scale = self._h * self._scale.ravel()[self._loaded]
        self._steady = stages_of(conditions, 0.0, dt, gamma) if all(one.steady for one in conditions) else None
        self._transport: Array | float = 0.0

    def restart(self) -> None:
        """Begin a new sample."""
        self._transport = 0.0

    def begin(self, t: float, u: Array, nonnegative: bool, limits_noise: bool) -> StepLog:
        """Begin the step from t, or begin it again."""
        if self._steady:
            stages = [replace(stage, time=t + stage.time) for stage in self._steady]
        else:
            stages = stages_of(self._conditions, t, self.dt, self._gamma)
        self.log = StepLog(t, u, stages, nonnegative, limits_noise, [], np.zeros(len(u)))
        return self.log

    def stage_from(self, t: float) -> Stage:
        """The stage of a one-stage step from t."""
        return self.log.stages[0] if t == self.log.t else stages_of(self._conditions, t, self.dt, 1.0)[0]

    def at_points(self, nodal: Array) -> Array:
        """Nodal values at the quadrature points."""
        return nodal if self._rule.lumped else np.array([self._rule.at_points(row) for row in nodal])

    def _instants(self, t: float) -> Instants:
        return self.equation.instants(t, self.log.t, self.log.t + self.dt)

    def reaction(self, t: float, u: Array) -> Array:
        """f."""
        return self._kinetics(self._instants(t), self.at_points(u))

    def reaction_and_jacobian(self, t: float, u: Array) -> tuple[Array, Array]:
        """f and its Jacobian. A law with no finite slope at 0 gets its secant there, if u is kept non-negative."""
        c, instants = self.at_points(u), self._instants(t)
        f, jacobian = self._kinetics.with_jacobian(instants, c)
        if self.log.nonnegative and self._kinetics.exhausts and not self._h * jacobian.max() < exhaustion.STEEPEST:
            return self._kinetics.with_jacobian(instants, c, exhaustion.trace_levels(c))
        return f, jacobian

    def admissible(self, u: Array) -> Array:
        """The nearest state at which the reactions may be evaluated."""
        return np.maximum(u, 0) if self.log.nonnegative else u

    def noise(self, t: float, u: Array, dw: Array | None, milstein: bool = False) -> Array:
        """b ΔW, with Milstein's term if asked, and with ½ b b′ Δt Σ λ e² for Stratonovich noise."""
        c, x, stratonovich = self.at_points(u), self._rule.x, self.equation.stratonovich
        total = np.zeros(c.shape)
        for term, increment in zip(self.equation.noises, () if dw is None else dw):
            if milstein or stratonovich:
                b, slopes = term.rate.with_slopes(x, t, c)
                slope = sum(slopes.get(species, 0.0) * gain for species, gain in term.change.items())
                square = increment**2 if milstein else self._expected_square
                square = self._rule.at_points(square if stratonovich else square - self._expected_square)
                extent = b * (self._rule.at_points(increment) + np.where(b == 0, 0.0, 0.5 * slope) * square)
            else:
                extent = term.rate(x, t, c) * self._rule.at_points(increment)
            for species, gain in term.change.items() if self.log.limits_noise else ():
                most = -np.maximum(c[species] + total[species], 0) / gain
                extent = np.where(gain * extent < gain * most, most, extent)
            for species, gain in term.change.items():
                total[species] += gain * extent
        return total

    @cached_property
    def _expected_square(self) -> Array:
        assert self._covariance
        return self.dt * self._covariance.variance()

    def solve(self, t: float, u: Array, reaction: Array, noise: Array, jacobian: Array | None = None) -> Array:
        """u⁺ from M (u⁺ − u) = Δt (load − K u⁺ − M (f + J (u⁺ − u))) + M noise: a step of one stage."""
        return self.solve_stage(self.stage_from(t), u, u, reaction, noise, jacobian)

    def solve_stage(
        self,
        stage: Stage,
        start: Array,
        about: Array,
        reaction: Array,
        noise: Array,
        jacobian: Array | None,
        relinearise: bool = True,
    ) -> Array:
        """w from M (w − start) = h (load − K w − M (f + J (w − about))) + M noise, for a stage of length h.

        If u is kept non-negative and the linearised reaction takes too much, f and J are replaced: see `exhaustion`.
        """
        log = self.log
        result = self._solve_linearised(stage, start, about, self.at_points(about), reaction, noise, jacobian)
        if (
            relinearise
            and jacobian is not None
            and (log.relinearised or self.takes_too_much(stage, result, reaction, jacobian))
        ):
            log.relinearised = True
            result = self._relinearised(stage, start, noise, result)
        self.account(stage.weight, self._h, result.values, result.taken, noise)
        return result.values

    def account(self, weight: float, duration: float, mean: Array, taken: Array, noise: Array) -> None:
        """Enter a stage in the log. `mean` is the state that transport acted on."""
        log = self.log
        log.exposure.append((weight * duration, mean))
        reacted, noise = -weight * taken, noise if weight == 1 else weight * noise
        log.reacted = reacted if log.reacted is None else log.reacted + reacted
        log.noise = noise if log.noise is None else log.noise + noise

    def _solve_linearised(
        self,
        stage: Stage,
        start: Array,
        near: Array,
        about: Array,
        reaction: Array,
        noise: Array,
        jacobian: Array | None,
    ) -> Linearised:
        """`near` is a nodal state close to the result. `about` is at the quadrature points."""
        log, explicit = self.log, self._h * reaction
        shift = None if jacobian is None else self._h * jacobian
        b = self._right_side(start, noise, -explicit if shift is None else times(shift, about) - explicit)
        if not np.isfinite(b.sum()):
            require_finite(reaction, noise, jacobian)
        guess, damping, forcing = (about if self._rule.lumped else near).copy(), 1.0, noise - explicit
        if self._rule.lumped:  # the warm start takes reaction and noise as they are, and transport as it last was
            if shift is not None:
                damping = 1 + np.einsum("aaq->aq", shift)
            if start is not about:
                forcing += start - about
            guess += (forcing + self._transport) / np.maximum(damping, 0.5)
        b.ravel()[self._loaded] += self._load_scale * stage.load
        b.ravel()[self._fixed] = guess.ravel()[self._fixed] = stage.held
        solution = self._solver.solve(b, guess, shift, log.old)
        new = solution.values
        new.ravel()[self._fixed] = stage.held
        change = self.at_points(new) - about
        if self._rule.lumped:
            self._transport = damping * change - forcing
        log.iterations += solution.iterations
        log.retries += solution.retried
        log.tolerance = np.maximum(log.tolerance, solution.tolerance)
        if shift is None:
            return Linearised(new, explicit)
        log.least_shift = min(log.least_shift, float(np.einsum("aaq->aq", shift).min()))
        return Linearised(new, explicit + times(shift, change))

    def _right_side(self, start: Array, noise: Array, gain: Array) -> Array:
        """M (start + noise) plus the reaction's load, with the rows times `row_scale`."""
        b = self.at_points(start) + noise
        if not self._rule.lumped:
            return np.array([self._rule.load(row) for row in b + gain]) * self._scale
        for species, operators in enumerate(self.operators):
            if operators.mass.nnz > b.shape[1]:
                b[species] = self._scale[species] * (operators.mass @ b[species])
        b += gain
        return b

    def takes_too_much(self, stage: Stage, result: Linearised, reaction: Array, jacobian: Array) -> bool:
        """Whether u is kept non-negative, and a reaction that ran out calls for solving the stage again."""
        if not (self.log.nonnegative and self._kinetics.exhausts):
            return False
        new, tolerance = self.at_points(result.values), self.log.tolerance
        if (new.min(axis=1) < -tolerance).any() and exhaustion.overdraws(new, result.taken, tolerance):
            return True
        if self._h * jacobian.max() <= 1:
            return False
        after = self._kinetics(self._instants(stage.time), np.maximum(new, 0))
        return exhaustion.swallows(new, result.taken, self._h * reaction, self._h * after)

    @cached_property
    def _diagonal(self) -> Array:
        """The diagonal of a stage's matrix without J, which says how much a node's neighbours resist its change."""
        if not self._rule.lumped:
            return np.ones((len(self.operators), len(self._rule.weights)))
        diagonals = [one.mass.diagonal() + self._h * np.abs(one.stiffness.diagonal()) for one in self.operators]
        diagonal = np.array(diagonals) * self._scale
        diagonal.ravel()[self._fixed] = _HELD
        return diagonal

    def _relinearised(self, stage: Stage, start: Array, noise: Array, result: Linearised) -> Linearised:
        instants, h, previous = self._instants(stage.time), self._h, np.zeros(1)
        for _ in range(exhaustion.MAX_SOLVES):
            state = self.at_points(result.values)
            scale, trace = magnitudes(self.log.old, state), exhaustion.trace_levels(self.log.old, state)

            def law(c: Array, points: Indices, trace: Array = trace) -> tuple[Array, Array]:
                f, jacobian = self._kinetics.with_jacobian(instants, c, trace, points)
                return h * f, h * jacobian

            about = exhaustion.balanced(law, state, result.taken, self._diagonal, scale)
            if (np.abs(about - state) * self._diagonal <= exhaustion.allowance(state, scale))[self._free].all():
                return result
            previous = about = np.where(about * previous < 0, 0.0, about)  # a node that jumps across 0 could cycle
            reaction, jacobian = self._kinetics.with_jacobian(instants, about, trace)
            result = self._solve_linearised(stage, start, result.values, about, reaction, noise, jacobian)
        self.log.unsettled = True
        return result

    @cached_property
    def _free(self) -> Mask:
        return self._diagonal < _HELD


def require_finite(reaction: Array, noise: Array, jacobian: Array | None) -> None:
    """Fail the sample, naming the term that is not finite."""
    for name, values in (("the reaction", reaction), ("the reaction's derivative", jacobian), ("the noise", noise)):
        if values is not None and not np.isfinite(values).all():
            raise StepFailure(f"{name} is not finite")
    raise StepFailure("u is not finite")
