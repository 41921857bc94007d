"""A mesh seen as pixels: the whole of a 2D mesh, or a plane through a 3D one.

Once the pixels are located, a map costs the same on any mesh.
"""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator
from scipy.sparse import csr_array

from ..runtime.arrays import Array, Indices, Mask

_TOUCH = 1e-9  # in barycentric coordinates: a pixel on a facet belongs to both cells


@dataclass(frozen=True)
class Plane:
    """The coordinates that run across and up a picture, and in 3D the value of the third."""

    across: int = 0
    up: int = 1
    level: float | None = None

    @property
    def axes(self) -> list[int]:
        """Across, then up."""
        return [self.across, self.up]

    @property
    def normal(self) -> int:
        """The third axis."""
        return 3 - self.across - self.up


class Slice:
    """The pixels of a plane, with the lowest row first.

    Attributes:
        extent: Left, right, bottom and top.
        x, y: The centres of the columns and rows.
        inside: Which pixels are in the mesh.
    """

    def __init__(self, points: Array, cells: Indices, plane: Plane, columns: int, rows: int) -> None:
        self.plane = plane
        low, high = points[:, plane.axes].min(axis=0), points[:, plane.axes].max(axis=0)
        self.extent = (float(low[0]), float(high[0]), float(low[1]), float(high[1]))
        pixel = (high - low) / (columns, rows)
        self.x, self.y = (low[axis] + pixel[axis] * (np.arange(n) + 0.5) for axis, n in enumerate((columns, rows)))
        places = (points[:, plane.axes] - low) / pixel - 0.5  # pixel centres are whole numbers, and the plane is at 0
        if plane.level is not None:
            depth = points[:, plane.normal]
            places = np.column_stack([places, (depth - plane.level) / np.ptp(depth)])
        pixels, self._cells, weights = _locate(places, cells, columns)
        self.inside: Mask = np.zeros((rows, columns), dtype=bool)
        self.inside.flat[pixels] = True
        starts = np.r_[0, np.cumsum(self.inside.ravel())] * cells.shape[1]
        self._interpolation = csr_array(
            (weights.ravel(), cells[self._cells].ravel(), starts), shape=(rows * columns, len(points))
        )

    def of_nodes(self, values: Array) -> Array:
        """The piecewise linear field at each pixel, and NaN outside the mesh."""
        return np.where(self.inside, (self._interpolation @ values).reshape(self.inside.shape), np.nan)

    def of_cells(self, values: Array) -> Array:
        """The value of each pixel's cell, and NaN outside the mesh."""
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = values[self._cells]
        return image

    def contour(self, image: Array, level: float) -> list[Array]:
        """The lines on which an image has a value."""
        if not ((image > level).any() and (image <= level).any()):
            return []
        lines = contour_generator(self.x, self.y, np.ma.masked_invalid(image)).lines(level)
        return [np.asarray(line) for line in lines]


def _locate(places: Array, cells: Indices, columns: int) -> tuple[Indices, Indices, Array]:
    """The pixels that lie in the mesh, in order, with the cell and the barycentric coordinates of each.

    Along a row of pixels these coordinates are linear, so the run of pixels in a cell follows from their signs.
    """
    chosen = np.arange(len(cells))
    for axis in reversed(range(places.shape[1])):  # keep the cells whose box holds a pixel
        along = places[cells[chosen], axis]
        low, high = along.min(axis=1) - _TOUCH, along.max(axis=1) + _TOUCH
        chosen = chosen[(low <= 0) & (high >= 0) if axis == 2 else np.ceil(low) <= high]
    corners = places[cells[chosen]]
    affine = np.linalg.inv(np.concatenate([corners, np.ones((*corners.shape[:2], 1))], axis=2))
    owner, row = _whole_numbers(corners[:, :, 1].min(axis=1) - _TOUCH, corners[:, :, 1].max(axis=1) + _TOUCH)
    slope, start = affine[owner, 0], affine[owner, 1] * row[:, None] + affine[owner, -1]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        crossing = -(start + _TOUCH) / slope
    left = np.where(slope > 0, crossing, 0).max(axis=1, initial=0).clip(max=columns)
    right = np.where(slope < 0, crossing, columns).min(axis=1, initial=columns - 1).clip(min=-1)
    right[((slope == 0) & (start < -_TOUCH)).any(axis=1)] = -1
    run, column = _whole_numbers(left, right)
    pixels, first = np.unique(row[run] * columns + column, return_index=True)
    run, column = run[first], column[first]
    return pixels, chosen[owner[run]], start[run] + slope[run] * column[:, None]


def _whole_numbers(low: Array, high: Array) -> tuple[Indices, Indices]:
    """All whole numbers in some intervals: the interval of each, and the number."""
    first = np.ceil(low).astype(int)
    counts = np.maximum(np.floor(high).astype(int) - first + 1, 0)
    interval = np.repeat(np.arange(len(low)), counts)
    return interval, np.arange(counts.sum()) + (first - np.cumsum(counts) + counts)[interval]


def cell_sizes(points: Array, cells: Indices) -> Array:
    """Numbers in proportion to the cells' lengths, areas or volumes."""
    chunks = np.array_split(cells, 1 + len(cells) // 200_000)
    return np.concatenate([np.abs(np.linalg.det(points[chunk[:, 1:]] - points[chunk[:, :1]])) for chunk in chunks])


def plume_centre(points: Array, values: Array) -> Array:
    """Round coordinates for slices to pass through: near the plume's centre, at a node that is well within it."""
    weights = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    weights = weights if weights.any() else np.ones(len(points))
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    centre = np.average(points, axis=0, weights=weights)
    within = points[weights >= 0.25 * np.average(weights, weights=weights)]
    nearest = within[np.argmin((((within - centre) / size) ** 2).sum(axis=1))]
    step = 10 ** np.floor(np.log10(size / 100))
    return np.asarray(
        np.clip(np.round(nearest / step), np.floor(low / step) + 1, np.ceil((low + size) / step) - 1) * step
    )
