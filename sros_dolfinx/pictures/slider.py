"""The report's maps over time.

A map's axes, sites and colour bar are one transparent picture. Under it lies a small picture for each frame, of which
the slider shows one. So the page's size depends on neither the mesh nor, past a limit, the number of frames.
"""

import io
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from ..runtime.arrays import Array
from .gallery import Gallery, spread
from .labels import Statistic
from .maps import Subject, banded, blank_map, profile
from .page import embedded, note, tag
from .scales import Bytes
from .sheet import Sheet
from .style import CURVE, LIMIT

KINDS = ("mean", "exceedance", "ever_exceedance", "standard_deviation", "sample")
_RESOLUTION = 100  # pixels per inch
_MOST_FRAMES, _MOST_IMAGES = 25, 300  # for one map, and for all of them
_MOST_CORNERS = 2000  # of a curve; one with more keeps only its extremes in each column of pixels
_DASHES = ("none", "9 4", "2.5 4", "16 4 2.5 4")  # SVG's forms of style.DASHES


def maps_over_time(gallery: Gallery) -> list[Element]:
    """The slider, and the maps that it moves."""
    statistics = [one for one in gallery.statistics if one.kind in KINDS]
    frames = spread(len(gallery.times), int(np.clip(_MOST_IMAGES // len(statistics), 3, _MOST_FRAMES)))
    moments = [gallery.units.moment(gallery.times[frame]) for frame in frames]
    last = len(frames) - 1
    slider = tag(
        "div",
        tag("label", "Time", for_="time"),
        tag("input", id="time", type="range", min=0, max=last, value=last, autocomplete="off"),
        tag("output", *_one_at_a_time([tag("span", moment) for moment in moments]), for_="time"),
        class_="slider",
    )
    maps = tag("div", *(_map(gallery, one, frames) for one in statistics), class_="grid")
    remarks = "The maps that change with time keep one scale for all times."
    if len(frames) < len(gallery.times):
        remarks += f" The slider has {len(frames)} of the {len(gallery.times):,} frames in statistics.pvd."
    return [note(remarks), tag("div", slider, maps)]


def _one_at_a_time(parts: list[Element]) -> list[Element]:
    """Number the parts for the slider. Until it moves, and where scripts do not run, the last one shows."""
    for index, part in enumerate(parts):
        part.set("data-frame", str(index))
    for part in parts[:-1]:
        part.set("style", "display:none")
    return parts


def _map(gallery: Gallery, statistic: Statistic, frames: list[int]) -> Element:
    sheet = gallery.sheet(_RESOLUTION)
    fields = [gallery.values(statistic, frame) for frame in frames]
    subject = Subject.of(statistic, fields, gallery.thresholds(statistic.species))
    figure, every = blank_map(sheet, subject, "")
    overlay = io.BytesIO()
    figure.savefig(overlay, format="png", dpi="figure", transparent=True)
    width, height = figure.bbox.size.round(1)
    layers = _one_at_a_time([tag("g", *_layer(sheet, every, subject, values)) for values in fields])
    front = tag("image", href=embedded(overlay.getvalue()), width=width, height=height)
    drawing = tag("svg", *layers, front, role="img", aria_label=gallery.title(statistic))
    drawing.set("viewBox", f"0 0 {width} {height}")
    titles = [tag("span", gallery.title(statistic, gallery.times[frame])) for frame in frames]
    return tag("figure", tag("figcaption", *_one_at_a_time(titles)), drawing)


def _layer(sheet: Sheet, every: list[Axes], subject: Subject, values: Array) -> list[Element]:
    """One frame's field, in the pixels of the figure."""
    if sheet.dimension == 1:
        curve = _on_page(every[0], profile(sheet, values))
        return [tag("path", d=_path([_envelope(curve)]), stroke=CURVE, stroke_width=3)]
    parts = []
    for axes, cut in zip(every, sheet.slices):
        image, box = cut.of_nodes(values), axes.bbox
        png = _png(banded(cut, subject.scale, image)[::-1], subject.scale.palette)
        place = {"x": box.x0, "y": axes.figure.bbox.height - box.y1, "width": box.width, "height": box.height}
        parts.append(tag("image", href=embedded(png), **{key: f"{value:.1f}" for key, value in place.items()}))
        parts[-1].set("preserveAspectRatio", "none")
        for limit, dashes in zip(subject.limits, _DASHES):
            if lines := [_on_page(axes, line) for line in cut.contour(image, limit)]:
                parts.append(tag("path", d=_path(_thinned(lines)), stroke=LIMIT, stroke_width=2.5))
                parts[-1].set("stroke-dasharray", dashes)
    return parts


def _png(bands: Bytes, palette: Bytes) -> bytes:
    image, file = Image.fromarray(np.ascontiguousarray(bands)), io.BytesIO()
    image.putpalette(palette[:, :3].tobytes())
    image.save(file, "png", transparency=0)
    return file.getvalue()


def _on_page(axes: Axes, points: Array) -> Array:
    x, y = axes.transData.transform(points).T
    return np.column_stack([x, axes.figure.bbox.height - y])


def _envelope(curve: Array) -> Array:
    if len(curve) <= _MOST_CORNERS:
        return curve
    columns, starts = np.unique(curve[:, 0].round(), return_index=True)
    extremes = np.column_stack([end.reduceat(curve[:, 1], starts) for end in (np.minimum, np.maximum)])
    return np.column_stack([np.repeat(columns, 2), extremes.ravel()])


def _thinned(lines: list[Array]) -> list[Array]:
    """Contours have a corner at each pixel, and every third is enough. The ends stay."""
    return [np.vstack([line[:-1:3], line[-1:]]) for line in lines]


def _path(lines: list[Array]) -> str:
    """SVG path data, to half a pixel, in short relative moves."""
    pieces = []
    for line in lines:
        corners = np.round(2 * line) / 2
        moves = " ".join(f"{step:g}" for step in np.diff(corners, axis=0).ravel().tolist())
        pieces.append(f"M{corners[0, 0]:g} {corners[0, 1]:g}l{moves}")
    return "".join(pieces)
