"""The semi-discrete equation as a scheme sees it."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ..noise.covariance import Covariance
from ..runtime.arrays import Array, Indices, Mask
from ..space.operators import Operators, row_scale
from . import exhaustion
from .equation import Equation
from .failure import StepFailure
from .forecast import Forecast
from .kinetics import ALL, Instants, Points, Sum, diagonal_of, magnitudes, times
from .solver import StepSolver
from .stages import Stage, stages_of
from .step_log import Linearised, StepLog

_FULLY = 10.0  # an extrapolation that overshoots by a tenth is not to be trusted at all
_HELD = 1e12  # the resistance of a held value, which does not give way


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
        self.chemistry = chemistry = equation.chemistry(operators)
        self._kinetics, self._sorption, self._rule = chemistry.kinetics, chemistry.sorption, operators[0].rule
        self._conditions = conditions = [one.conditions for one in operators]
        size = operators[0].domain.size
        self._fixed = np.concatenate([s * size + one.fixed for s, one in enumerate(conditions)])
        self._loaded = np.concatenate([s * size + one.loaded for s, one in enumerate(conditions)])
        self._scale = np.array([row_scale(one) for one in operators])
        self._load_scale = self._h * self._scale.ravel()[self._loaded]
        self._steady = stages_of(conditions, 0.0, dt, gamma) if all(one.steady for one in conditions) else None
        self.restart()

    def restart(self) -> None:
        """Begin a new sample."""
        self._transport = Forecast(smooth=self._gamma == 1 and not self.chemistry.noises)

    def begin(self, t: float, u: Array, nonnegative: bool, limits_noise: bool) -> StepLog:
        """Begin the step from t, or begin it again."""
        if self._steady:
            stages = [Stage(t + stage.time, stage.weight, stage.held, stage.load) for stage in self._steady]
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
        return self.equation.timing.instants(t, self.log.t, self.log.t + self.dt)

    def reaction(self, t: float, u: Array) -> Array:
        """f."""
        c, instants = self.at_points(u), self._instants(t)
        f = self._kinetics(instants, c)
        if self.log.nonnegative and self._kinetics.exhausts and not np.isfinite(f.sum()):  # such as a/(a + b) at 0
            return self._kinetics.with_jacobian(instants, c, exhaustion.trace_levels(c))[0]
        return f

    def reaction_and_jacobian(self, t: float, u: Array) -> tuple[Array, Array]:
        """f and its Jacobian. A law with no finite slope at 0 gets its secant there, if u is kept non-negative."""
        c, instants = self.at_points(u), self._instants(t)
        f, jacobian = self._kinetics.with_jacobian(instants, c)
        if self.log.nonnegative and self._kinetics.exhausts:
            self.log.greatest_shift = self._h * float(jacobian.max())
            if not self.log.greatest_shift < exhaustion.STEEPEST:
                f, jacobian = self._kinetics.with_jacobian(instants, c, exhaustion.trace_levels(c))
                self.log.greatest_shift = self._h * float(jacobian.max())
        return f, jacobian

    def total(self, u: Array) -> Array:
        """The dissolved and the sorbed together, which is what the equation evolves. Without an isotherm it is u."""
        return self._sorption.total(u)

    def extrapolate(self, before: Array, reached: Array, factor: float) -> Array:
        """reached + factor × (reached − before), as the start of a second stage.

        In a network, the reactions of the first stage are not carried on past the end of a species. What is left
        of their time at such a node goes to the second stage, which makes them of first order there.
        """
        log, start = self.log, reached + factor * (reached - before)
        if len(start) == 1 or not log.nonnegative or log.reacted is None or start.min() >= 0:
            return start
        carried = factor / (1 + factor) * log.reacted
        needed = np.divide(start, carried, out=np.zeros(start.shape), where=(start < 0) & (carried < 0))
        for group in self._kinetics.groups:
            needed[group] = np.minimum(_FULLY * needed[group].max(axis=0), 1)
        log.reacted, log.pace = log.reacted - needed * carried, 1 + factor * needed
        return start - needed * carried

    def admissible(self, u: Array) -> Array:
        """The nearest state at which the reactions may be evaluated."""
        return np.maximum(u, 0) if self.log.nonnegative else u

    def noise(self, t: float, u: Array, dw: Array | None, milstein: bool = False) -> Array:
        """b ΔW, with Milstein's term if asked, and with ½ b b′ Δt Σ λ e² for Stratonovich noise."""
        c, instants, stratonovich = self.at_points(u), self._instants(t), self.equation.stratonovich
        total, stock = Sum(c.shape), self._sorption.total(c)
        capacity = 1 + self._sorption.slopes(c, exhaustion.trace_levels(c)) if self._sorption else [1.0] * len(c)
        for term, increment in zip(self.chemistry.noises, () if dw is None else dw):
            if milstein or stratonovich:
                b, slopes = term.amplitude(self._rule.x, instants, c, with_slopes=True)
                slope = sum(slopes.get(s, 0.0) * gain / capacity[s] for s, gain in term.change.items())
                square = increment**2 if milstein else self._expected_square
                square = self._rule.at_points(square if stratonovich else square - self._expected_square)
                extent = b * (self._rule.at_points(increment) + np.where(b == 0, 0.0, 0.5 * slope) * square)
            else:
                extent = term.amplitude(self._rule.x, instants, c)[0] * self._rule.at_points(increment)
            for species, gain in term.change.items() if self.log.limits_noise else ():
                most = -np.maximum(stock[species] + total.total()[species], 0) / gain
                extent = np.where(gain * extent < gain * most, most, extent)
            for species, gain in term.change.items():
                total.add(species, gain, extent)
        return total.total()

    @cached_property
    def _expected_square(self) -> Array:
        assert self._covariance
        return self.dt * self._covariance.variance()

    def solve(self, t: float, u: Array, reaction: Array, noise: Array, jacobian: Array | None = None) -> Array:
        """u⁺ from M (u⁺ − u) = Δt (load − K u⁺ − M (f + J (u⁺ − u))) + M noise: a step of one stage."""
        return self.solve_stage(self.stage_from(t), self.total(u), u, reaction, noise, jacobian)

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

        With an isotherm, `start` is a total, and the total of w stands for w on the left.

        If u is kept non-negative and the linearised reaction takes too much, f and J are replaced: see `exhaustion`.
        """
        log = self.log
        if jacobian is not None and not log.exposure:
            log.least_shift = self._h * float(diagonal_of(jacobian).min())
        result = self._solve_linearised(stage, start, about, self.at_points(about), reaction, noise, jacobian)
        if relinearise and jacobian is not None and (log.relinearised or self.takes_too_much(stage, result, reaction)):
            log.relinearised = True
            result = self._relinearised(stage, start, noise, result)
        new = self._dissolved(stage, result)
        if self._sorption and not log.relinearised and exhaustion.strays(new, result.values):
            log.relinearised = True
            result = self._relinearised(stage, start, noise, result)
            new = self._dissolved(stage, result)
        self.account(stage.weight, self._h, result.values, result.taken, noise)
        return new

    def _dissolved(self, stage: Stage, result: Linearised) -> Array:
        """The concentrations that have the stage's totals, so that mass is kept exactly."""
        if not self._sorption:
            return result.values
        new = self._sorption.dissolved(result.values + result.sorbed, result.values)
        new.ravel()[self._fixed] = stage.held
        return new

    def account(self, weight: float, duration: float, mean: Array, taken: Array, noise: Array) -> None:
        """Enter a stage in the log. `mean` is the state that transport acted on."""
        log = self.log
        log.exposure.append((weight * duration, mean))
        reacted, noise = taken * -weight, noise if weight == 1 else weight * noise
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
        log, rule = self.log, self._rule
        taken, own_shift = self._over_stage(reaction, jacobian)
        shift = own_shift
        explicit = taken
        if self._sorption:  # what the solid holds acts as a reaction that takes it from the total
            sorbed = self._sorption.sorbed(about)
            capacity = self._sorption.slopes(about, exhaustion.trace_levels(log.old, about))
            shift = np.zeros((len(about), *about.shape)) if own_shift is None else own_shift.copy()
            diagonal_of(shift)[:] += capacity
            explicit = taken + sorbed
        gain = -explicit if shift is None else times(shift, about) - explicit
        b = self._right_side(start, noise, gain)
        if not math.isfinite(b.ravel() @ b.ravel()):
            require_finite(reaction, noise, jacobian)
        # The warm start takes reaction and noise as they are, and transport as it is forecast.
        forcing = np.subtract(noise, explicit, out=gain)
        if rule.lumped and start is not about:
            forcing += start - about
        guess = self._warm_start(about, forcing, shift) if rule.lumped else near.copy()
        b.ravel()[self._loaded] += self._load_scale * stage.load
        b.ravel()[self._fixed] = guess.ravel()[self._fixed] = stage.held
        solution = self._solver.solve(b, guess, shift, log.old)
        new = solution.values
        new.ravel()[self._fixed] = stage.held
        change = self.at_points(new) - about
        response = 0.0 if shift is None else times(shift, change)
        if rule.lumped:
            moved = np.subtract(change, forcing, out=forcing)
            moved += response
            self._transport.enter(moved)
        log.iterations += solution.iterations
        log.retries += solution.retried
        log.tolerance = np.maximum(log.tolerance, solution.tolerance)
        if own_shift is not None:
            taken += response if own_shift is shift else times(own_shift, change)
        return Linearised(new, taken, sorbed + capacity * change) if self._sorption else Linearised(new, taken)

    def _warm_start(self, about: Array, forcing: Array, shift: Array | None) -> Array:
        guess = forcing + self._transport.value
        if shift is not None:
            damping = 1 + diagonal_of(shift)
            guess /= damping if self.log.least_shift > -0.5 and not self.log.relinearised else np.maximum(damping, 0.5)
        guess += about
        return guess

    def _over_stage[J: (Array, Array | None)](self, f: Array, jacobian: J, points: Points = ALL) -> tuple[Array, J]:
        """What the reactions take in the time that they have in this stage, and its Jacobian."""
        if self.log.pace is None:
            return self._h * f, jacobian if jacobian is None else self._h * jacobian
        time = self._h * self.log.pace[:, points]
        return time * f, jacobian if jacobian is None else time[:, None] * jacobian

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

    def takes_too_much(self, stage: Stage, result: Linearised, reaction: Array) -> bool:
        """Whether u is kept non-negative, and a reaction that ran out calls for solving the stage again."""
        if not (self.log.nonnegative and self._kinetics.exhausts):
            return False
        new, tolerance = self.at_points(result.values), self.log.tolerance
        if new.min() < 0 and exhaustion.overdraws(new, result.taken, tolerance):
            return True
        stiff, network = self.log.greatest_shift > 1, len(new) > 1
        if not (stiff or network):
            return False
        instants, reached = self._instants(stage.time), np.maximum(new, 0)
        after = self._over_stage(self._kinetics(instants, reached), None)[0]
        if stiff and exhaustion.swallows(new, result.taken, self._over_stage(reaction, None)[0], after):
            return True
        law = partial(self._local_law, instants, exhaustion.trace_levels(new)) if network else None
        return law is not None and exhaustion.lags(law, reached, after - result.taken)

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
        instants, previous, scale = self._instants(stage.time), np.zeros(1), magnitudes(self.log.old)
        for _ in range(exhaustion.MAX_SOLVES):
            state = self.at_points(result.values)
            scale = np.maximum(scale, magnitudes(state))  # it must not shrink with a species that has run out
            trace = exhaustion.trace_levels(scale[:, None])
            law = partial(self._local_law, instants, trace)
            about = exhaustion.balanced(law, state, result.taken + result.sorbed, self._diagonal, scale)
            if (np.abs(about - state) * self._diagonal <= exhaustion.allowance(state, scale))[self._free].all():
                return result
            previous = about = np.where(about * previous < 0, 0.0, about)  # a node that jumps across 0 could cycle
            reaction, jacobian = self._kinetics.with_jacobian(instants, about, trace if self.log.nonnegative else None)
            result = self._solve_linearised(stage, start, result.values, about, reaction, noise, jacobian)
        self.log.unsettled = True
        return result

    def _local_law(self, instants: Instants, trace: Array, c: Array, points: Indices) -> tuple[Array, Array]:
        """What reaction and sorption take from some points in a stage, and its Jacobian."""
        f, jacobian = self._kinetics.with_jacobian(instants, c, trace if self.log.nonnegative else None, points)
        taken, slopes = self._over_stage(f, jacobian, points)
        if self._sorption:
            taken += self._sorption.sorbed(c, points)
            diagonal_of(slopes)[:] += self._sorption.slopes(c, trace, points)
        return taken, slopes

    @cached_property
    def _free(self) -> Mask:
        return self._diagonal < _HELD


def require_finite(reaction: Array, noise: Array, jacobian: Array | None) -> None:
    """Fail the sample, naming the term that is not finite."""
    for name, values in (("the reaction", reaction), ("the reaction's derivative", jacobian), ("the noise", noise)):
        if values is not None and not np.isfinite(values).all():
            raise StepFailure(f"{name} is not finite")
    raise StepFailure("u is not finite")
