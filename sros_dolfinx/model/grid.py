"""A grid as its file holds it."""

from dataclasses import dataclass
from pathlib import Path

from ..runtime.arrays import Array


@dataclass(frozen=True)
class Grid:
    """Cell values indexed [x, y, z] from the low corner, NaN where there is no data.

    Attributes:
        origin, size: Its position, if the file gives one. Along an axis of size 0, the grid spans the mesh.
        format: The format's name, for people.
        orientation: How the file's order was taken, in a few words.
        sources: The files that were read besides the named one, such as those that a deck includes.
        widths: If the cells are unequal, their widths along each axis from the low corner. Only the ratios count:
            they are scaled to the grid's size, or to the mesh's bounding box.
        axes_assumed: Neither the file nor the case says which of its axes is x.
        centres_assumed: The position comes from a coordinate for each cell, which was taken as the cell's centre.
        shape_with_margins: Its shape if the empty rows and columns that were taken as spacing are cells.
        possible_points: The first two columns of its table, if they could be the x and y of scattered points.
        lengths: Its lengths along x and y, if the file states them and they do not place it.
        read_differently: A result folder of format 1 may have been computed with other values or another position.
    """

    values: Array
    origin: tuple[float, ...] | None = None
    size: tuple[float, ...] | None = None
    format: str = ""
    orientation: str = ""
    sources: tuple[Path, ...] = ()
    widths: tuple[Array, ...] | None = None
    axes_assumed: bool = False
    centres_assumed: bool = False
    shape_with_margins: tuple[int, ...] | None = None
    possible_points: Array | None = None
    lengths: tuple[float, float] | None = None
    read_differently: bool = False
