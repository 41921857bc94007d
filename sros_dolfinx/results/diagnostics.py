"""The warnings of a run. Each is a function that returns its message, or None.

A fault in one input is told where that input is read, with `notice`. These are the ones that need the whole case,
or its samples. To add one, write the function and mark it `@before_sampling` or `@after_sampling`.
"""

from collections.abc import Callable

import numpy as np

from ..ensemble.tally import Tally
from ..model.case import Case
from ..runtime.errors import notice
from ..schemes.equation import Equation
from ..schemes.failure import describe_failure
from ..space.discretisation import Discretisation
from ..space.operators import mixing_number
from ..studies.resolution import resolving_steps
from .earlier import warn_of_earlier_samples
from .outcome import Outcome
from .provenance import Provenance
from .smearing import smearing
from .statistics import corrections

STEP_ERROR_LIMIT = 0.05
_IMBALANCE_LIMIT = 1e-3
_MIXING_LIMIT = 1e12  # rounding errors are up to this times 1e-16
_BEFORE: list[Callable[[Discretisation], str | None]] = []
_AFTER: list[Callable[[Outcome], str | None]] = []
before_sampling, after_sampling = _BEFORE.append, _AFTER.append


def diagnose_case(problem: Discretisation) -> None:
    """Give the warnings that need no sample."""
    for message in filter(None, (diagnostic(problem) for diagnostic in _BEFORE)):
        notice(message)


def diagnose_smearing(problem: Discretisation) -> None:
    """Say what smears a plume. A run measures its step error instead, so this is for `check`."""
    if found := smearing(problem):
        for message in filter(None, (found.mesh_advice, found.step_advice)):
            notice(message)


def diagnose_outcome(outcome: Outcome, provenance: Provenance) -> None:
    """Give the warnings of a finished ensemble."""
    warn_of_failures(outcome.counted, outcome.failure_fix())
    warn_of_earlier_samples(outcome.problem, outcome.equation, outcome.tally, provenance)
    warn_of_step_error(outcome.case, None if provenance.tolerance else provenance.step_error)
    for message in (*filter(None, (diagnostic(outcome) for diagnostic in _AFTER)), *outcome.method_warnings()):
        notice(message)


@before_sampling
def _dispersivity_without_flow(problem: Discretisation) -> str | None:
    if problem.case.transport.dispersivity and not problem.case.flow:
        return "transport.dispersivity has no effect without a flow."
    return None


@before_sampling
def _galerkin_oscillates(problem: Discretisation) -> str | None:
    if problem.case.transport.advection == "galerkin" and problem.operators.peclet > 2:
        return 'The cell Péclet number is above 2, where "galerkin" advection oscillates. Refine, or use "hybrid".'
    return None


@before_sampling
def _mixing_beyond_rounding(problem: Discretisation) -> str | None:
    time = problem.case.time
    if (mixing := mixing_number(problem.operators, time.end / time.steps)) <= _MIXING_LIMIT:
        return None
    return (
        f"Transport replaces a node's contents {mixing:.1e} times in one step, so rounding may spoil the level of a "
        "well-mixed zone. Lower the largest diffusion, or take more time.steps."
    )


@before_sampling
def _data_unresolved(problem: Discretisation) -> str | None:
    steps, cause = resolving_steps(problem, Equation(problem), problem.case.time.steps)
    if cause is None:
        return None
    return (
        f"{cause}, so the run does not follow it, and step_error does not include that. "
        f"Take {steps:,} time.steps or more."
    )


@before_sampling
def _mesh_smears(problem: Discretisation) -> str | None:
    found = smearing(problem)
    return found.mesh_advice if found and found.dispersion > 0 else None


@after_sampling
def _growth_too_fast(outcome: Outcome) -> str | None:
    if outcome.growth < 1 or outcome.case.time.scheme == "sers":
        return None
    return (
        f"The reaction grows u too fast for this step: Δt f′ fell to {-outcome.growth:.3g}, and must stay above −1. "
        "Take more time.steps."
    )


@after_sampling
def _out_of_range(outcome: Outcome) -> str | None:
    """A species has crossed a level that the equation cannot take it across."""
    if "initial" not in outcome.tally.maxima:
        return None
    for species, name in enumerate(outcome.equation.names):
        for side in (1, -1):
            reached = outcome.species_extremes[species][side < 0]
            for level in _levels_crossed(outcome, species, side):
                if outcome.equation.is_barrier(level, side, species):
                    way, limit = ("fell", "below") if side == 1 else ("rose", "above")
                    advice = _range_advice(outcome.case, side == 1 and level == 0)
                    return (
                        f"{name} {way} to {reached:.6g}, and the equation cannot take it {limit} {level:.6g}. {advice}"
                    )
    return None


def _levels_crossed(outcome: Outcome, species: int, side: int) -> list[float]:
    """Some levels between the data and the least (`side` = 1) or greatest (−1) value reached, from 0 if that is one."""
    low, high = outcome.species_extremes[species]
    reached, data = (low, high)[side < 0], outcome.data_ranges[species][side < 0]
    margin = 1e-3 * (high - low) + 1e-7 * max(abs(low), abs(high)) + 1e-15 * max(map(abs, outcome.extremes))
    if side * (data - reached) <= margin:
        return []
    levels = np.r_[0.0, np.linspace(data, reached + side * margin, 16)]
    return levels[(side * (data - levels) >= 0) & (side * (levels - reached) >= margin)].tolist()


@after_sampling
def _consumed_below_zero(outcome: Outcome) -> str | None:
    case = outcome.case
    if case.transport.nonnegative is not None or case.noise or case.species or "initial" not in outcome.tally.maxima:
        return None
    if 0.0 not in _levels_crossed(outcome, 0, 1) or outcome.equation.is_barrier(0.0, 1):
        return None
    return (
        f"u fell to {outcome.extremes[0]:.6g}, as transport.reaction goes on consuming at u = 0. Set "
        "transport.nonnegative = true to stop it there, or false if u may be negative."
    )


def _range_advice(case: Case, negative: bool) -> str:
    if negative:
        return "The step or the mesh undershoots. Set transport.nonnegative = true, or take more time.steps."
    if case.transport.advection == "sharp" or not (case.flow or case.transport.diffusion):
        return "The reaction or the noise overshoots in one step. Take more time.steps."
    return (
        'Transport that is oblique to the mesh overshoots at sharp fronts: set transport.advection = "sharp". '
        "If a reaction or the noise is the cause, take more time.steps."
    )


@after_sampling
def _noise_limited(outcome: Outcome) -> str | None:
    count, steps = corrections(outcome.tally)["noise_limited"], outcome.tally.completed * outcome.case.time.steps
    if count <= 0.01 * steps:
        return None
    return (
        f"In {count:,} of {steps:,} steps the noise would have taken u below 0, and was limited. "
        "That raises the mean. Take more time.steps."
    )


@after_sampling
def _unsettled(outcome: Outcome) -> str | None:
    if count := corrections(outcome.tally)["unsettled"]:
        return (
            f"In {count:,} step(s) a reaction ran out, and repeated solves did not settle where. "
            "Mass is kept, but the edge of the plume may be misplaced. Take more time.steps."
        )
    return None


@after_sampling
def _mass_not_kept(outcome: Outcome) -> str | None:
    if not (budget := outcome.mass_budget()):
        return None
    budgets = budget.values() if outcome.case.species else [budget]
    if (worst := max(one["worst_relative_imbalance"] for one in budgets)) <= _IMBALANCE_LIMIT:
        return None
    return (
        f"The mass budget of a sample is off by {worst:.1%} of its terms, so the results may be as far off. Lower "
        "solver.rtol. If that does not help, lower the largest diffusion or rate, or take more time.steps."
    )


@after_sampling
def _nothing_random(outcome: Outcome) -> str | None:
    if outcome.tally.completed > 1 and not (outcome.varied or outcome.problem.varies):
        return (
            f"Nothing in this case is random, so its {outcome.tally.completed:,} samples are all the same and the "
            "variance is 0. Add a drawn parameter, a [noise] table, or per_sample = true to a random field."
        )
    return None


@after_sampling
def _nothing_there(outcome: Outcome) -> str | None:
    if outcome.extremes == (0, 0):
        return "u is 0 everywhere at all times. Give transport.initial, a boundary value or a source."
    return None


@after_sampling
def _one_sample(outcome: Outcome) -> str | None:
    if outcome.tally.completed == 1 and outcome.problem.random and outcome.replayed is None:
        return "One sample cannot show a variance, so it is written as 0. Raise ensemble.samples."
    return None


@after_sampling
def _target_missed(outcome: Outcome) -> str | None:
    if outcome.target_met is not False:
        return None
    return (
        f"ensemble.target_error = {outcome.case.ensemble.target_error:g} was not reached: "
        f"the error is {outcome.standard_error:.3g}. Raise ensemble.samples."
    )


def warn_of_step_error(case: Case, error: float | None) -> None:
    """Say that the step is too long."""
    if error is not None and error > STEP_ERROR_LIMIT:
        better = ', or use time.scheme = "sros2"' if case.time.scheme in ("sros", "linear-implicit") else ""
        notice(
            f"The time step causes an estimated error of {error:.0%} (step_error in the summary). Take more "
            f"time.steps than {case.time.steps:,}, or give time.tolerance to have them chosen{better}."
        )


def warn_of_failures(tally: Tally, fix: str | None = None) -> None:
    """Say that the statistics leave samples out."""
    if tally.failed:
        notice(
            f"{len(tally.failed)} of {len(tally.done)} samples failed. The statistics leave them out and may be "
            f"biased. The first is {describe_failure(tally.failed[0])}. "
            + (fix or f"Replay it with --sample {tally.failed[0]['sample']}.")
        )


def all_failed_message(case: Case, tally: Tally, fix: str | None = None) -> str:
    """Why a run stopped early, and what to try."""
    first, fix = describe_failure(tally.failed[0]), fix or _failure_fix(case, tally.failed[0]["cause"])
    return f"The first samples all failed, so the run stopped. The first is {first}. {fix}"


def _failure_fix(case: Case, cause: str) -> str:
    if cause.startswith("it draws"):
        return "Narrow the distributions in [parameters]."
    if "valid_range" in cause:
        return "Take more time.steps, lower noise.amplitude, or widen transport.valid_range if the model holds there."
    if "reaction" in cause or "noise" in cause:
        key = "the rate of each reaction" if case.species else "transport.reaction"
        return f"Keep {key}, its derivative and noise.amplitude finite for every u: sqrt(max(u, 0)), say."
    return "Take more time.steps" + (', or use time.scheme = "sros".' if case.time.scheme == "linear-implicit" else ".")
