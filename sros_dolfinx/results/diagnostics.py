"""The warnings of a run. Each is a function that returns its message, or None.

A fault in one input is told where that input is read, with `notice`. These are the ones that need the whole case,
or its samples. To add one, write the function and mark it `@before_sampling` or `@after_sampling`.
"""

from collections.abc import Callable

from ..ensemble.tally import Tally
from ..model.case import Case
from ..runtime.errors import notice
from ..schemes.failure import describe_failure
from ..space.discretisation import Discretisation
from .outcome import Outcome

_BEFORE: list[Callable[[Discretisation], str | None]] = []
_AFTER: list[Callable[[Outcome], str | None]] = []
before_sampling, after_sampling = _BEFORE.append, _AFTER.append


def diagnose_case(problem: Discretisation) -> None:
    """Give the warnings that need no sample."""
    for message in filter(None, (diagnostic(problem) for diagnostic in _BEFORE)):
        notice(message)


def diagnose_outcome(outcome: Outcome) -> None:
    """Give the warnings of a finished ensemble."""
    warn_of_failures(outcome.tally)
    for message in filter(None, (diagnostic(outcome) for diagnostic in _AFTER)):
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


@after_sampling
def _growth_too_fast(outcome: Outcome) -> str | None:
    if outcome.growth < 1 or outcome.case.time.scheme == "sers":
        return None
    return (
        f"The reaction grows u too fast for this step: Δt f′ fell to {-outcome.growth:.3g}, and must stay above −1. "
        "Take more time.steps."
    )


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


def warn_of_failures(tally: Tally) -> None:
    """Say that the statistics leave samples out."""
    if tally.failed:
        notice(
            f"{len(tally.failed)} of {len(tally.done)} samples failed. The statistics leave them out and may be "
            f"biased. The first is {describe_failure(tally.failed[0])}. "
            f"Replay it with --sample {tally.failed[0]['sample']}."
        )


def all_failed_message(case: Case, tally: Tally) -> str:
    """Why a run stopped early, and what to try."""
    cause = tally.failed[0]["cause"]
    if "valid_range" in cause:
        fix = "Take more time.steps, lower noise.amplitude, or widen transport.valid_range if the model holds there."
    elif "reaction" in cause or "noise" in cause:
        fix = "Keep transport.reaction, its derivative and noise.amplitude finite for every u: sqrt(max(u, 0)), say."
    else:
        fix = "Take more time.steps" + (
            ', or use time.scheme = "sros".' if case.time.scheme == "linear-implicit" else "."
        )
    return f"The first samples all failed, so the run stopped. The first is {describe_failure(tally.failed[0])}. {fix}"
