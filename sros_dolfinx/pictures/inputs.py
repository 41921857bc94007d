"""The figure of `sros check`: a mesh, its named parts and its fields, on labelled axes."""

import math
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..runtime.arrays import Array, Indices
from .charts import save

_BLANK = to_rgba("0.85")
_PALETTE = colormaps["tab20"](np.r_[0:14:2, 16:20:2, 1:14:2, 17:20:2])  # strong colours first, and no greys
_LEGEND = 2.5  # inches
_MOST_EDGES = 6000  # in a panel of more cells than this, their edges would hide their colours
_FRONT, _BACK = (25, -125), (-25, 55)  # elevation and azimuth of two views that together show all six sides


@dataclass(frozen=True)
class Sketch:
    """What the figure shows.

    Attributes:
        points: Node coordinates, shape (nodes, dimension).
        cells, facets: The nodes of each simplex, and of each exterior facet.
        facet_cells: The cell of each exterior facet.
        boundaries: For each name, its exterior facets, and its nodes that are on none of them.
        regions: For each name, its cells.
        fields: For each title, a value on each cell: NaN where there is no data.
    """

    points: Array
    cells: Indices
    facets: Indices
    facet_cells: Indices
    boundaries: dict[str, tuple[Indices, Indices]]
    regions: dict[str, Indices]
    fields: dict[str, Array]

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return int(self.points.shape[1])


def draw_inputs(sketch: Sketch, path: Path) -> None:
    """Write a PNG file with a panel for the boundaries, one for the regions and one for each field."""
    count = 1 + bool(sketch.regions) + len(sketch.fields)
    columns = min(count, 2) if sketch.dimension == 2 else 1
    rows = math.ceil(count / columns)
    width, height = ((10.0, 2.4), (8.0, 4.6), (17.0, 3.9))[sketch.dimension - 1]
    figure = Figure(figsize=(width * columns, height * rows), dpi=100)
    # Fixed margins in inches, with room for a legend on the right, keep the panels' axes in line.
    figure.subplots_adjust(1.0 / width, 0.6 / height, 1 - _LEGEND / width, 1 - 0.6 / height, wspace=0.45)
    slots = figure.add_gridspec(rows, columns)
    panels = (figure.add_subfigure(slots[index]) for index in range(count))
    _draw_boundaries(next(panels), sketch)
    if sketch.regions:
        _draw_regions(next(panels), sketch)
    for title, values in sketch.fields.items():
        _draw_field(next(panels), sketch, title, values)
    save(figure, path)


def _draw_boundaries(panel: Figure, sketch: Sketch) -> None:
    panel.suptitle(f"mesh and boundaries: {len(sketch.points):,} nodes, {len(sketch.cells):,} cells")
    # The largest is drawn first, so that a part of it stays visible.
    names = sorted(sketch.boundaries, key=lambda name: -len(sketch.boundaries[name][0]))
    parts = [(*sketch.boundaries[name], _colour(index)) for index, name in enumerate(names)]
    if sketch.dimension == 3:
        colours = np.tile(_BLANK, (len(sketch.facets), 1))
        for facets, _, colour in parts:
            colours[facets] = colour
        for index, (view, title) in enumerate({_FRONT: "from above", _BACK: "from below and behind"}.items()):
            axes = _outside(panel, (1, 2, index + 1), sketch, colours, view)
            axes.set_title(title, fontsize="medium")
            for _, nodes, colour in parts:
                axes.plot(*sketch.points[nodes].T, "o", color=colour, markersize=4)
    else:
        axes = _paint(panel, sketch, np.tile(_BLANK, (len(sketch.cells), 1)))
        for facets, nodes, colour in parts:
            if sketch.dimension == 2:
                lines = sketch.points[sketch.facets[facets]]
                axes.add_collection(LineCollection(lines, colors=[colour], linewidths=4, clip_on=False, zorder=3))
                axes.plot(*sketch.points[nodes].T, "o", color=colour, markersize=5, clip_on=False, zorder=4)
            else:
                for x in sketch.points[np.union1d(sketch.facets[facets], nodes), 0]:
                    axes.axvline(x, color=colour, linewidth=5, clip_on=False, zorder=3)
    _legend(panel, names)


def _draw_regions(panel: Figure, sketch: Sketch) -> None:
    panel.suptitle("regions")
    names = sorted(sketch.regions, key=lambda name: -len(sketch.regions[name]))
    colours = np.tile(_BLANK, (len(sketch.cells), 1))
    for index, name in enumerate(names):
        colours[sketch.regions[name]] = _colour(index)
    _paint(panel, sketch, colours)
    _legend(panel, names)


def _draw_field(panel: Figure, sketch: Sketch, title: str, values: Array) -> None:
    finite = np.isfinite(values)
    positive = values[finite & (values > 0)]
    wide = bool(len(positive) and values[finite].min() >= 0 and positive.max() > 100 * positive.min())
    # A few zeros are inactive cells; a field that is largely zero, such as a plume, keeps a linear scale.
    logarithmic = wide and len(positive) > finite.sum() / 2 and positive.min() > 1e-16 * positive.max()
    shown = finite & (values > 0) if logarithmic else finite
    gaps = "zero or no data" if (finite & ~shown).any() else "no data"
    panel.suptitle(_plain(title) + ("" if shown.all() else f" ({gaps} in the {(~shown).sum():,} grey cells)"))
    if sketch.dimension == 1:
        axes, ends = panel.add_subplot(), np.sort(sketch.points[sketch.cells, 0], axis=1)
        order = np.argsort(ends[:, 0])
        axes.plot(ends[order].ravel(), np.repeat(np.where(shown, values, np.nan)[order], 2))
        spans = np.column_stack([ends[~shown, 0], np.ptp(ends[~shown], axis=1)])
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=_BLANK)
        axes.set(xlabel="x", xlim=(ends.min(), ends.max()), yscale="log" if logarithmic else "linear")
        return
    low, high = (values[shown].min(), values[shown].max()) if shown.any() else (0.0, 1.0)
    if low == high:
        low, high = low - (abs(low) or 1.0) / 2, high + (abs(high) or 1.0) / 2
    scale = ScalarMappable((LogNorm if logarithmic else Normalize)(low, high), "viridis")
    colours = np.where(shown[:, None], scale.to_rgba(np.where(shown, values, high)), _BLANK)
    _paint(panel, sketch, colours, edges=False)
    margin = 1 - panel.subplotpars.right
    panel.colorbar(scale, cax=panel.add_axes((1 - 0.9 * margin, 0.18, 0.08 * margin, 0.64)))


def _paint(panel: Figure, sketch: Sketch, colours: Array, edges: bool = True) -> Axes:
    """Draw each cell in its colour: in 3D from outside, and on the three sections through the centre."""
    corners = sketch.points[sketch.cells]
    if sketch.dimension == 1:
        bars = np.stack(np.broadcast_arrays(corners[:, [0, 1, 1, 0], 0], [0.0, 0.0, 1.0, 1.0]), axis=2)
        axes = _plane(panel.add_subplot(), bars, colours, edges and len(bars) <= 200)
        axes.set(xlabel="x", yticks=[])
        return axes
    if sketch.dimension == 2:
        return _label(_plane(panel.add_subplot(), corners, colours, edges), sketch, [0, 1])
    outside = _outside(panel, (1, 4, 1), sketch, colours[sketch.facet_cells], _FRONT, edges)
    for index, normal in enumerate((2, 1, 0)):
        level = (sketch.points[:, normal].min() + sketch.points[:, normal].max()) / 2
        polygons, cut = _section(corners, normal, level)
        axes = _plane(panel.add_subplot(1, 4, index + 2), polygons, colours[cut], edges=False)
        axes.set_title(f"{'xyz'[normal]} = {level:.8g}", fontsize="medium")
        _label(axes, sketch, [axis for axis in range(3) if axis != normal])
    return outside


def _section(corners: Array, normal: int, level: float) -> tuple[Array, Indices]:
    """The polygons in which a coordinate plane cuts some tetrahedra, and the tetrahedron of each."""
    above = corners[:, :, normal] > level
    cut = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    pairs = np.array(list(combinations(range(4), 2)))
    crossing = above[cut][:, pairs[:, 0]] != above[cut][:, pairs[:, 1]]
    crossed = np.argsort(~crossing, axis=1, kind="stable")[:, :4]
    crossed[:, 3] = np.where(crossing.sum(axis=1) == 4, crossed[:, 3], crossed[:, 2])  # a triangle repeats a corner
    start, end = (corners[cut[:, None], pairs[crossed, side]] for side in (0, 1))
    share = (level - start[..., normal]) / (end - start)[..., normal]
    polygons = np.delete(start + share[..., None] * (end - start), normal, axis=2)
    x, y = np.moveaxis(polygons - polygons.mean(axis=1, keepdims=True), 2, 0)
    return np.take_along_axis(polygons, np.argsort(np.arctan2(y, x), axis=1)[..., None], axis=1), cut


def _style(colours: Array, edges: bool) -> dict[str, object]:
    outlined = edges and len(colours) <= _MOST_EDGES
    return {
        "facecolors": colours,
        "edgecolors": "0.35" if outlined else colours,
        "linewidths": 0.3,
        "antialiased": outlined,
    }


def _plane(axes: Axes, polygons: Array, colours: Array, edges: bool) -> Axes:
    axes.add_collection(PolyCollection(polygons, **_style(colours, edges)))
    axes.margins(0)
    axes.autoscale_view()
    return axes


def _label(axes: Axes, sketch: Sketch, shown: list[int]) -> Axes:
    """Name the axes and span the mesh with them. A long, thin mesh is stretched, so that its layers can be seen."""
    columns = sketch.points[:, shown].T
    for name, axis, column in zip("xyz", shown, columns):
        axes.set(**{f"{name}label": "xyz"[axis], f"{name}lim": (column.min(), column.max())})
    extent = np.ptp(columns, axis=1)
    extent = extent.clip(min=extent.max() / 3)
    axes.set_box_aspect(extent if len(shown) == 3 else extent[1] / extent[0])
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.tick_params(labelsize="small")
    for name, column, length in zip("xyz", columns, extent):
        crowded = len(shown) == 3 or (name == "x" and (sketch.dimension == 3 or length < extent.max()))
        long_labels = np.abs(column).max() >= 1e4
        axes.locator_params(name, nbins=(5, 3, 2)[crowded * (1 + long_labels)])
    return axes


def _outside(
    panel: Figure,
    place: tuple[int, int, int],
    sketch: Sketch,
    colours: Array,
    view: tuple[int, int],
    edges: bool = True,
) -> Axes:
    axes = panel.add_subplot(*place, projection="3d", computed_zorder=False)
    axes.add_collection3d(Poly3DCollection(sketch.points[sketch.facets], **_style(colours, edges)))
    axes.view_init(*view)
    return _label(axes, sketch, [0, 1, 2])


def _colour(index: int) -> Array:
    return np.asarray(_PALETTE[index % len(_PALETTE)])


def _legend(panel: Figure, names: list[str]) -> None:
    listed = names[:12]
    labels = [_plain(name if len(name) <= 26 else name[:25] + "…") for name in listed]
    title = f"{len(listed)} of {len(names)}" if len(listed) < len(names) else None
    patches = [Patch(color=_colour(index)) for index in range(len(listed))]
    anchor = (panel.subplotpars.right + 0.01, 0.5)
    panel.legend(patches, labels, title=title, loc="center left", bbox_to_anchor=anchor, fontsize="small")


def _plain(text: str) -> str:
    """Text that Matplotlib neither takes for mathematics nor hides for its leading underscore."""
    return " " + text.replace("$", r"\$")
