"""An ensemble's summary in words, for the terminal and for a `Result`. Summaries of format 1 lack some entries."""

import math
from pathlib import Path

from ..runtime.tables import Table

_FILES = {
    "report.html": "the report, for a browser",
    "figures": "pictures",
    "quantities.csv": "the parameters and quantities of each sample",
    "wells.csv": "the concentration in each well",
    "probes.csv": "breakthrough curves",
    "summary.json": "all the numbers above",
}
_LEVEL_FILES = {"quantities.csv": "the parameters and quantities of the few samples on the finest level"}


def _unit(case: Table, quantity: Table) -> str:
    """With a space before it. Masses have none, as the units of length and concentration need not match."""
    units = case["output"].get("units", {})
    if quantity["take"] == "arrival":
        unit = units.get("time")
    elif "mass" in quantity or "boundary" in quantity or quantity["take"] == "total":
        unit = None
    else:
        unit = units.get("concentration")
    return f" {unit}" if unit else ""


def _percent(share: float) -> str:
    """Only a certainty is shown as 100%."""
    return "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.3g}%"


def _mean(mean: float, error: float) -> str:
    """With enough digits to show the error."""
    digits = math.log10(abs(mean) / error) + 2 if error > 1e-12 * abs(mean) > 0 else 0
    return f"mean {mean:.{max(int(digits), 4)}g} ± {error:.2g}"


def _spread(entry: Table, unit: str) -> str:
    if "q50" not in entry:  # a multilevel run has no quantiles
        if entry["mean"] is not None:
            return f"{_mean(entry['mean'], entry['standard_error'])}{unit}."
        mean, error = entry["restricted_mean"], entry["restricted_standard_error"]
        return f"{_mean(mean, error)}{unit}, if an arrival that never comes counts as the end time."
    low, median, high = (
        "after the end" if entry[key] is None else f"{entry[key]:.4g}{unit}" for key in ("q05", "q50", "q95")
    )
    mean = "" if entry["mean"] is None else f"{_mean(entry['mean'], entry['standard_error'])}{unit}, "
    return f"{mean}median {median}, 5% quantile {low}, 95% quantile {high}."


def quantity_lines(summary: Table) -> list[str]:
    """Each quantity, with its risk and the parameter that drives it."""
    lines, count = [], summary["samples"]["completed"]
    for name, entry in summary.get("quantities", {}).items():
        quantity = summary["case"]["quantities"][name]
        unit = _unit(summary["case"], quantity)
        if entry["never"] == count:
            lines.append(f"{name}: no arrival before the end.")
        else:
            lines.append(f"{name}: {_spread(entry, unit)}" if count > 1 else f"{name}: {entry['mean']:.4g}{unit}.")
        if (risk := entry["exceedance"] or entry.get("arrived")) and count > 1:
            event = (
                "arrives before the end" if quantity["take"] == "arrival" else f"exceeds {risk['threshold']:g}{unit}"
            )
            low, high = map(_percent, risk["interval"])
            lines.append(
                f"  It {event} with probability {_percent(risk['probability'])} (95% interval {low} to {high})."
            )
        indices = entry.get("sensitivity", {})
        clear = {key: one for key, one in indices.items() if one["interval"] and one["interval"][0] > 0}
        if clear:
            driver = max(clear, key=lambda key: clear[key]["index"])
            index, low, high = (f"{share:.0%}" for share in (clear[driver]["index"], *clear[driver]["interval"]))
            lines.append(f"  {driver} explains {index} of its variance (95% interval {low} to {high}).")
    return lines


def ensemble_lines(summary: Table) -> list[str]:
    """The samples, the range and the errors."""
    samples, timing = summary["samples"], summary["timing"]
    counts = [f"{samples['completed']} sample(s) completed"]
    counts += [f"{samples['resumed']} of them found already done"] * bool(samples["resumed"])
    counts += [f"{len(samples['failed'])} FAILED"] * bool(samples["failed"])
    lines = [f"{', '.join(counts)}; set-up {timing['setup']:.1f} s, sampling {timing['sampling']:.1f} s."]
    for name, entry in summary.get("species", {"u": summary}).items():
        share = f", or {100 * relative:.2g}% of it" if (relative := entry.get("relative_error")) else ""
        error = f"; the L² standard error of the final mean is {entry['standard_error']:.3g}{share}"
        span = f"{entry['range']['min']:.4g} to {entry['range']['max']:.4g}"
        lines.append(f"  {name} runs from {span}{error if samples['completed'] > 1 else ''}.")
    if summary.get("step_error") is not None:
        lines.append(f"  The time step causes an estimated relative error of {summary['step_error']:.2g}.")
    return lines + _level_lines(summary) if "levels" in summary else lines


def _level_lines(summary: Table) -> list[str]:
    lines = [
        f"  Level {number}: {one['nodes']:,} nodes, {one['steps']:,} steps, {one['samples']:,} "
        f"{'pairs' if number > 1 else 'samples'}, variance {one['variance']:.3g}, cost {one['cost']:.3g}."
        for number, one in enumerate(summary["levels"], 1)
    ]
    if dropped := summary["levels_dropped"]:
        lines.append(f"  {dropped} coarser level(s) did not pay, and were dropped.")
    if len(summary["levels"]) > 1:
        if gain := summary["estimated_gain"]:
            lines.append(f"  For this standard error, plain sampling would take about {gain:,.1f} times the work.")
        count = summary["levels"][-1]["samples"]
        lines.append(f"  The errors leave out what only the finest mesh resolves and its {count:,} samples miss.")
    error = summary["discretisation_error"]
    share = f", or {100 * error['relative']:.2g}% of it" if error["relative"] else ""
    size = f"{error['correction']:.2g} ± {error['standard_error']:.2g}{share}"
    if error["correction"] < error["standard_error"]:
        size = f"less than sampling can show, which is about {2 * error['standard_error']:.2g}"
    correction = f"The finest level corrects the final mean of {error['species']} by {size}."
    return [*lines, f"  {correction} That estimates the error of mesh and step."]


def _solver_lines(summary: Table) -> list[str]:
    closure = "."
    if budget := summary["mass_budget"]:
        budgets = budget.values() if "species" in summary else [budget]
        closure = f"; the mass budget closes to {max(one['worst_relative_imbalance'] for one in budgets):.0e}."
    lines = [f"  {summary['solver']['mean_iterations']:.1f} solver iterations per step{closure}"]
    if corrected := summary["corrections"]["steps"]:
        lines.append(f"  {corrected:,} step(s) were corrected to keep u within its bounds.")
    return lines


def run_report(summary: Table, out: Path | None) -> str:
    """The closing summary of a run."""
    lines = [*quantity_lines(summary), *ensemble_lines(summary), *_solver_lines(summary)]
    if out:
        lines.append(f"Open {out / 'statistics.pvd'} in ParaView, or run: sros view {out}")
        files = _FILES | (_LEVEL_FILES if "levels" in summary else {})
        lines += [f"  {out / name}: {what}" for name, what in files.items() if (out / name).exists()]
    return "\n".join(lines)
