"""What a tally says: fields, breakthrough curves, the mass budget and the solver's work."""

import numpy as np

from ..engines.trajectory import spaced_steps
from ..ensemble.tally import Tally
from ..ensemble.watch import PROBE_TIMES
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.tables import Table
from ..schemes.summary import CORRECTIONS
from ..space.conditions import Account


def frame_statistics(case: Case, tally: Tally, frame: int) -> dict[str, Array]:
    """The nodal arrays of one frame."""
    moments = tally.moments["u"]
    arrays = {
        "mean": moments.mean[frame],
        "variance": moments.variance(frame),
        "standard_error": moments.standard_error(frame),
    }
    for index, threshold in enumerate(case.output.thresholds):
        arrays[f"exceedance_{threshold!r}"] = tally.sums[f"exceedance{index}"][frame] / moments.count
    return arrays


def probe_statistics(case: Case, tally: Tally) -> dict[str, Array]:
    """`time`, and arrays of shape (times, probes). There are none if there are no probes."""
    return _curve_statistics(case, tally, slice(len(case.output.probes))) if case.output.probes else {}


def well_statistics(case: Case, tally: Tally) -> dict[str, Array]:
    """`time`, and arrays of shape (times, wells). There are none if there are no wells."""
    return _curve_statistics(case, tally, slice(len(case.output.probes), None)) if case.wells else {}


def _curve_statistics(case: Case, tally: Tally, columns: slice) -> dict[str, Array]:
    moments, time = tally.moments["probes"], case.time
    curves = list(tally.rows.values()) or [moments.mean]  # a late sample, replayed alone, has no row
    band = np.array(
        [np.quantile([curve[i, columns] for curve in curves], [0.05, 0.95], axis=0) for i in range(len(moments.mean))]
    )
    return {
        "time": spaced_steps(PROBE_TIMES, time.steps) / time.steps * time.end,
        "mean": moments.mean[:, columns],
        "standard_error": moments.standard_error()[:, columns],
        "q05": band[:, 0],
        "q95": band[:, 1],
    }


def mass_budget(tally: Tally, accounts: list[Account]) -> Table | None:
    """The mean gains of mass over the run, or None if the scheme keeps no books."""
    if "budget" not in tally.sums:
        return None
    initial, storage, reaction, noise, divergence, *inflow = (tally.sums["budget"] / tally.completed).tolist()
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
        "worst_relative_imbalance": float(tally.maxima["imbalance"]),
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
