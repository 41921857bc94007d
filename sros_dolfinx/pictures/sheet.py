"""The layout of maps: panels to scale, with their axes, sites, colour bar and legend."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..runtime.arrays import Array, Indices
from ..runtime.tables import Table
from .labels import Units, amount, number, with_unit
from .scales import Scale
from .sites import mark_sites, site_keys, sites_of
from .slices import Plane, Slice
from .style import DPI, WIDTH, round_ticks

# Margins in inches. Fixed ones draw in half the time that Matplotlib's own layout takes.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.95, 1.25, 0.25, 0.85
_ROOM = WIDTH - _LEFT - _RIGHT
_BAR = 2.0  # the least height of a colour bar


@dataclass(frozen=True)
class Panel:
    """A plane's place in inches, from the top left of the room within the margins."""

    plane: Plane
    left: float
    top: float
    width: float
    height: float


class Sheet:
    """Where a mesh goes on a page. It makes any number of figures, and locates their pixels once.

    Args:
        points, cells: The nodes' coordinates, and the nodes of each simplex.
        summary: The run's summary, for its units and sites.
        through: In 3D, the point where the three slices meet.
        resolution: Pixels of a map per inch.
        copies: How many times the plan is repeated in a grid, in place of the usual panels.
    """

    def __init__(
        self, points: Array, cells: Indices, summary: Table, through: Array, resolution: int = DPI, copies: int = 0
    ) -> None:
        self.dimension = cells.shape[1] - 1
        self.points, self.cells = points[:, : self.dimension], cells
        self.units, self._sites = Units.of(summary), sites_of(summary, self.points)
        self._through, self._resolution, self._copies = through, resolution, copies
        self._size = np.ptp(self.points, axis=0)
        self._long_ticks = np.abs(self.points).max() >= 1e4

    @cached_property
    def panels(self) -> list[Panel]:
        """The plan, and in 3D the two sections below it."""
        if self.dimension == 1:
            return [Panel(Plane(), 0, 0, _ROOM, 2.8)]
        plan = Plane(0, 1, self._through[2] if self.dimension == 3 else None)
        if self._copies:
            return self._grid(plan)
        shape = self._shape(plan)
        width, height = shape * min(_ROOM / shape[0], (4.8 if self.dimension == 2 else 2.8) / shape[1])
        panels = [Panel(plan, 0, 0.2 * (self.dimension == 3), width, height)]
        if self.dimension == 3:
            sections, gap = (Plane(0, 2, self._through[1]), Plane(1, 2, self._through[0])), 0.85
            ratios = [np.divide(*self._shape(plane)) for plane in sections]
            tall = min((_ROOM - gap) / sum(ratios), 2.0)
            for plane, left, ratio in zip(sections, (0, ratios[0] * tall + gap), ratios):
                panels.append(Panel(plane, left, height + 1.05, ratio * tall, tall))
        return panels

    def _grid(self, plan: Plane) -> list[Panel]:
        shape, gap = self._shape(plan), 0.6 if self._long_ticks else 0.3
        columns = min(self._copies, 1 if shape[0] > 3 * shape[1] else 2 if shape[0] > 0.8 * shape[1] else 3)
        width, height = shape * min((_ROOM - gap * (columns - 1)) / columns / shape[0], 3.0 / shape[1])
        places = (divmod(index, columns) for index in range(self._copies))
        return [Panel(plan, j * (width + gap), 0.2 + i * (height + 0.4), width, height) for i, j in places]

    def _stretch(self, plane: Plane) -> Array:
        """A round factor on each axis, which makes a thin section or layer readable."""
        sizes = self._size[plane.axes]
        thinness = sizes.max() / sizes
        wanted = thinness / 2.5
        power = 10 ** np.floor(np.log10(wanted))
        factors = power * np.select([wanted >= 5 * power, wanted >= 2 * power], [5, 2], 1)
        return np.where(thinness > (5 if plane.up == 2 else 7), factors, 1)

    def _shape(self, plane: Plane) -> Array:
        return np.asarray(self._size[plane.axes] * self._stretch(plane))

    @cached_property
    def slices(self) -> list[Slice]:
        """The pixels of each panel."""
        made: dict[Plane, Slice] = {}
        for panel in self.panels:
            if panel.plane not in made:
                counts = (max(round(inches * self._resolution), 8) for inches in (panel.width, panel.height))
                made[panel.plane] = Slice(self.points, self.cells, panel.plane, *counts)
        return [made[panel.plane] for panel in self.panels]

    @cached_property
    def _outlines(self) -> list[list[Array]]:
        return [cut.contour(cut.inside.astype(float), 0.5) for cut in self.slices]

    def level(self, plane: Plane) -> str:
        """Such as "z = 7.5 m"."""
        assert plane.level is not None
        return f"{'xyz'[plane.normal]} = {amount(plane.level, self.units.length, 10)}"

    def figure(
        self, title: str, label: str, scale: Scale | None, keys: Sequence[Line2D] = ()
    ) -> tuple[Figure, list[Axes]]:
        """A figure with everything but the field, and the axes of each panel. A profile takes no scale."""
        width = max(panel.left + panel.width for panel in self.panels)
        used = max(panel.top + panel.height for panel in self.panels)
        room, lines = max(used, _BAR), textwrap.wrap(title, 76 if len(title) <= 76 else 56)
        height = _TOP + 0.2 * len(lines) + room + _BOTTOM
        figure = Figure(figsize=(WIDTH, height), dpi=DPI)
        left, top = _LEFT + (_ROOM - width) / 2, _BOTTOM + (room + used) / 2

        def add_axes(*inches: float) -> Axes:
            return figure.add_axes(np.divide(inches, (WIDTH, height, WIDTH, height)))

        figure.suptitle("\n".join(lines), y=1 - 0.14 / height, size=11)
        every = [add_axes(left + p.left, top - p.top - p.height, p.width, p.height) for p in self.panels]
        for index, axes in enumerate(every):
            if self.dimension == 1:
                self._dress_profile(axes, label)
            else:
                self._dress_map(axes, index)
        if scale is not None:
            tall = min(room, 3.4)
            scale.draw_bar(
                add_axes(left + width + 0.18 + 0.12 * (used < _BAR), _BOTTOM + (room - tall) / 2, 0.16, tall), label
            )
        if handles := [*site_keys(self._sites), *keys]:
            figure.legend(handles=handles, loc="lower center", ncols=len(handles), fontsize=8.5, columnspacing=1.2)
        return figure, every

    def _dress_profile(self, axes: Axes, label: str) -> None:
        axes.set(xlim=(self.points.min(), self.points.max()), xlabel=with_unit("x", self.units.length), ylabel=label)
        round_ticks(axes.xaxis)
        round_ticks(axes.yaxis)
        axes.grid(alpha=0.25)
        mark_sites(axes, self._sites, [0])

    def _dress_map(self, axes: Axes, index: int) -> None:
        panel, extent = self.panels[index], self.slices[index].extent
        axes.set(xlim=extent[:2], ylim=extent[2:])
        spacings = (0.85 if self._long_ticks else 0.5, 0.33)
        sides = zip((axes.xaxis, axes.yaxis), panel.plane.axes, self._stretch(panel.plane), (" ", "\n"))
        for (axis, coordinate, factor, gap), inches, spacing in zip(sides, (panel.width, panel.height), spacings):
            round_ticks(axis, int(np.clip(inches / spacing, 2, 8)))
            stretched = f"{gap}stretched {number(factor)}×" if factor > 1 else ""
            axis.set_label_text(with_unit("xyz"[coordinate], self.units.length) + stretched)
        if self._copies:
            if panel.left:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
            if any(other.left == panel.left and other.top > panel.top for other in self.panels):
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        elif self.dimension == 3:
            axes.set_title(f"{'Plan' if index == 0 else 'Section'} at {self.level(panel.plane)}", y=1)
        axes.add_collection(LineCollection(self._outlines[index], colors="0.3", linewidths=0.7), autolim=False)
        mark_sites(axes, self._sites, panel.plane.axes)
