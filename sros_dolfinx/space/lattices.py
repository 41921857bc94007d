"""Points as a few tensor grids, on which a plane wave factors by axis."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, Indices, Mask, lattice

_MOST_PATTERNS = 4  # of filled places along an axis; with more, as around holes, the whole lattice is one grid


class Axis(NamedTuple):
    """Rising coordinates. `step` is their spacing if that is even but for rounding, and otherwise 0."""

    coordinates: Array
    step: float


@dataclass(frozen=True)
class Grids:
    """Tensor grids that hold some points. The centres of a box's cells are 2 grids in 2D, and 6 in 3D.

    Attributes:
        axes: For each grid, the coordinates along each axis.
        index: The place of each point when the grids are listed in turn, each with x fastest.
    """

    axes: list[list[Axis]]
    index: Indices


def find_grids(points: Array) -> Grids | None:
    """The grids of some points, or None if the points are scattered or on a line."""
    found = lattice(points) if points.shape[1] > 1 else None
    if found is None:
        return None
    axes, index = found
    filled = np.zeros([len(axis) for axis in reversed(axes)], dtype=bool)
    filled.flat[index] = True
    blocks, places, count = _blocks(filled), np.empty(filled.shape, dtype=int), 0
    for block in blocks:
        shape = [len(lines) for lines in block]
        places[np.ix_(*block)] = count + np.arange(np.prod(shape)).reshape(shape)
        count += int(np.prod(shape))
    grids = [[_axis(axis[lines]) for axis, lines in zip(axes, block[::-1])] for block in blocks]
    return Grids(grids, places.ravel()[index])


def _axis(x: Array) -> Axis:
    step = float(x[-1] - x[0]) / max(len(x) - 1, 1)
    even = np.abs(x[0] + step * np.arange(len(x)) - x).max() <= 8 * np.finfo(float).eps * np.abs(x).max()
    return Axis(x, step if even else 0.0)


def _blocks(filled: Mask) -> list[list[Indices]]:
    """Blocks that cover the filled places without overlap. Each has its indices along each axis of `filled`."""
    if filled.ndim == 1:
        return [[np.flatnonzero(filled)]]
    alike: dict[bytes, list[int]] = {}
    for number, layer in enumerate(filled):
        if layer.any():
            alike.setdefault(layer.tobytes(), []).append(number)
    if len(alike) > _MOST_PATTERNS:
        return [[np.arange(count) for count in filled.shape]]
    return [[np.array(numbers), *block] for numbers in alike.values() for block in _blocks(filled[numbers[0]])]
