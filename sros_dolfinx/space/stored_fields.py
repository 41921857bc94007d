"""Values from files, laid on a domain."""

import numpy as np

from ..model.grid import Grid
from ..model.section import per_axis
from ..model.stored_fields import GridFile, MeshArray, StoredField
from ..runtime.arrays import Array, Indices, place
from ..runtime.errors import InputError, bad, find_name, notice
from .domain import Domain


def from_grid(key: str, field: GridFile, grid: Grid, domain: Domain) -> Array:
    """The value of the grid at the centre of each cell."""
    dimension, shape = domain.dimension, grid.values.shape
    axes = list(range(len(shape)))
    while len(axes) > dimension and (thin := [axis for axis in axes if shape[axis] == 1]):
        axes.remove(thin[-1])
    if len(axes) > dimension:
        raise InputError(f"{key}: the grid in {field.file} is {list(shape)}, but the mesh is {dimension}D.")
    values = grid.values.reshape([shape[axis] for axis in axes] + [1] * (dimension - len(axes)))
    low, size = domain.bounds[0].copy(), np.ptp(domain.bounds, axis=0)
    if grid.origin and grid.size:
        low[: len(axes)], size[: len(axes)] = np.take(grid.origin, axes), np.take(grid.size, axes)
    low = np.array(per_axis(f"{key}.origin", field.origin, dimension)) if field.origin else low
    size = np.array(per_axis(f"{key}.size", field.size, dimension)) if field.size else size
    if any("xyz".index(axis) >= dimension for axis in field.flip):
        raise bad(f"{key}.flip", list(field.flip), f"names the mesh's axes: {', '.join('xyz'[:dimension])}.")
    widths = [np.ones(count) for count in values.shape]
    if grid.widths:
        widths[: len(axes)] = [grid.widths[axis] for axis in axes]
    for axis in {"xyz".index(name) for name in field.flip}:
        values, widths[axis] = np.flip(values, axis), widths[axis][::-1]
    position = (domain.midpoints() - low) / size
    if (np.abs(position - 0.5) > 0.5 + 1e-9).any():
        raise InputError(
            f"{key}: the grid in {field.file} spans {place(low)} to {place(low + size)}, and the mesh "
            f"{place(domain.bounds[0])} to {place(domain.bounds[1])}. Set origin and size to cover the mesh."
        )
    if values.size > len(domain.cells):
        notice(f"{key}: the grid is finer than the mesh. Each cell takes the value at its centre, not a mean.")
    return _converted(field, values[tuple(map(_cell_at, position.T, widths))])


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
