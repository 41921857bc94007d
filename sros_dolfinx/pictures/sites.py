"""The wells, probes, sources and rivers of a case, marked by name on a map."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from ..runtime.arrays import Array
from ..runtime.tables import Table

HALO = [withStroke(linewidth=2.4, foreground="white")]
_STYLES: dict[str, Table] = {
    "well": {"marker": "v", "markersize": 7, "color": "black", "markeredgecolor": "white"},
    "source": {"marker": "*", "markersize": 11, "color": "#e6550d", "markeredgecolor": "white"},
    "river": {"color": "#1f8fff", "linewidth": 2.0},
    "probe": {"marker": "o", "markersize": 5, "color": "white", "markeredgecolor": "black"},
}
_MOST_NAMES = 40
_FONT = 8.5  # points


@dataclass(frozen=True)
class Site:
    """A point, a screen or a river's course, as rows of coordinates."""

    kind: str
    name: str
    points: Array


def named_probes(summary: Table) -> dict[str, list[float]]:
    """The probes by name. Those in a list are numbered from 1, as in probes.csv."""
    probes = summary["case"]["output"].get("probes") or {}
    return probes if isinstance(probes, dict) else {str(index): at for index, at in enumerate(probes, 1)}


def _is_drawn(site: Table) -> bool:
    places = [site.get("at") or [], site.get("screen") or [], *(site.get("along") or [])]
    return any(isinstance(value, str) for place in places for value in place)


def _fixed(case: Table, table: str) -> list[tuple[str, Table]]:
    """The named sites of a table. One that each sample draws has no place on a map."""
    return [(name, site) for name, site in (case.get(table) or {}).items() if not _is_drawn(site)]


def sites_of(summary: Table, points: Array) -> list[Site]:
    """The sites that the case gives by coordinates."""
    dimension, case = points.shape[1], summary["case"]
    depths = [points[:, -1].max(), points[:, -1].min()]
    found = []
    for name, well in _fixed(case, "wells"):
        at, screen = well["at"], sorted(well.get("screen") or depths, reverse=True)
        found.append(("well", name, [at] if len(at) == dimension else [[*at, end] for end in screen]))
    found += [("source", name, [one["at"]]) for name, one in _fixed(case, "sources") if one.get("at")]
    for name, river in _fixed(case, "rivers"):
        if river.get("along"):
            found.append(("river", name, [[*point, depths[0]][:dimension] for point in river["along"]]))
    probes = list(named_probes(summary).items())
    for name, quantity in (case.get("quantities") or {}).items():
        if isinstance(at := quantity.get("probe"), list) and all(at != other for _, other in probes):
            probes.append((name, at))
    found += [("probe", name, [at]) for name, at in probes]
    return [Site(kind, name, np.array(at, dtype=float).reshape(-1, dimension)) for kind, name, at in found]


def site_keys(sites: list[Site]) -> list[Line2D]:
    """A legend's entry for each kind of site that is present."""
    kinds = [kind for kind in _STYLES if any(site.kind == kind for site in sites)]
    return [Line2D([], [], label=kind, linestyle="-" if kind == "river" else "", **_STYLES[kind]) for kind in kinds]


def mark_sites(axes: Axes, sites: list[Site], shown: list[int]) -> None:
    """Project sites onto the coordinates `shown`. On a profile, which has one, they stand on the axis."""
    transform = axes.transData if len(shown) == 2 else axes.get_xaxis_transform()
    taken: list[Bbox] = []
    for index, site in enumerate(sites):
        places = site.points[:, shown] if len(shown) == 2 else np.column_stack([site.points, 0 * site.points])
        river = site.kind == "river"
        axes.add_line(
            Line2D(*places.T, transform=transform, markevery=[0], clip_on=river, zorder=5, **_STYLES[site.kind])
        )
        if index < _MOST_NAMES:
            middle = places[(len(places) - 1) // 2 : len(places) // 2 + 1].mean(axis=0)
            anchor = transform.transform(middle if river else places[0])
            _name(axes, site.name, np.clip(anchor, axes.bbox.min, axes.bbox.max), taken)


def _name(axes: Axes, name: str, anchor: Array, taken: list[Bbox]) -> None:
    """Write a name beside its site, clear of the title and other names, and as far within the axes as it can be."""
    name = name if len(name) <= 24 else name[:23] + "…"
    point = axes.figure.dpi / 72
    size = np.array([0.58 * len(name), 1.1]) * _FONT * point
    sides = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)])
    boxes = [Bbox([centre - size / 2, centre + size / 2]) for centre in anchor + sides * (4 * point + size / 2)]
    if free := [box for box in boxes if box.y1 <= axes.bbox.y1 and not box.count_overlaps(taken)]:
        box = min(free, key=lambda box: round(Bbox.union([box, axes.bbox]).size.sum(), 3))
        taken.append(box)
        place = axes.transAxes.inverted().transform(box.get_points().mean(axis=0))
        style = {"ha": "center", "va": "center", "size": _FONT, "path_effects": HALO, "zorder": 6}
        axes.text(*place, name, transform=axes.transAxes, **style)
