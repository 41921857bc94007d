"""The statistics of the quantities, as `quantities` in the summary holds them."""

import math

import numpy as np

from ..ensemble.accuracy import quantity_errors, quantity_values, restricted, standard_error
from ..ensemble.tally import Tally
from ..model.case import Case
from ..model.quantities import Quantity
from ..runtime.arrays import Array, Mask
from ..runtime.tables import Table
from .sensitivity import Z_95, first_order_index


def finite(value: float) -> float | None:
    """A number for strict JSON."""
    return value if math.isfinite(value) else None


def wilson_interval(hits: int, count: int) -> list[float]:
    """Wilson's 95% interval for a probability. It has a width also when no sample, or every one, is a hit."""
    centre = (hits + Z_95**2 / 2) / (count + Z_95**2)
    margin = Z_95 * math.sqrt(hits * (count - hits) / count + Z_95**2 / 4) / (count + Z_95**2)
    return [centre - margin if hits else 0.0, centre + margin if hits < count else 1.0]


def _quantile(values: Array, level: float) -> float | None:
    """None if it lies among the arrivals that never came."""
    above = np.quantile(values, level, method="higher")
    return float(np.quantile(np.minimum(values, above), level)) if np.isfinite(above) else None


def _probability(hits: Mask) -> Table:
    return {"probability": float(hits.mean()), "interval": wilson_interval(int(hits.sum()), len(hits))}


def _risk(quantity: Quantity, values: Array, capped: Array) -> Table:
    """An arrival's threshold is a level of its curve, so the time itself has no exceedance."""
    if quantity.take == "arrival":
        arrived = _probability(np.isfinite(values))
        return {"exceedance": None, "arrived": arrived, "restricted_mean": float(capped.mean())}
    if quantity.threshold is None:
        return {"exceedance": None}
    return {"exceedance": {"threshold": quantity.threshold} | _probability(values > quantity.threshold)}


def _sensitivity(case: Case, parameter: Array, values: Array) -> Table:
    """The solver's error also follows the parameters, so a spread as small as that error has no driver."""
    found = first_order_index(parameter, values, max(10 * case.solver.rtol, 1e-12))
    return {"index": found[0], "interval": list(found[1:])} if found else {"index": None, "interval": None}


def parameter_values(case: Case, tally: Tally) -> dict[str, Array]:
    """The values of each drawn parameter, in the order of the samples."""
    names, samples = case.distributions(), sorted(tally.answers)
    return {name: np.array([tally.answers[sample][index] for sample in samples]) for index, name in enumerate(names)}


def quantity_statistics(case: Case, tally: Tally) -> Table:
    """A table for each quantity. What the samples do not determine is None."""
    parameters, errors = parameter_values(case, tally), quantity_errors(case, tally.answers)
    tables = {}
    for name, values in quantity_values(case, tally.answers).items():
        quantity, never, several = case.quantities[name], int(np.isinf(values).sum()), len(values) > 1
        capped = restricted(case, values)
        tables[name] = {
            "mean": None if never else float(values.mean()),
            "standard_error": standard_error(values) if several and not never else None,
            "relative_error": finite(errors[name]) if several else None,
            **{f"q{percent:02d}": _quantile(values, percent / 100) for percent in (5, 50, 95)},
            "never": never,
            **_risk(quantity, values, capped),
            "sensitivity": {key: _sensitivity(case, drawn, capped) for key, drawn in parameters.items()},
        }
    return tables
