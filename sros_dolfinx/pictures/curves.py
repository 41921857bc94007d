"""Breakthrough curves at probes and wells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..runtime.arrays import Array
from ..runtime.tables import Table
from .labels import Units, amount, number, position, with_unit
from .sites import named_probes
from .stored import Rows, column
from .style import CURVE, DASHES, DPI, LIMIT, WIDTH, round_ticks, styled

_MOST = 9  # curves in a chart
_COLOURS = (CURVE, "#e08214", "#1b9e77", "#7b3294", "#8c510a", "#e377c2", "#555555", "#a6a600", "#17becf")


@dataclass(frozen=True)
class Curve:
    """The concentration at one place: its mean with the standard error, and the 5% and 95% quantiles.

    A multilevel run has no quantiles.
    """

    name: str
    time: Array
    mean: Array
    standard_error: Array
    q05: Array | None = None
    q95: Array | None = None

    @property
    def band(self) -> tuple[Array, Array]:
        """The quantiles, or the mean if there are none."""
        return (self.mean, self.mean) if self.q05 is None or self.q95 is None else (self.q05, self.q95)


def curves_of(rows: Rows, kind: str, species: str | None, summary: Table) -> list[Curve]:
    """A species' curves, from the rows of probes.csv or wells.csv. The kind is "probe" or "well"."""
    places: dict[str, Rows] = {}
    for row in rows:
        if species is None or row["species"] == species:
            places.setdefault(row[kind], []).append(row)
    numbered = kind == "probe" and not isinstance(summary["case"]["output"]["probes"], dict)
    probes, curves = named_probes(summary), []
    for name, own in places.items():
        label = f"{name} at {position(probes[name])}" if numbered else name
        keys = [key for key in ("time", "mean", "standard_error", "q05", "q95") if key in own[0]]
        curves.append(Curve(label, *(column(own, key) for key in keys)))
    return curves


@styled()
def draw_curves(
    curves: Sequence[Curve], summary: Table, kind: str, species: str | None = None, thresholds: Sequence[float] = ()
) -> Figure:
    """The curves of some probes or wells. Of more than nine, those with the highest peaks are drawn."""
    units, solute = Units.of(summary), species or "u"
    highest = np.sort(np.argsort([-curve.mean.max() for curve in curves], kind="stable")[:_MOST])
    figure = Figure(figsize=(WIDTH, 4.2), dpi=DPI, layout="constrained")
    axes, keys = figure.add_subplot(), []
    for index, colour in zip(highest, _COLOURS):
        curve = curves[index]
        keys += axes.plot(curve.time, curve.mean, color=colour, label=f" {curve.name[:40]}")
        error = curve.standard_error
        axes.fill_between(curve.time, *curve.band, color=colour, alpha=0.13, linewidth=0)
        axes.fill_between(curve.time, curve.mean - error, curve.mean + error, color=colour, alpha=0.35, linewidth=0)
    banded = any(np.less(*curve.band).any() for curve in curves)
    if banded or curves[0].q05 is None:
        keys.append(Patch(color="0.3", alpha=0.45, linewidth=0, label=" mean ± standard error"))
    if banded:
        keys.append(Patch(color="0.3", alpha=0.13, linewidth=0, label=" 5% to 95% of samples"))
    round_ticks(axes.yaxis)
    _use_logarithm_if_needed(axes, [curves[index] for index in highest], thresholds)
    top = axes.get_ylim()[1]
    for limit, dashes in zip(thresholds, DASHES):
        label = f" threshold {amount(limit, units.concentration)}"
        if limit <= 3 * abs(top):
            keys.append(axes.axhline(limit, color=LIMIT, linestyle=dashes, linewidth=1, label=label))
        else:
            keys.append(Line2D([], [], linestyle="", label=f"{label} is off the scale"))
    more = f" (the {_MOST} highest of {len(curves)})" if len(curves) > _MOST else ""
    axes.set(xlabel=with_unit("time", units.time), ylabel=with_unit(solute, units.concentration))
    axes.set(xlim=curves[0].time[[0, -1]], title=f"Mean of {solute} at the {kind}s{more}")
    round_ticks(axes.xaxis)
    axes.grid(alpha=0.25)
    figure.legend(handles=keys, loc="outside lower center", ncols=3, fontsize=8.5)
    return figure


def _use_logarithm_if_needed(axes: Axes, curves: Sequence[Curve], thresholds: Sequence[float]) -> None:
    """On a linear axis, a threshold far below the highest curve cannot be told from zero."""
    top = max(max(curve.band[1].max(), curve.mean.max()) for curve in curves)
    lowest = min((limit for limit in thresholds if limit > 0), default=top)
    if 0 < lowest < top / 30 and min(curve.band[0].min() for curve in curves) > -lowest / 10:
        axes.set(yscale="log", ylim=(lowest / 10, 2 * top))
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.yaxis.set_minor_formatter("")
