"""Which pictures a finished run gets, and what they are drawn from."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..runtime.arrays import Array
from ..runtime.figure_names import figure_name
from ..runtime.tables import Table
from .curves import Curve, curves_of, draw_curves
from .labels import Statistic, Units, species_of, thresholds_of
from .maps import Subject, drawable, flow_on, map_on, times_on
from .quantities import draw_distributions, draw_sensitivities, quantities_of
from .sheet import Sheet
from .slices import plume_centre
from .stored import Frame, Rows, read_rows, series
from .style import DPI

_MAPPED = ("mean", "ever_exceedance", "exceedance", "standard_deviation", "sample", "peak_mean", "arrival")


@dataclass(frozen=True)
class Picture:
    """A file, and how to draw it. Its topic, such as "curves" or an array's kind, places it in the report."""

    file: str
    topic: str
    caption: str
    draw: Callable[[], Figure]


def spread(count: int, most: int) -> list[int]:
    """At most `most` of `count` frames, evenly spaced, with the first and the last."""
    return sorted({round(place) for place in np.linspace(count - 1, 0, min(count, most))})


class Gallery:
    """A run's result folder, read for drawing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary: Table = json.loads((folder / "summary.json").read_bytes())
        self.units = Units.of(self.summary)
        self.times, self._files = zip(*series(folder / "statistics.pvd"))
        self._frames: dict[Path, Frame] = {}
        self.last = self._frame(self._files[-1])
        self.points, self.cells = self.last.mesh()
        self.species: list[str | None] = [*species_of(self.summary)] or [None]
        self._sample, self._path = self._kept_path()
        self._sheets: dict[tuple[int, int], Sheet] = {}

    def _frame(self, file: Path) -> Frame:
        if file not in self._frames:
            self._frames[file] = Frame(file)
        return self._frames[file]

    def _kept_path(self) -> tuple[int, tuple[Path, ...]]:
        """The number and the files of the first kept path that reached the end."""
        for path in sorted(self.folder.glob("samples/*.pvd")):
            if path.stem.isdigit() and tuple(time for time, _ in series(path)) == self.times:
                return int(path.stem), tuple(file for _, file in series(path))
        return 0, ()

    @cached_property
    def statistics(self) -> list[Statistic]:
        """The arrays that are mapped, by species and then by importance. One sample alone has no spread."""
        names = [*drawable(self.last), *(self._frame(self._path[-1]) if self._path else ())]
        alone = self.summary["samples"]["completed"] < 2
        kinds = [kind for kind in _MAPPED if not (alone and kind == "standard_deviation")]
        found = [one for name in names if (one := Statistic.of(name, self.summary)).kind in kinds]
        return sorted(found, key=lambda one: (self.species.index(one.species), kinds.index(one.kind)))

    def values(self, statistic: Statistic, frame: int) -> Array:
        """An array at one of the times."""
        return statistic.values(self._frame((self._path if statistic.kind == "sample" else self._files)[frame]))

    def thresholds(self, species: str | None) -> list[float]:
        """Those of a species."""
        return thresholds_of(species, self.last, self.summary)

    def title(self, statistic: Statistic, time: float | None = None) -> str:
        """An array's title, with the number of a sample."""
        return statistic.title(self.units, time).replace(" in one sample", f" in sample {self._sample}", 1)

    @cached_property
    def _through(self) -> Array:
        """Slices pass through the plume of the first species, as it is over the whole run."""
        if self.points.shape[1] < 3:
            return self.points[0]
        means = (np.abs(self.values(self.statistics[0], frame)) for frame in spread(len(self.times), 5))
        return plume_centre(self.points, sum(means, np.zeros(len(self.points))))

    def sheet(self, resolution: int = DPI, copies: int = 0) -> Sheet:
        """A layout of the mesh."""
        if (key := (resolution, copies)) not in self._sheets:
            self._sheets[key] = Sheet(self.points, self.cells, self.summary, self._through, *key)
        return self._sheets[key]

    @cached_property
    def curves(self) -> dict[tuple[str, str | None], list[Curve]]:
        """The curves of each kind of place and each species."""
        tables = {kind: read_rows(self.folder / f"{kind}s.csv") for kind in ("well", "probe")}
        pairs = [(kind, species) for kind in tables if tables[kind] for species in self.species]
        return {pair: found for pair in pairs if (found := curves_of(tables[pair[0]], *pair, self.summary))}

    def pictures(self) -> Iterator[Picture]:
        """All that the folder gets."""
        for one in self.statistics:
            title = self.title(one, self.times[-1])
            yield Picture(figure_name(one.stem, one.species), one.kind, title, partial(self._map, one, title))
            if one.kind == "mean" and len(self.times) > 2:
                caption = f"{self.title(one)} over time"
                yield Picture(figure_name("mean_times", one.species), "times", caption, partial(self._times, one))
        for (kind, species), curves in self.curves.items():
            draw = partial(draw_curves, curves, self.summary, kind, species, self.thresholds(species))
            yield Picture(figure_name(f"{kind}s", species), "curves", f"{species or 'u'} at the {kind}s", draw)
        if "levels" not in self.summary and (rows := read_rows(self.folder / "quantities.csv")):
            yield from self._quantity_charts(rows)
        if (self.folder / "flow.vtu").exists():
            yield Picture(figure_name("flow"), "flow", "The flow", self._flow)

    def _quantity_charts(self, rows: Rows) -> Iterator[Picture]:
        if quantities := quantities_of(self.summary):
            draw = partial(draw_distributions, quantities, rows)
            yield Picture(figure_name("quantities"), "quantities", "A histogram of each quantity", draw)
        if driven := [quantity for quantity in quantities if quantity.drivers]:
            draw = partial(draw_sensitivities, driven, rows, self.summary["case"]["parameters"])
            yield Picture(figure_name("sensitivity"), "sensitivity", "What drives each quantity", draw)

    def _map(self, statistic: Statistic, title: str) -> Figure:
        values = self.values(statistic, -1)
        return map_on(self.sheet(), Subject.of(statistic, [values], self.thresholds(statistic.species)), values, title)

    def _times(self, statistic: Statistic) -> Figure:
        """Up to six frames, equally far apart, that end with the last. A start that is all but blank is left out."""
        last, start = len(self.times) - 1, self.values(statistic, 0)
        blank = np.mean(start == np.median(start)) > 0.97
        chosen = range(last, 0 if blank else -1, -max(round(last / 6), 1))[:6][::-1]
        frames = {self.times[index]: self.values(statistic, index) for index in chosen}
        subject = Subject.of(statistic, list(frames.values()), self.thresholds(statistic.species))
        return times_on(self.sheet(copies=len(frames)), subject, frames)

    def _flow(self) -> Figure:
        flow = self.summary["flow"]
        remark = " of sample 0" * bool(flow.get("per_sample")) + ", at the start" * ("periods" in flow)
        return flow_on(self.sheet(), Frame(self.folder / "flow.vtu"), remark)
