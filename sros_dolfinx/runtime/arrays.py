"""Type names for arrays, and the few array helpers that several layers share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

type Array = NDArray[np.float64]  # values
type Indices = NDArray[np.integer]  # numbers of nodes, cells, facets, steps or samples
type Numbers = NDArray[Any]  # values or indices, in the type that a file gives them
type Mask = NDArray[np.bool_]
type Sparse = csr_array


def padded(points: Array) -> Array:
    """Rows of 1, 2 or 3 components as rows of 3."""
    full = np.zeros((len(points), 3))
    full[:, : points.shape[1]] = points
    return full


def frozen[T: np.ndarray](array: T) -> T:
    """The same array, made read-only because samples share it."""
    array.flags.writeable = False
    return array


def keep_freed_memory() -> None:
    """Have the C library reuse the memory of freed arrays, where each sample would otherwise fault its pages in again.

    glibc keeps up to twice the largest block that was ever freed, if that is below 32 MiB. This one is never touched.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def place(point: Array) -> str:
    """A point as text, for a message."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def snapped(points: Array, bounds: Array) -> Array:
    """Coordinates as whole numbers from 0 to 2³⁰ across a box, so that rounding does not decide their order."""
    return np.rint((points - bounds[0]) / np.ptp(bounds, axis=0) * 2**30)


def basis_gradients(corners: Array) -> Array:
    """The gradients of the barycentric coordinates of some simplices."""
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def label_rows(rows: Indices) -> Indices:
    """Number the rows so that two get the same number if they hold the same set of integers."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return labels


def find_rows(rows: Indices, among: Indices) -> Indices:
    """For each row, the index of the row of `among` with the same set of integers, or -1."""
    labels = label_rows(np.concatenate([among, rows]))
    index = np.full(len(labels), -1)
    index[labels[: len(among)]] = np.arange(len(among))
    return index[labels[len(among) :]]


def lattice(points: Array) -> tuple[list[Array], Indices] | None:
    """The tensor grid that holds the points, if it is not much larger than they are.

    Returns:
        The coordinates along each axis, and each point's index in the grid with x fastest.
    """
    axes, index, size = [], np.zeros(len(points), dtype=np.int64), 1
    for column in points.T:
        order = np.argsort(column)
        ordered = column[order]
        new = np.r_[True, np.diff(ordered) > 8 * np.finfo(float).eps * np.abs(column).max()]
        index[order] += size * (np.cumsum(new) - 1)
        axes.append(ordered[new])
        size *= len(axes[-1])
        if size > 6 * len(points):
            return None
    return axes, index
