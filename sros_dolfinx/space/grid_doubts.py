"""Files that can be read in two ways, where the mesh shows which is meant."""

import numpy as np

from ..model.grid import Grid
from ..runtime.arrays import Array, Indices, lattice
from ..runtime.errors import InputError, notice
from .domain import Domain


def weigh_doubts(subject: str, grid: Grid, shape: tuple[int, ...], domain: Domain) -> None:
    """Refuse a grid that suits the mesh better in another reading. `shape` is the grid's along the mesh's axes."""
    if not (grid.axes_assumed or grid.shape_with_margins or grid.possible_points is not None):
        return
    found = lattice(domain.points)
    cells = np.array([len(nodes) - 1 for nodes in found[0]]) if found else np.zeros(0, int)
    if grid.shape_with_margins:
        _weigh_margins(subject, grid.values.shape, grid.shape_with_margins, cells)
    if grid.axes_assumed and _fits_only_transposed(shape, cells):
        raise InputError(
            f"{subject} is read as {list(shape)} cells, which fits the mesh only with its axes reversed. "
            "Set transpose = true if its first index is x, or transpose = false to stretch it as it is."
        )
    if grid.possible_points is not None and domain.dimension > 1 and tuple(cells) != shape:
        points = grid.possible_points
        signs = _spread_over(points, domain), _last_column_is_unlike(grid.values), not _fits(shape, cells)
        if sum(signs) > 1:
            raise InputError(
                f"{subject} has columns that may be x, y and a value at scattered points, which must be gridded first. "
                f"If it is a grid of cells, add shape = {list(grid.values.shape)}."
            )


def _fits(shape: tuple[int, ...], cells: Indices) -> bool:
    """Whether the mesh is a box of cells, none of which is cut by a face of the grid."""
    return cells.size >= len(shape) and not (cells[: len(shape)] % shape).any()


def _fits_only_transposed(shape: tuple[int, ...], cells: Indices) -> bool:
    """Whether the mesh is a box of cells in the proportions of the reversed shape, and cuts through the grid's own."""
    return bool(cells.size and shape != shape[::-1] and np.ptp(cells / shape[::-1]) == 0 and not _fits(shape, cells))


def _weigh_margins(subject: str, without: tuple[int, ...], whole: tuple[int, ...], cells: Indices) -> None:
    if _fits(whole, cells) and not _fits(without, cells):
        raise InputError(
            f"{subject} has empty rows or columns, and fits the mesh only with them. "
            f"Add shape = {list(whole)} if they are cells with no data, or {list(without)} if they are only spacing."
        )
    if tuple(cells[:2]) != without:
        notice(
            f"{subject} has empty rows or columns, which are taken as spacing. "
            f"Add shape = {list(whole)} if they are cells with no data, or {list(without)} to confirm."
        )


def _spread_over(points: Array, domain: Domain) -> bool:
    """Whether most points lie in the mesh's box, and not just near 0, where any small numbers would."""
    low, high = domain.bounds[:, :2]
    inside = ((low <= points) & (points <= high)).all(axis=1)
    if inside.mean() <= 0.5:
        return False
    wide = np.ptp(points[inside], axis=0) > (high - low) / 4
    far_from_zero = np.abs(low + high) > 4 * (high - low)
    return bool((wide | far_from_zero).all())


def _last_column_is_unlike(values: Array) -> bool:
    """Whether the range of a matrix's last column meets that of neither of its first two."""
    if values.ndim != 2:
        return False
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return bool(((high[:2] < low[-1]) | (low[:2] > high[-1])).all())
