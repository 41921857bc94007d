"""What a tally says: fields, breakthrough curves, the mass budget and the solver's work."""

import numpy as np

from ..ensemble.columns import Column, species_columns
from ..ensemble.tally import Tally
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.tables import Table
from ..schemes.summary import CORRECTIONS
from ..space.conditions import Account


def frame_statistics(case: Case, tally: Tally, frame: int) -> dict[str, Array]:
    """The nodal arrays of one frame."""
    moments = tally.moments["u"]
    common = {
        "mean": moments.mean[frame],
        "variance": moments.variance(frame),
        "standard_error": moments.standard_error(frame),
    }
    arrays: dict[str, Array] = {}
    for column in species_columns(case):
        own = {name: column.of(values) for name, values in common.items()}
        for index, threshold in enumerate(column.thresholds):
            own[f"exceedance_{threshold!r}"] = tally.sums[f"{column.prefix}exceedance{index}"][frame] / moments.count
        if has_peaks(column, tally):
            own |= _peak_statistics(column, tally, frame)
        arrays |= {column.prefix + name: values for name, values in own.items()}
    return arrays


def has_peaks(column: Column, tally: Tally) -> bool:
    """Whether every sample has its peaks and arrivals. Those of an earlier release have none."""
    return bool(tally.sums.get(f"{column.prefix}peak_samples", 0) == tally.completed)


def _peak_statistics(column: Column, tally: Tally, frame: int) -> dict[str, Array]:
    arrays = {"peak_mean": tally.sums[f"{column.prefix}peak"][frame] / tally.completed}
    for index, threshold in enumerate(column.thresholds):
        arrived, times = (tally.sums[f"{column.prefix}{name}{index}"][frame] for name in ("ever", "arrival"))
        arrays[f"ever_exceedance_{threshold!r}"] = arrived / tally.completed
        arrays[f"arrival_{threshold!r}"] = times / np.where(arrived > 0, arrived, np.nan)
    return arrays


def curve_statistics(tally: Tally) -> dict[str, Array]:
    """Arrays with a row for each time, which runs through the probes and wells of each species in turn."""
    if (moments := tally.moments.get("probes")) is None:
        return {}
    curves = list(tally.rows.values()) or [moments.mean]  # a late sample, replayed alone, has no row
    band = np.array([np.quantile([curve[i] for curve in curves], [0.05, 0.95], axis=0) for i in range(len(curves[0]))])
    return {"mean": moments.mean, "standard_error": moments.standard_error(), "q05": band[:, 0], "q95": band[:, 1]}


def budget_tables(case: Case, means: Array, worst: Array, accounts: list[Account]) -> Table:
    """The mean gains of mass over the run and the worst relative imbalance, by species if there are any."""
    if not case.species:
        return _budget_table(means, float(worst), accounts)
    return {name: _budget_table(means[row], float(worst[row]), accounts) for row, name in enumerate(case.species)}


def _budget_table(terms: Array, worst: float, accounts: list[Account]) -> Table:
    initial, storage, reaction, noise, divergence, *inflow = terms.tolist()
    entries: Table = {"boundary_inflow": {}, "wells": {}, "rivers": {}, "sources": {}, "recharge": 0.0}
    for (table, name), gain in zip(accounts, inflow, strict=True):
        entries[table] = gain if table == "recharge" else entries[table] | {name: gain}
    return {
        "initial": initial,
        "storage": storage,
        **entries,
        "reaction": reaction,
        "noise": noise,
        "divergence": divergence,
        "imbalance": storage - reaction - noise - divergence - sum(inflow),
        "worst_relative_imbalance": worst,
    }


def solver_work(case: Case, tally: Tally) -> Table:
    """Iteration counts of the completed samples."""
    total = int(tally.sums["iterations"])
    return {
        "iterations": total,
        "mean_iterations": total / (tally.completed * case.time.steps),
        "max_iterations": int(tally.maxima["iterations"]),
        "retries": int(tally.sums["retries"]),
    }


def corrections(tally: Tally) -> dict[str, int]:
    """How many steps of the completed samples were corrected, in all and in each way."""
    counts = tally.sums.get("corrections", np.zeros(len(CORRECTIONS), dtype=int)).tolist()
    return dict(zip(("steps", *CORRECTIONS[1:]), counts))
