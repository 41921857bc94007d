"""Grids that are given by coordinates: the names of axes, and the lattice that a table's rows fill."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Array, Indices
from ...runtime.errors import notice
from ...runtime.machine import require_memory
from .source import Source, without_unit

_AXES = (
    r"x|east(?:ing)?|lon(?:g|gitude)?|utm[ _.-]?e|rechtswert",
    r"y|north(?:ing)?|lat(?:itude)?|utm[ _.-]?n|hochwert",
    r"z",
)
_QUALIFIER = (
    r"coord(?:inate)?s?|loc(?:ation)?|pos(?:ition)?|cent(?:er|re|roid)|point|cell|node|utm(?:\d\d?[ns]?)?|projection"
)
_UNIT = r"[ _/,]+(?:in )?(?:[ckm]?m|ft|feet|met(?:er|re)s?|deg(?:rees)?)"
_NAMES = [
    re.compile(rf"(?:(?:{_QUALIFIER})[ _.-]*){{0,2}}(?:{axis})(?:[ _.-]*(?:{_QUALIFIER})|c)?(?:{_UNIT})?", re.I)
    for axis in _AXES
]


def axis_named(name: str) -> int | None:
    """The axis that a name such as x, X_coord, Ylocation or Easting (m) stands for."""
    name = without_unit(name.strip("\"'#/ "))
    return next((axis for axis, pattern in enumerate(_NAMES) if pattern.fullmatch(name)), None)


def is_depth(name: str) -> bool:
    """Whether a column's name is that of an axis which runs downward."""
    return bool(re.fullmatch(rf"depth(?:{_UNIT})?", without_unit(name), re.I))


def faces_around(centres: Array, subject: str) -> Array | None:
    """The faces of cells around rising centres. A single centre gives no extent."""
    if len(centres) < 2:
        return None
    if _is_even(centres):
        centres = np.linspace(centres[0], centres[-1], len(centres))
    else:
        notice(f"{subject} is unevenly spaced. Each cell of the mesh takes the value of the nearest point.")
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _is_even(centres: Array) -> bool:
    """Whether the spacing is equal, but for the rounding of printed coordinates."""
    even = np.linspace(centres[0], centres[-1], len(centres))
    return len(centres) < 3 or bool(np.abs(centres - even).max() <= 0.05 * (even[1] - even[0]))


def grid_between(values: Array, faces: Mapping[int, Array | None], format: str, orientation: str) -> Grid:
    """The grid of values that run along some of the axes 0, 1 and 2. Where faces are None, it spans the mesh."""
    counts = dict(zip(sorted(faces), values.shape))
    values = values.reshape([counts.get(axis, 1) for axis in range(max(faces) + 1)])
    known = [faces.get(axis) for axis in range(values.ndim)]
    if all(along is None for along in known):
        return Grid(values, format=format, orientation=orientation)
    origin = tuple(0.0 if along is None else float(along[0]) for along in known)
    size = tuple(0.0 if along is None else float(np.ptp(along)) for along in known)
    widths = tuple(np.ones(count) if along is None else np.diff(along) for count, along in zip(values.shape, known))
    equal = all(np.allclose(along, along[0], rtol=1e-6, atol=0) for along in widths)
    return Grid(values, origin, size, format, orientation, widths=None if equal else widths, centres_assumed=True)


@dataclass(frozen=True)
class Lattice:
    """The distinct coordinates along each axis of some points, and each point's index among them."""

    centres: list[Array]
    indices: list[Indices]

    @classmethod
    def of(cls, columns: Sequence[Array]) -> "Lattice":
        """The lattice of finite coordinates. Those that differ only by rounding count as one."""
        centres, indices = [], []
        for column in columns:
            distinct, index = np.unique(column, return_inverse=True)
            gaps = np.diff(distinct)
            new = np.r_[True, gaps > 1e-5 * gaps.max(initial=0.0)]
            centres.append(distinct[new])
            indices.append((np.cumsum(new) - 1)[index])
        return cls(centres, indices)

    @property
    def shape(self) -> tuple[int, ...]:
        """The count of distinct coordinates along each axis."""
        return tuple(map(len, self.centres))

    @property
    def filled(self) -> float:
        """The number of points over the number of cells."""
        return len(self.indices[0]) / math.prod(self.shape)

    def first_repeat(self) -> int | None:
        """The first point that is in the same cell as an earlier one."""
        order = np.lexsort(self.indices)
        same = np.all([np.diff(index[order]) == 0 for index in self.indices], axis=0)
        return int(order[1:][same].min()) if same.any() else None

    def is_scattered(self) -> bool:
        """Whether the points neither fill the lattice, nor share the lines of an evenly spaced one."""
        shared = self.filled > 0.5 or len(self.indices[0]) >= 2 * max(self.shape)
        return self.filled < 1 and not (shared and all(map(_is_even, self.centres)))


def coordinate_columns(source: Source, names: Sequence[str], chosen: int | None) -> dict[int, int]:
    """The column of each axis that a header names. `chosen` is the column of the values, if it is known."""
    columns: dict[int, int] = {}
    for axis, letter in enumerate("xyz"):
        found = [k for k, name in enumerate(names) if axis_named(name) == axis and k != chosen]
        if not found and axis == 2 and columns:
            found = [k for k, name in enumerate(names) if re.match(r"elev(ation)?\b", name, re.I) and k != chosen]
            found = found or [k for k, name in enumerate(names) if is_depth(name) and k != chosen]
        found = [k for k in found if names[k].lower() == letter] or found
        if len(found) > 1:
            rivals = " and ".join(names[k] for k in found)
            raise source.error(None, f"{rivals} may each be the coordinate {letter}. Name only one of them {letter}.")
        if found:
            columns[axis] = found[0]
    return columns


def is_height_of_a_map(points: Mapping[int, Array]) -> bool:
    """Whether z is one more value of each point (x, y), and not an axis."""
    if points.keys() != {0, 1, 2} and points.keys() != {0, 2}:
        return False
    plan = [column for axis, column in points.items() if axis < 2]
    finite = all(np.isfinite(column).all() for column in plan)
    is_level = bool((points[2] == points[2][0]).all())
    return finite and not is_level and Lattice.of(plan).first_repeat() is None


def from_points(source: Source, points: Mapping[int, Array], values: Array, lines: Sequence[int], format: str) -> Grid:
    """The grid that points fill. `points` has the coordinates by axis, and `lines` the line of each point."""
    if np.isnan(values).all():
        raise source.error(None, "every cell is empty in its column of values. Check the file, and column.")
    axes = sorted(points)
    for axis in axes:
        if not (finite := np.isfinite(points[axis])).all():
            raise source.error(
                lines[int(finite.argmin())], f"this row has no {'xyz'[axis]}. Fill it in, or remove the row."
            )
    lattice = Lattice.of([points[axis] for axis in axes])
    if lattice.is_scattered():
        raise source.error(
            None,
            f"its {len(values):,} rows are scattered points, not the cells of a grid. "
            "Grid them first, for example by kriging.",
        )
    if (repeat := lattice.first_repeat()) is not None:
        raise source.error(
            lines[repeat], "this row repeats the position of an earlier one. Remove it, or name the vertical column z."
        )
    source.shape(lattice.shape, lines[0])
    if lattice.filled < 1 and source.spec.nodata is None:
        raise source.error(
            lines[-1],
            f"the rows end here, and {math.prod(lattice.shape) - len(values):,} of the {list(lattice.shape)} cells "
            "have none. If those cells have no data, set nodata to any unused value. If the rows are scattered points, "
            "grid them first.",
        )
    require_memory(32.0 * math.prod(lattice.shape), f"{source.spec.file}: {list(lattice.shape)} cells", "Coarsen it.")
    cells = np.full(lattice.shape, np.nan)
    cells[tuple(lattice.indices)] = values
    subjects = [f"{source.spec.file}: {'xyz'[axis]}" for axis in axes]
    faces = dict(zip(axes, map(faces_around, lattice.centres, subjects)))
    return replace(grid_between(cells, faces, format, "by its coordinates"), read_differently=True)


def without_second_flip(grid: Grid, source: Source, points: Mapping[int, Array]) -> Grid:
    """The grid, arranged so that a `flip` which only describes the order of its rows does not mirror it.

    With `shape` and flip = ["y"], a case says that the rows run from the north. The coordinates say so too.
    """
    spec = source.spec
    mesh_axes = dict(zip("xyz", sorted(points)))
    flipped = [mesh_axes[letter] for letter in set(spec.flip) if spec.shape and letter in mesh_axes]
    backward = tuple(axis for axis in flipped if points[axis][0] > points[axis][-1])
    widths = grid.widths and tuple(w[::-1] if axis in backward else w for axis, w in enumerate(grid.widths))
    return replace(grid, values=np.flip(grid.values, backward), widths=widths)
