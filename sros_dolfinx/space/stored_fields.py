"""Values from files and arrays, laid on a domain."""

import numpy as np

from ..model.grid import Grid
from ..model.section import per_axis
from ..model.stored_fields import GridArray, GridField, GridFile, MeshArray, StoredField
from ..readers.grids.npy import plain_grid
from ..runtime.arrays import Array, Indices, lattice, place
from ..runtime.errors import InputError, bad, find_name, notice
from .domain import Domain


def from_array(key: str, field: GridArray, domain: Domain) -> Array:
    """The value of a NumPy array at the centre of each cell."""
    array = field.values.array
    if array.ndim == 1 and domain.dimension > 1 and not field.shape:
        raise InputError(
            f"{key}: the array is a list of {len(array):,} values, and the mesh is {domain.dimension}D. "
            f"Reshape it to [{', '.join(['nz', 'ny', 'nx'][-domain.dimension :])}]."
        )
    return from_grid(key, field, plain_grid(array, field, key, "NumPy array"), domain)


def from_grid(key: str, field: GridField, grid: Grid, domain: Domain) -> Array:
    """The value of the grid at the centre of each cell."""
    name, dimension, shape = _name(field), domain.dimension, grid.values.shape
    axes = _axes_on_mesh(grid, dimension)
    if len(axes) > dimension:
        raise InputError(f"{key}: {name} is {list(shape)}, but the mesh is {dimension}D.")
    values = grid.values.reshape([shape[axis] for axis in axes] + [1] * (dimension - len(axes)))
    if grid.axes_assumed and _fits_only_transposed(values.shape, domain):
        raise InputError(
            f"{key}: {name} is read as {list(values.shape)} cells, which fits the mesh only with its axes reversed. "
            "Set transpose = true if its first index is x, or transpose = false to stretch it as it is."
        )
    if any("xyz".index(axis) >= dimension for axis in field.flip):
        raise bad(f"{key}.flip", list(field.flip), f"names the mesh's axes: {', '.join('xyz'[:dimension])}.")
    widths = [np.ones(count) for count in values.shape]
    if grid.widths:
        widths[: len(axes)] = [grid.widths[axis] for axis in axes]
    for axis in {"xyz".index(letter) for letter in field.flip}:
        values, widths[axis] = np.flip(values, axis), widths[axis][::-1]
    low, size = grid_box(key, field, grid, domain)
    if not _covers(low, size, domain):
        raise InputError(
            f"{key}: {name} spans {place(low)} to {place(low + size)}, and the mesh "
            f"{place(domain.bounds[0])} to {place(domain.bounds[1])}. Set origin and size to cover the mesh."
        )
    if values.size > len(domain.cells):
        notice(f"{key}: the grid is finer than the mesh. Each cell takes the value at its centre, not a mean.")
    fractions = (domain.midpoints() - low) / size
    return _converted(field, values[tuple(map(_cell_at, fractions.T, widths))])


def _name(field: GridField) -> str:
    return f"the grid in {field.file}" if isinstance(field, GridFile) else "the array"


def _axes_on_mesh(grid: Grid, dimension: int) -> list[int]:
    """The grid's axes, without those of one cell that the mesh has no room for."""
    axes = list(range(grid.values.ndim))
    while len(axes) > dimension and (thin := [axis for axis in axes if grid.values.shape[axis] == 1]):
        axes.remove(thin[-1])
    return axes


def _fits_only_transposed(shape: tuple[int, ...], domain: Domain) -> bool:
    """Whether the mesh is a box of cells in the proportions of the reversed shape, and cuts through the grid's own."""
    if shape == shape[::-1] or not (found := lattice(domain.points)):
        return False
    cells = np.array([len(nodes) - 1 for nodes in found[0]])
    return bool(np.ptp(cells / shape[::-1]) == 0 and (cells % shape).any())


def grid_box(key: str, field: GridField, grid: Grid, domain: Domain) -> tuple[Array, Array]:
    """The grid's low corner and lengths: the case's, else the file's, else the mesh's."""
    low, size = domain.bounds[0].copy(), np.ptp(domain.bounds, axis=0)
    if grid.origin and grid.size:
        counts = np.zeros(domain.dimension)
        for axis, own in enumerate(_axes_on_mesh(grid, domain.dimension)):
            if grid.size[own]:
                low[axis], size[axis], counts[axis] = grid.origin[own], grid.size[own], grid.values.shape[own]
        if grid.centres_assumed and not (field.origin or field.size or grid.widths):
            return _box_of_points(f"{key}: the coordinates of {_name(field)}", low, size, counts, domain)
    low = np.array(per_axis(f"{key}.origin", field.origin, domain.dimension)) if field.origin else low
    size = np.array(per_axis(f"{key}.size", field.size, domain.dimension)) if field.size else size
    return low, size


def _box_of_points(subject: str, low: Array, size: Array, counts: Array, domain: Domain) -> tuple[Array, Array]:
    """The box of a grid whose coordinates may mark its cells' centres or corners, or only count the cells.

    `low` and `size` take them as centres. `counts` is 0 along an axis that has no coordinates.
    """
    placed = counts > 0
    mesh_box = domain.bounds[0], np.ptp(domain.bounds, axis=0)
    step = size[placed] / counts[placed]
    first, last = low[placed] + step / 2, (low + size)[placed] - step / 2

    def meets_mesh(start: Array, end: Array) -> bool:
        return bool((np.abs([start, end] - domain.bounds[:, placed]) <= 0.01 * step).all())

    if meets_mesh(first - step / 2, last + step / 2) or meets_mesh(first, last):
        return low, size
    if meets_mesh(first, last + step) or meets_mesh(first - step, last):
        notice(f"{subject} are taken as the corners of its cells, since they then fill the mesh exactly.")
        return mesh_box
    if not (np.allclose(step, 1) and (np.allclose(first, 0) or np.allclose(first, 1))):
        return low, size
    if _covers(low, size, domain):
        raise InputError(
            f"{subject} may be positions or cell numbers. For positions, set origin = {low.tolist()}. "
            f"For numbers, set origin = {mesh_box[0].tolist()} and size = {mesh_box[1].tolist()}."
        )
    notice(f"{subject} are taken as cell numbers, and the grid spans the mesh. Set origin and size to place it.")
    return mesh_box


def _covers(low: Array, size: Array, domain: Domain) -> bool:
    return bool((np.abs((domain.midpoints() - low) / size - 0.5) <= 0.5 + 1e-9).all())


def _cell_at(fractions: Array, widths: Array) -> Indices:
    """The cells that hold some fractions of an axis. A point on a face belongs to the upper cell."""
    return np.searchsorted(np.cumsum(widths)[:-1], fractions * widths.sum() + 1e-9 * widths.min(), side="right")


def from_mesh(key: str, field: MeshArray, domain: Domain) -> tuple[Array, bool]:
    """An array of the mesh file, and whether it is nodal."""
    arrays = domain.point_arrays | domain.cell_arrays
    name = find_name(field.array, arrays, f"{key}.array", "array of the mesh file")
    return _converted(field, arrays[name]), name not in domain.cell_arrays


def _converted(field: StoredField, values: Array) -> Array:
    if field.nodata is not None:
        values = np.where(np.isclose(values, field.nodata, rtol=1e-7, atol=0), np.nan, values)
    with np.errstate(all="ignore"):
        return field.scale * (10.0**values if field.log10 else values)
