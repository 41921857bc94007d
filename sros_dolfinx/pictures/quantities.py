"""Charts of the quantities: how each is distributed, and which parameters drive it."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from ..runtime.tables import Table
from .labels import Units, amount, number, position, species_of, with_unit
from .stored import Rows, column
from .style import CURVE, DPI, LIMIT, WIDTH, round_ticks, styled

_MOST = 12  # quantities in a chart, and parameters in a panel
_MOST_DOTS = 2000


@dataclass(frozen=True)
class Quantity:
    """A quantity's entry in the case, and its statistics in the summary."""

    name: str
    definition: Table
    statistics: Table
    units: Units
    solute: str

    @property
    def _take(self) -> str:
        return str(self.definition.get("take", "final"))

    @property
    def _is_local(self) -> bool:
        return "well" in self.definition or "probe" in self.definition

    @property
    def unit(self) -> str:
        """That of a time, a concentration or an exposure. The unit of a mass is not known."""
        concentration, time = self.units.concentration * self._is_local, self.units.time
        if self._take == "total":
            return concentration and time and f"{concentration} × {time}"
        return time if self._take == "arrival" else concentration

    @property
    def _curve(self) -> str:
        """In words, what it is taken from."""
        solute = self.solute
        places = {
            "well": f"{solute} at the well",
            "probe": f"{solute} at" + " the probe" * isinstance(self.definition.get("probe"), str),
            "boundary": f"the net outflow of {solute} through",
            "mass": f"the mass of {solute} in",
        }
        key = next(key for key in places if key in self.definition)
        place = self.definition[key]
        if isinstance(place, list):
            place = position(place)
        return f"{places[key]} {'the whole mesh' if key == 'mass' and place == 'everywhere' else place}"

    @property
    def _passing(self) -> str:
        return f"exceeds {amount(self.definition['threshold'], self.units.concentration * self._is_local)}"

    @property
    def meaning(self) -> str:
        """Its definition in words."""
        if self._take == "arrival":
            return f"the time at which {self._curve} first {self._passing}"
        if self._take == "total" and "boundary" in self.definition:
            return f"{self._curve} over the whole run"
        if self._take == "final":
            return f"{self._curve} at the end"
        lead = {"max": "the peak of", "total": "the integral over time of"}
        return f"{lead[self._take]} {self._curve}"

    @property
    def risk(self) -> tuple[str, Table] | None:
        """The event whose probability the summary gives, in words, and that entry."""
        if entry := self.statistics.get("arrived"):
            return f"{self._curve} {self._passing} at some time in the run", entry
        if entry := self.statistics.get("exceedance"):
            return f"{self.meaning} exceeds {amount(entry['threshold'], self.unit)}", entry
        return None

    @property
    def drivers(self) -> dict[str, Table]:
        """The parameters that have a sensitivity index, with the strongest first."""
        entries = (self.statistics.get("sensitivity") or {}).items()
        known = [(name, entry) for name, entry in entries if entry and entry["index"] is not None]
        return dict(sorted(known, key=lambda item: -item[1]["index"]))


def quantities_of(summary: Table) -> list[Quantity]:
    """Those of a run."""
    only, found = (species_of(summary) or ["u"])[0], []
    for name, statistics in (summary.get("quantities") or {}).items():
        definition = summary["case"]["quantities"][name]
        found.append(Quantity(name, definition, statistics, Units.of(summary), definition.get("species", only)))
    return found


def _heading(text: str, count: int) -> str:
    return text + f" (the first {_MOST} of {count})" * (count > _MOST)


@styled()
def draw_distributions(quantities: list[Quantity], rows: Rows) -> Figure:
    """A histogram of each quantity, from the rows of quantities.csv."""
    shown, columns = quantities[:_MOST], min(len(quantities), 2)
    lines = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(WIDTH, 0.7 + 2.4 * lines), dpi=DPI, layout="constrained")
    figure.suptitle(_heading(f"The quantities in {len(rows):,} sample(s)", len(quantities)), size=11)
    marks = {"median": ("black", "solid"), "5% and 95% quantiles": ("black", "dotted"), "threshold": (LIMIT, "solid")}
    used = set()
    for index, quantity in enumerate(shown, 1):
        axes, statistics = figure.add_subplot(lines, columns, index), quantity.statistics
        _histogram(axes, quantity, rows)
        places = [statistics.get(key) for key in ("q50", "q05", "q95")]
        places.append((statistics.get("exceedance") or {}).get("threshold"))
        for label, place in zip(np.repeat(list(marks), (1, 2, 1)), places):
            if place is not None:
                axes.axvline(place, color=marks[label][0], linestyle=marks[label][1], linewidth=1.2)
                used.add(label)
    if keys := [Line2D([], [], color=c, linestyle=s, label=label) for label, (c, s) in marks.items() if label in used]:
        figure.legend(handles=keys, loc="outside lower center", ncols=3, fontsize=8.5)
    return figure


def _histogram(axes: Axes, quantity: Quantity, rows: Rows) -> None:
    values = column(rows, quantity.name)
    finite = values[np.isfinite(values)]
    if len(finite):
        low, high = finite.min(), finite.max()
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        bins = int(np.clip(3 * len(finite) ** (1 / 3), 7, 40)) | 1
        axes.hist(finite, bins, range=(low, high), color=CURVE, alpha=0.6, edgecolor="white", linewidth=0.5)
    else:
        axes.set(xlim=(0, 1), ylim=(0, 1))
    never = f"; {len(values) - len(finite):,} of {len(values):,} never arrive" * (len(finite) < len(values))
    axes.set_title(textwrap.fill(quantity.meaning + never, 48, max_lines=3), size=8.5)
    axes.set(xlabel=with_unit(quantity.name, quantity.unit), ylabel="samples")
    round_ticks(axes.xaxis, 5)
    axes.locator_params("y", integer=True, nbins=5, steps=[1, 2, 5, 10])
    if not len(finite):
        axes.set(xticks=[], yticks=[])


@styled()
def draw_sensitivities(quantities: list[Quantity], rows: Rows, parameters: Table) -> Figure:
    """For each quantity, the index of each parameter, and the samples against the strongest of them."""
    shown = quantities[:_MOST]
    figure = Figure(figsize=(WIDTH, 0.4 + 2.1 * len(shown)), dpi=DPI, layout="constrained")
    figure.suptitle(_heading("What drives each quantity", len(quantities)), size=11)
    for quantity, (bars, dots) in zip(shown, figure.subplots(len(shown), 2, squeeze=False)):
        names, entries = zip(*list(quantity.drivers.items())[:_MOST])
        bars.barh(range(len(names)), [entry["index"] for entry in entries], 0.6, color=CURVE, alpha=0.6)
        for place, entry in enumerate(entries):
            if entry.get("interval"):
                bars.plot(entry["interval"], [place, place], "|-", color="black", linewidth=1, clip_on=False)
        bars.set_yticks(range(len(names)), names)
        bars.set(xlim=(min(bars.dataLim.x0, 0), max(bars.dataLim.x1, 1)), ylim=(len(names) - 0.3, -0.7))
        bars.set(title=quantity.name, xlabel="share of the variance, with 95% interval")
        x, y = (column(rows[:_MOST_DOTS], name) for name in (names[0], quantity.name))
        dots.plot(x, y, ".", color=CURVE, alpha=0.7, markersize=5 if len(x) < 300 else 2)
        if (never := np.isinf(y)).any():
            dots.plot(
                x[never], np.ones(never.sum()), "^", color="0.4", markersize=4, transform=dots.get_xaxis_transform()
            )
            dots.lines[-1].set_clip_on(False)
            dots.set_title("▲ never arrives", size=8.5)
        dots.set(xlabel=names[0], ylabel=textwrap.fill(with_unit(quantity.name, quantity.unit), 22, max_lines=3))
        round_ticks(dots.yaxis, 5)
        if x.min() > 0 and x.max() > 12 * x.min() and {"loguniform", "lognormal"} & set(parameters[names[0]]):
            dots.set_xscale("log")
            dots.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x.max() < 100 * x.min() else (1,)))
            dots.xaxis.set_major_formatter(lambda value, _: number(value))
            dots.xaxis.set_minor_formatter("")
        else:
            round_ticks(dots.xaxis, 5)
    return figure
