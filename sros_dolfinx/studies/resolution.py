"""Data that change too fast for the step.

Two runs whose steps both pass over a change agree with each other, so comparing them cannot find this error.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..runtime.arrays import Array
from ..schemes.equation import Equation
from ..schemes.kinetics import Process
from ..space.discretisation import Discretisation
from .initial_layer import InitialLayer

_WITHIN = np.sort(np.arange(1, 9) * (np.sqrt(5) - 1) / 2 % 1)  # fractions of a step that no period aliases
_TRIED_STEPS = 32
_TRIED_POINTS = 256
_MOST_STEPS = 2**22


def resolving_steps(problem: Discretisation, equation: Equation, steps: int) -> tuple[int, str | None]:
    """The first count, doubling from `steps`, that follows the data; and what `steps` itself does not follow."""
    cause = first = next(_unresolved(problem, equation, steps), None)
    while cause and steps < _MOST_STEPS:
        steps *= 2
        cause = next(_unresolved(problem, equation, steps), None)
    return steps, first


def _unresolved(problem: Discretisation, equation: Equation, steps: int) -> Iterator[str]:
    end = problem.case.time.end
    if len(problem.water.get("periods", ())) > 2 * steps + 1:
        yield "The flow changes several times in each step"
    for conditions in (one.conditions for one in problem.species_operators if not one.conditions.steady):
        for values in (conditions.held, lambda t, load=conditions.load: load(t, t)):
            if _swings(values, end, steps):
                yield "A boundary value or a source rises and falls within a step"
    if InitialLayer(problem, equation).is_misplaced(end / steps):
        yield "Fast reactions compete for the initial concentrations within the first step"
    rule = problem.operators.rule
    x = rule.x[:, :: 1 + rule.x.shape[1] // _TRIED_POINTS]
    levels = np.abs(problem.state(0)).max(axis=1)
    c = np.repeat(np.where(levels > 0, levels, 1.0)[:, None], x.shape[1], axis=1)
    for kind, processes in (("A reaction", equation.reactions), ("The noise's amplitude", equation.noises)):
        for process in (process for process in processes if not process.rate.steady):
            if _swings(partial(process.rate, x, c=c), end, steps):
                yield f"{kind} rises and falls within a step"
    for reaction in (reaction for reaction in equation.reactions if not reaction.rate.steady):
        if _bursts(reaction, equation, x, c, end, steps):
            yield "A strong reaction lasts for only part of a step"


def _swings(values: Callable[[float], Array], end: float, steps: int) -> bool:
    """Whether in many steps the values depart from a straight line by much of what they do over the whole run."""
    tried = np.unique(np.linspace(0, steps - 1, _TRIED_STEPS).astype(int))
    series = np.array([[np.sum(values((step + part) * end / steps)) for part in _WITHIN] for step in tried])
    if not (np.isfinite(series).all() and series.std() > 0.01 * np.abs(series).max()):
        return False
    slope, intercept = np.polyfit(_WITHIN, series.T, 1)
    rest = (series - np.outer(slope, _WITHIN) - intercept[:, None]).std(axis=1)
    return bool((rest > 0.25 * series.std()).sum() > max(len(tried) / 4, 2))


def _bursts(reaction: Process, equation: Equation, x: Array, c: Array, end: float, steps: int) -> bool:
    """Whether a reaction changes the concentrations by a large factor in less than half of some step."""
    dt = end / steps
    for step in equation.timing.sudden_steps(end, steps)[:_TRIED_STEPS]:
        weights, times = np.transpose(equation.timing.instants(step * dt, step * dt, step * dt + dt))
        speeds = np.zeros(len(times))
        for index, t in enumerate(times):
            slopes = reaction.rate.with_slopes(x, t, c)[1]
            speeds[index] = np.max(np.abs(sum(gain * slopes.get(s, 0.0) for s, gain in reaction.change.items())))
        usual = np.quantile(speeds, 0.5, weights=weights, method="inverted_cdf")
        if dt * weights @ np.maximum(speeds - usual, 0) > 0.2:
            return True
    return False
