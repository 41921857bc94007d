"""What a tally says: fields, breakthrough curves, the mass budget and the solver's work."""

import numpy as np

from ..ensemble.tally import Tally
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.tables import Table
from ..schemes.summary import CORRECTIONS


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


def probe_statistics(tally: Tally) -> dict[str, Array]:
    """Arrays of shape (times, probes), or none if there are no probes."""
    if "probes" not in tally.moments:
        return {}
    moments = tally.moments["probes"]
    curves = list(tally.rows.values()) or [moments.mean]  # a late sample, replayed alone, has no row
    band = np.array(
        [np.quantile([curve[i] for curve in curves], [0.05, 0.95], axis=0) for i in range(len(moments.mean))]
    )
    return {
        "mean": moments.mean,
        "standard_error": moments.standard_error(),
        "q05": band[:, 0],
        "q95": band[:, 1],
    }


def mass_budget(tally: Tally, boundaries: list[str]) -> Table | None:
    """The mean gains of mass over the run, or None if the scheme keeps no books."""
    if "budget" not in tally.sums:
        return None
    initial, storage, reaction, noise, divergence, *inflow = (tally.sums["budget"] / tally.completed).tolist()
    return {
        "initial": initial,
        "storage": storage,
        "boundary_inflow": dict(zip(boundaries, inflow)),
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
