"""Maps of a run's arrays, as Matplotlib figures. They take plain arrays, and need no folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..runtime.arrays import Array, Indices
from ..runtime.errors import find_name
from ..runtime.tables import Table
from .labels import Statistic, Units, amount, thresholds_of, with_unit
from .scales import Bytes, Scale, finite_range, linear_levels, medium_scale, scale_for
from .sheet import Sheet
from .sites import HALO
from .slices import Slice, plume_centre
from .style import CURVE, DASHES, LIMIT, styled

_STREAM = "#12305c"


@dataclass(frozen=True)
class Subject:
    """An array to be drawn, with its scale and the thresholds that are marked on it."""

    statistic: Statistic
    scale: Scale
    limits: Sequence[float]
    span: tuple[float, float]  # of a profile's vertical axis

    @classmethod
    def of(
        cls, statistic: Statistic, frames: Sequence[Array], thresholds: Sequence[float], log: bool | None = None
    ) -> "Subject":
        """One scale serves all the frames."""
        limits = thresholds[: len(DASHES)] if statistic.is_concentration else []
        low, high = (0.0, 1.0) if statistic.is_probability else finite_range(frames)
        if high - low <= 1e-9 * abs(high):
            low, high = linear_levels(low, high)[[0, -1]]
        elif 0 < low < high / 2:
            low = 0.0
        margin = 0.04 * (high - low)
        return cls(statistic, scale_for(statistic, frames, limits, log), limits, (low - margin, high + margin))

    def keys(self, units: Units) -> list[Line2D]:
        """The legend's entry for each threshold."""
        return [
            Line2D([], [], color=LIMIT, linestyle=dashes, label=f"threshold {amount(limit, units.concentration)}")
            for limit, dashes in zip(self.limits, DASHES)
        ]


def draw_map(
    points: Array,
    cells: Indices,
    arrays: Mapping[str, Array],
    summary: Table,
    name: str = "mean",
    time: float | None = None,
    *,
    log: bool | None = None,
    through: Sequence[float] | None = None,
) -> Figure:
    """A map of one array: a profile in 1D, a plan in 2D, and a plan with two sections in 3D.

    Args:
        points: The nodes' coordinates, with a row for each. Columns beyond the mesh's dimension are ignored.
        cells: The nodes of each simplex.
        arrays: One frame's nodal arrays, by their names in statistics.pvd or in a kept path.
        summary: The run's summary, for its units, species and sites.
        name: One of the arrays, or "standard_deviation" (with a species' prefix) where there is a variance.
        time: The frame's time, for the title.
        log: Whether the colours are logarithmic. By default they are if a linear scale would hide the plume.
        through: In 3D, the point where the slices meet. The default is in the middle of the plume.

    Raises:
        InputError: There is no such array.
    """
    statistic = Statistic.of(find_name(name, drawable(arrays), "name", "array"), summary)
    values = statistic.values(arrays)
    points = points[:, : cells.shape[1] - 1]
    centre = plume_centre(points, arrays.get(statistic.sibling("mean"), values)) if through is None else through
    sheet = Sheet(points, cells, summary, np.asarray(centre, dtype=float))
    subject = Subject.of(statistic, [values], thresholds_of(statistic.species, arrays, summary), log)
    return map_on(sheet, subject, values, statistic.title(sheet.units, time))


def drawable(arrays: Mapping[str, Array]) -> list[str]:
    """The names that `draw_map` takes for a frame."""
    variances = [name for name in arrays if name.endswith("variance") and not name.endswith("error_of_variance")]
    return [*arrays, *(name.removesuffix("variance") + "standard_deviation" for name in variances)]


@styled()
def blank_map(sheet: Sheet, subject: Subject, title: str, keys: Sequence[Line2D] = ()) -> tuple[Figure, list[Axes]]:
    """A map's figure and axes, with all but the field itself."""
    label, profile = subject.statistic.label(sheet.units), sheet.dimension == 1
    figure, every = sheet.figure(title, label, None if profile else subject.scale, [*subject.keys(sheet.units), *keys])
    if profile:
        every[0].set_ylim(subject.span)
        for limit, dashes in zip(subject.limits, DASHES):
            every[0].axhline(limit, color=LIMIT, linestyle=dashes, linewidth=1)
    return figure, every


def map_on(sheet: Sheet, subject: Subject, values: Array, title: str) -> Figure:
    """A map of nodal values on a sheet."""
    figure, every = blank_map(sheet, subject, title)
    if sheet.dimension == 1:
        every[0].plot(*profile(sheet, values).T, color=CURVE)
    else:
        for axes, cut in zip(every, sheet.slices):
            _paint_field(axes, cut, subject, values)
    return figure


@styled()
def times_on(sheet: Sheet, subject: Subject, frames: Mapping[float, Array]) -> Figure:
    """An array at several times, on a sheet with a copy of the plan for each."""
    title = subject.statistic.title(sheet.units) + " over time"
    if sheet.dimension == 3:
        title += f", in plan at {sheet.level(sheet.panels[0].plane)}"
    figure, every = blank_map(sheet, subject, title)
    if sheet.dimension == 1:
        colours = colormaps["viridis"](np.linspace(0.85, 0, len(frames)))
        for (time, values), colour in zip(frames.items(), colours):
            every[0].plot(*profile(sheet, values).T, color=colour, label=sheet.units.moment(time))
        every[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, handlelength=1)
    else:
        for axes, cut, (time, values) in zip(every, sheet.slices, frames.items()):
            _paint_field(axes, cut, subject, values)
            axes.set_title(sheet.units.moment(time), y=1, pad=4)
    return figure


@styled()
def flow_on(sheet: Sheet, arrays: Mapping[str, Array], remark: str = "") -> Figure:
    """Streamlines over the permeability, or over the speed if the velocity was given, from the arrays of flow.vtu."""
    velocity, units = arrays["velocity"], sheet.units
    if "permeability" in arrays:
        values, name = arrays["permeability"], "permeability"
        label = name if values.ndim == 1 else "largest permeability along an axis"
        values = values if values.ndim == 1 else values[:, [0, 4, 8]].max(axis=1)
    else:
        values, name = np.linalg.norm(velocity, axis=1), "Darcy speed"
        label = with_unit(name, units.length and units.time and f"{units.length}/{units.time}")
    scale = medium_scale(values)
    if sheet.dimension == 1:
        figure, (axes,) = sheet.figure(name[0].upper() + name[1:] + remark, label, None)
        ends = np.sort(sheet.points[sheet.cells, 0], axis=1)
        order = np.argsort(ends[:, 0])
        axes.plot(ends[order].ravel(), np.repeat(values[order], 2), color=CURVE)
        axes.set_ylim(0, 1.1 * values.max() or 1)
        return figure
    lines = "Streamlines" if sheet.dimension == 2 else "Flow within the slices,"
    figure, every = sheet.figure(f"{lines} over the {name}{remark}", label, scale)
    for axes, cut in zip(every, sheet.slices):
        _paint(axes, cut, scale, cut.of_cells(values))
        _draw_streamlines(axes, cut, velocity)
    return figure


def profile(sheet: Sheet, values: Array) -> Array:
    """The points of a 1D field's curve, from left to right."""
    order = np.argsort(sheet.points[:, 0])
    return np.column_stack([sheet.points[order, 0], values[order]])


def banded(cut: Slice, scale: Scale, image: Array) -> Bytes:
    """Each pixel's place in the scale's palette."""
    return scale.bands(image) * cut.inside


def _paint(axes: Axes, cut: Slice, scale: Scale, image: Array) -> None:
    colours = scale.palette.take(banded(cut, scale, image), axis=0)
    axes.imshow(colours, extent=cut.extent, origin="lower", aspect="auto", interpolation="nearest")


def _paint_field(axes: Axes, cut: Slice, subject: Subject, values: Array) -> None:
    image = cut.of_nodes(values)
    _paint(axes, cut, subject.scale, image)
    for limit, dashes in zip(subject.limits, DASHES):
        style = {"colors": LIMIT, "linestyles": dashes, "linewidths": 1.2, "path_effects": HALO}
        axes.add_collection(LineCollection(cut.contour(image, limit), **style), autolim=False)


def _draw_streamlines(axes: Axes, cut: Slice, velocity: Array) -> None:
    """Lines along the velocity within the plane, which are thicker where it is faster."""
    thinned = slice(None, None, 2)
    across, up = (cut.of_cells(velocity[:, axis])[thinned, thinned] for axis in cut.plane.axes)
    speed = np.nan_to_num(np.hypot(across, up))
    through = np.nansum(np.abs(cut.of_cells(velocity[:, cut.plane.normal])[thinned, thinned]))
    if speed.sum() <= through / 2:  # the water is at rest, or it crosses the plane and would only seem to wander in it
        return
    fast = np.quantile(speed[speed > 0], 0.95)
    x, y = cut.x[thinned], cut.y[thinned]
    density = np.maximum(np.array(cut.inside.shape[::-1]) / 720, 0.25)
    widths = 0.3 + 0.9 * np.sqrt(np.minimum(speed / fast, 1))
    axes.streamplot(x, y, across / fast, up / fast, density=density, color=_STREAM, linewidth=widths, arrowsize=0.7)
    axes.set(xlim=cut.extent[:2], ylim=cut.extent[2:])
