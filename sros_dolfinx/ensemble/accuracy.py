"""The sampling error of an ensemble, and whether it meets the case's targets."""

import math

import numpy as np

from ..model.case import Case
from ..runtime.arrays import Array
from ..space.discretisation import Discretisation
from ..space.quadrature import VertexRule
from .columns import species_columns
from .moments import Moments
from .tally import Tally
from .team import Team


def l2_norms(problem: Discretisation, values: Array) -> list[float]:
    """The L² norm of each species in a frame."""
    rule = VertexRule(problem.domain)
    return [rule.norm(part) for part in values.reshape(-1, problem.domain.size)]


def l2_error(problem: Discretisation, moments: Moments) -> float:
    """The L² norm of the standard error of the mean, at the end time, over all species."""
    return math.hypot(*l2_norms(problem, moments.standard_error(-1)))


def relative(error: float, size: float) -> float:
    """An error over the size of what has it."""
    return error / abs(size) if size else math.inf if error else 0.0


def field_errors(problem: Discretisation, moments: Moments) -> dict[str, tuple[float, float]]:
    """For each species, the norm of the final mean's standard error, and that over the norm of the mean."""
    norms = zip(l2_norms(problem, moments.standard_error(-1)), l2_norms(problem, moments.mean[-1]))
    return {
        one.name: (error, relative(error, size)) for one, (error, size) in zip(species_columns(problem.case), norms)
    }


def quantity_values(case: Case, answers: dict[int, Array]) -> dict[str, Array]:
    """The values of each quantity, in the order of the samples. The drawn parameters stand before them in a row."""
    rows = np.array([answers[sample] for sample in sorted(answers)])
    return {name: rows[:, index] for index, name in enumerate(case.quantities, -len(case.quantities))}


def restricted(case: Case, values: Array) -> Array:
    """A quantity's values, with the end time for an arrival that never came."""
    return np.where(np.isinf(values), case.time.end, values)


def standard_error(values: Array) -> float:
    """That of the mean. It is exactly 0 if the values are all the same."""
    return float((values - values[0]).std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else 0.0


def quantity_errors(case: Case, answers: dict[int, Array]) -> dict[str, float]:
    """For each quantity, the standard error of its mean over that mean."""
    columns = {name: restricted(case, values) for name, values in quantity_values(case, answers).items()}
    return {name: relative(standard_error(values), float(values.mean())) for name, values in columns.items()}


def worst_relative_error(problem: Discretisation, moments: Moments, answers: dict[int, Array]) -> tuple[str, float]:
    """The largest relative error of any final mean or quantity, and in words whose it is."""
    errors = {f"the final mean of {name}": error for name, (_, error) in field_errors(problem, moments).items()}
    errors |= {f"quantities.{name}": error for name, error in quantity_errors(problem.case, answers).items()}
    return max(errors.items(), key=lambda item: item[1])


def meets_target(team: Team, problem: Discretisation, tally: Tally) -> bool:
    """Whether all ranks' samples together meet every target that the case sets."""
    ensemble = problem.case.ensemble
    last = Moments.empty((1, len(problem.species_operators) * problem.domain.size))
    if own := tally.moments.get("u"):
        last.merge(own.row(-1))
    last = team.reduce(last, Moments.merge)
    met = last.count > 1 and l2_error(problem, last) < (ensemble.target_error or math.inf)
    if ensemble.target_relative_error:
        answers = team.reduce(dict(tally.answers), dict.update)
        met = met and worst_relative_error(problem, last, answers)[1] < ensemble.target_relative_error
    return team.broadcast(met)
