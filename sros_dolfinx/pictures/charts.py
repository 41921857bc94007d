"""The charts of a convergence study, and how any figure is saved."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..runtime.machine import atomic_write
from ..runtime.tables import Table


def _new_chart() -> tuple[Figure, Axes]:
    """A figure with one pair of axes, apart from pyplot's global state."""
    figure = Figure(figsize=(6.4, 4.2), dpi=130, layout="constrained")
    return figure, figure.add_subplot()


def save(figure: Figure, path: Path) -> None:
    """Write a figure as PNG."""
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi="figure")


def plot_study(schemes: Table, error_axes: Axes, cost_axes: Axes) -> None:
    """Error against step, and CPU time against error, on logarithmic axes."""
    for name, entry in schemes.items():
        width = "dt" if "dt" in entry else "h"
        points = [row for row in zip(entry[width], entry["error"], entry["cpu_per_sample"]) if row[1]]
        widths, errors, costs = np.reshape(points, (-1, 3)).T
        name = name.replace("$", r"\$")
        order = "" if entry["order"] is None else f", order {entry['order']:.2f}"
        unstable = f" ({sum(entry['unstable'])} unstable)" if any(entry["unstable"]) else ""
        error_axes.plot(widths, errors, "o-", label=f" {name}{order}{unstable}")
        cost_axes.plot(errors, costs, "o-", label=f" {name}")
        error_axes.set(xlabel="Δt" if width == "dt" else "h", ylabel="RMS L² error")
    cost_axes.set(xlabel="RMS L² error", ylabel="CPU seconds per sample")
    for axes in (error_axes, cost_axes):
        if any(any(entry["error"]) for entry in schemes.values()):
            axes.set(xscale="log", yscale="log")
            axes.xaxis.set_minor_formatter("")
            low, high = axes.get_xlim()
            ticks = [m * 10.0**e for e in range(int(np.log10(low)) - 1, int(np.log10(high)) + 1) for m in (1, 2, 5)]
            if 0 < len(ticks := [tick for tick in ticks if low <= tick <= high]) <= 7:
                axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.grid(which="both", alpha=0.25)
        axes.legend()


def draw_study(folder: Path, schemes: Table) -> None:
    """figures/error.png and figures/cost.png."""
    (error, error_axes), (cost, cost_axes) = _new_chart(), _new_chart()
    plot_study(schemes, error_axes, cost_axes)
    save(error, folder / "figures" / "error.png")
    save(cost, folder / "figures" / "cost.png")
