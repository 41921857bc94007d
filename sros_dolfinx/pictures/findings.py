"""The opening of the report: the answer, and how far it can be trusted."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ..runtime.tables import Table
from .gallery import Gallery
from .labels import amount, number, with_unit
from .page import Content, note, table, tag
from .quantities import Quantity, quantities_of
from .slices import cell_sizes

_MOST_ROWS = 30


def _statistic(quantity: Quantity, key: str) -> str:
    """Where some samples never arrive, only a lower bound of the mean, and of the later quantiles, is known."""
    statistics = quantity.statistics
    if statistics.get(key) is not None:
        return number(statistics[key], 2 if key == "standard_error" else 3)
    if not statistics.get("never") or key == "standard_error":
        return "–"
    return f"> {number(statistics['restricted_mean'])}" if key == "mean" else "after the end"


def percent(share: float) -> str:
    """A share to two digits, or to as many as keep it from being rounded to 100%."""
    share = round(share, 12)
    digits = next((n for n in range(2, 9) if float(f"{share:.{n}g}") != 1), 2)
    return f"{number(100 * share, digits)}%"


def answer(gallery: Gallery) -> list[Element]:
    """The quantities, the peaks at wells and probes, and the state at the end."""
    quantities = quantities_of(gallery.summary)
    parts = [_risk(*one.risk) for one in quantities if one.risk]
    if parts and gallery.summary["samples"]["completed"] < 2:
        parts = [tag("p", "One sample gives no probabilities. These are its own values.")]
    parts += _quantity_table(quantities) if quantities else []
    return [*parts, *_peaks(gallery), _final_state(gallery)]


def _risk(event: str, entry: Table) -> Element:
    chance, interval = tag("strong", percent(entry["probability"])), " to ".join(map(percent, entry["interval"]))
    return tag("p", f"The probability that {event} is ", chance, f" (95% interval {interval}).", class_="lead")


def _quantity_table(quantities: list[Quantity]) -> list[Element]:
    keys = {"mean": "mean", "standard_error": "standard error", "q05": "5%", "q50": "median", "q95": "95%"}
    keys = {key: heading for key, heading in keys.items() if key in quantities[0].statistics}
    arrivals = any(one.statistics.get("never") for one in quantities)
    driven = any(one.drivers for one in quantities)
    rows = []
    for one in quantities:
        row: list[Content] = [tag("div", with_unit(one.name, one.unit), tag("small", one.meaning))]
        row += [_statistic(one, key) for key in keys]
        row += [str(one.statistics.get("never") or "")] * arrivals
        rows.append(row + [_driver(one)] * driven)
    header = ["quantity", *keys.values(), *["never arrive"] * arrivals, *["main driver"] * driven]
    return [table(header, rows, "Quantities")]


def _driver(quantity: Quantity) -> str:
    """The strongest parameter, unless the samples are too few to tell it from the next one or from none."""
    if not quantity.drivers:
        return "–"
    (name, first), *others = quantity.drivers.items()
    rival = max([0.0, *(entry["index"] for _, entry in others)])
    return name if first.get("interval") and first["interval"][0] > rival else "not clear"


def _peaks(gallery: Gallery) -> list[Element]:
    units, rows, banded = gallery.units, [], "levels" not in gallery.summary
    for (kind, species), curves in gallery.curves.items():
        for curve in curves:
            peak = int(np.argmax(curve.mean))
            place = f"{kind} {curve.name}" + f": {species}" * bool(species)
            values = (one[peak] for one in (curve.mean, curve.standard_error, *curve.band))
            mean, error, low, high = map(number, values, (3, 2, 3, 3))
            band = [f"{low} to {high}"] * banded
            rows.append([place, mean, error, *band, number(curve.time[peak], 5), number(curve.mean[-1])])
    if not rows:
        return []
    header = ["place", "highest mean", "standard error", *["5% to 95% then"] * banded]
    header += [with_unit("time", units.time), "final mean"]
    more = [note(f"These are the first {_MOST_ROWS} of {len(rows):,} curves.")] * (len(rows) > _MOST_ROWS)
    return [table(header, rows[:_MOST_ROWS], with_unit("At the wells and probes", units.concentration)), *more]


def _final_state(gallery: Gallery) -> Element:
    """The mean of the share of the domain above a threshold is the integral of the probability of exceeding it."""
    units, rows = gallery.units, []
    sizes = np.repeat(cell_sizes(gallery.points, gallery.cells), gallery.cells.shape[1])
    weights = np.bincount(gallery.cells.ravel(), sizes, len(gallery.points))
    extent = ("length", "area", "volume")[gallery.points.shape[1] - 1]
    for one in gallery.statistics:
        if one.kind == "mean":
            values = gallery.values(one, -1)
            low = values.min() if abs(values.min()) > 1e-6 * abs(values.max()) else 0.0
            span = f"{number(low)} to {amount(values.max(), units.concentration, 3)}"
            rows.append([f"Range of the mean of {one.solute}", span])
        elif one.is_probability and one.threshold is not None:
            verb = "exceeds" if one.kind == "exceedance" else "has ever exceeded"
            words = f"Mean share of the {extent} where {one.solute} {verb} {amount(one.threshold, units.concentration)}"
            rows.append([words, percent(float(np.average(gallery.values(one, -1), weights=weights)))])
    return table([], rows, f"Over the whole mesh at {units.moment(gallery.times[-1])}")


def cautions(summary: Table, failures: Sequence[str]) -> list[str]:
    """The run's warnings, and the pictures that could not be drawn."""
    return [*summary["warnings"], *(f"A picture could not be drawn: {failure}" for failure in failures)]


def accuracy(summary: Table, warnings: Sequence[str]) -> list[Element]:
    """The warnings, and the errors from sampling and from the step."""
    samples, rows = summary["samples"], []
    counts = f"{samples['completed']:,} of {samples['requested']:,} completed"
    if "levels" in summary:
        counts = f"{samples['completed']:,} completed on {len(summary['levels'])} level(s)"
    counts += f"; {len(samples['failed']):,} failed, and are left out of the statistics" * bool(samples["failed"])
    if "target_met" in samples:
        counts += "; the target error was met" if samples["target_met"] else "; the target error was not met"
    rows.append(["Samples", counts])
    if samples["completed"] < 2:
        rows.append(["Sampling error", "not estimated from one sample"])
    else:
        for name, own in summary.get("species", {"u": summary}).items():
            rows.append([f"Sampling error of {name}", _sampling_error(own)])
    step = summary.get("step_error")
    estimate = "not estimated" if step is None else f"about {percent(step)} in the L² norm, from a pilot sample"
    rows.append(["Time step error", estimate])
    rows.append(_mesh_error(summary.get("discretisation_error")))
    if corrected := (summary.get("corrections") or {}).get("steps"):
        rows.append(["Corrections", f"{corrected:,} step(s) were corrected to stay within the bounds"])
    notices = [tag("p", warning, class_="warning") for warning in warnings] or [tag("p", "The run gave no warnings.")]
    return [*notices, table([], rows, kind="words"), *_levels(summary.get("levels"))]


def _mesh_error(error: Table | None) -> list[str]:
    if error is None:
        return ["Mesh error", "not estimated; compare with a run on a finer mesh"]
    share = "" if error["relative"] is None else f", or {percent(error['relative'])} of the final mean"
    size = f"{number(error['correction'], 2)} ± {number(error['standard_error'], 2)} in the L² norm{share}"
    if error["correction"] < error["standard_error"]:
        size = f"less than sampling can show, which is about {number(2 * error['standard_error'], 2)} in the L² norm"
    return ["Mesh and step error", f"{size}, from the finest level's correction of {error['species']}"]


def _levels(levels: list[Table] | None) -> list[Element]:
    if not levels:
        return []
    counts, figures = ("nodes", "steps", "samples"), ("variance", "cost")
    rows = [
        [str(place), *(f"{one[key]:,}" for key in counts), *(number(one[key]) for key in figures)]
        for place, one in enumerate(levels, 1)
    ]
    meaning = (
        "Level 1 gives a mean, and each later level corrects it with pairs of samples. The variance is that of the "
        "final state or of its correction, integrated over the mesh. One sample on the finest mesh costs 1."
    )
    return [table(["level", *counts, *figures], rows, "Multilevel Monte Carlo"), note(meaning)]


def _sampling_error(figures: Table) -> str:
    words = f"the standard error of the final mean is {number(figures['standard_error'], 2)} in the L² norm"
    relative = figures.get("relative_error")
    return words if relative is None else f"{words}, or {percent(relative)} of that mean"
