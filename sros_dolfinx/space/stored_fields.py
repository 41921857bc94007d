"""Values from files and arrays, laid on a domain."""

import numpy as np

from ..model.grid import Grid
from ..model.section import per_axis
from ..model.stored_fields import GridArray, GridField, GridFile, MeshArray, StoredField
from ..readers.grids.npy import plain_grid
from ..readers.grids.repeats import without_marker
from ..runtime.arrays import Array, Indices, place
from ..runtime.errors import InputError, bad, find_name, notice
from .domain import Domain
from .grid_doubts import weigh_doubts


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
    weigh_doubts(f"{key}: {name}", grid, values.shape, domain)
    if any("xyz".index(axis) >= dimension for axis in field.flip):
        raise bad(f"{key}.flip", list(field.flip), f"names the mesh's axes: {', '.join('xyz'[:dimension])}.")
    widths = [np.ones(count) for count in values.shape]
    if grid.widths:
        widths[: len(axes)] = [grid.widths[axis] for axis in axes]
    for axis in {"xyz".index(letter) for letter in field.flip}:
        values, widths[axis] = np.flip(values, axis), widths[axis][::-1]
    low, size, _ = grid_box(key, field, grid, domain)
    if not _covers(low, size, domain):
        raise InputError(
            f"{key}: {name} spans {place(low)} to {place(low + size)}, and the mesh "
            f"{place(domain.bounds[0])} to {place(domain.bounds[1])}. Set origin and size to cover the mesh."
        )
    if grid.lengths and not field.size:
        _tell_of_stretching(f"{key}: {name}", grid.lengths, dict(zip(axes, size)), shape)
    share_on_mesh = np.minimum(np.ptp(domain.bounds, axis=0) / size, 1)
    if np.maximum(values.shape * share_on_mesh, 1).prod() > len(domain.cells):
        notice(f"{key}: the grid is finer than the mesh. Each cell takes the value at its centre, not a mean.")
    fractions = (domain.midpoints() - low) / size
    return _converted(field, values[tuple(map(_cell_at, fractions.T, widths))])


def _name(field: GridField) -> str:
    return f"the grid in {field.file}" if isinstance(field, GridFile) else "the array"


def _tell_of_stretching(subject: str, own: tuple[float, ...], laid: dict[int, float], shape: tuple[int, ...]) -> None:
    for axis, length in enumerate(own):
        if shape[axis] > 1 and not np.isclose(laid[axis], length, rtol=0.01, atol=0):
            notice(
                f"{subject} is {length:.6g} long in its {'xy'[axis]}, and is scaled to the mesh's {laid[axis]:.6g}. "
                "Set origin and size to place it."
            )


def _axes_on_mesh(grid: Grid, dimension: int) -> list[int]:
    """The grid's axes, without those of one cell that the mesh has no room for."""
    axes = list(range(grid.values.ndim))
    while len(axes) > dimension and (thin := [axis for axis in axes if grid.values.shape[axis] == 1]):
        axes.remove(thin[-1])
    return axes


def grid_box(key: str, field: GridField, grid: Grid, domain: Domain) -> tuple[Array, Array, str]:
    """The grid's low corner and lengths, and what gives them: the case, else the file, else the mesh."""
    mesh_box = domain.bounds[0], np.ptp(domain.bounds, axis=0), "the mesh's bounding box"
    low, size, source = mesh_box[0].copy(), mesh_box[1].copy(), mesh_box[2]
    if grid.origin and grid.size:
        counts, source = np.zeros(domain.dimension), "the file"
        for axis, own in enumerate(_axes_on_mesh(grid, domain.dimension)[: domain.dimension]):
            if grid.size[own]:
                low[axis], size[axis], counts[axis] = grid.origin[own], grid.size[own], grid.values.shape[own]
        in_doubt = grid.centres_assumed and not (field.origin or field.size or grid.widths)
        if in_doubt and _stands_for_mesh(f"{key}: the coordinates of {_name(field)}", low, size, counts, domain):
            return mesh_box
    low = np.array(per_axis(f"{key}.origin", field.origin, domain.dimension)) if field.origin else low
    size = np.array(per_axis(f"{key}.size", field.size, domain.dimension)) if field.size else size
    return low, size, "the case" if field.origin or field.size else source


def _stands_for_mesh(subject: str, low: Array, size: Array, counts: Array, domain: Domain) -> bool:
    """Whether a grid spans the mesh, since its coordinates are corners, cell numbers or in another frame.

    `low` and `size` take them as centres. `counts` is 0 along an axis that has no coordinates.
    """
    placed = counts > 0
    mesh_box = domain.bounds[0], np.ptp(domain.bounds, axis=0)
    step = size[placed] / counts[placed]
    first, last = low[placed] + step / 2, (low + size)[placed] - step / 2

    def meets_mesh(start: Array, end: Array) -> bool:
        return bool((np.abs([start, end] - domain.bounds[:, placed]) <= 0.01 * step).all())

    if meets_mesh(first - step / 2, last + step / 2) or meets_mesh(first, last):
        return False
    if meets_mesh(first, last + step) or meets_mesh(first - step, last):
        notice(f"{subject} are taken as the corners of its cells, since they then fill the mesh exactly.")
        return True
    shift = (mesh_box[0] - low)[placed]
    one_is_local = any((np.abs(corner[placed]) <= 0.01 * step).all() for corner in (low, mesh_box[0]))
    far_apart = (np.abs(shift) > 10 * size[placed]).any()
    if one_is_local and far_apart and meets_mesh(first - step / 2 + shift, last + step / 2 + shift):
        notice(f"{subject} have another origin than the mesh, and the same lengths. The grid is moved onto the mesh.")
        return True
    if not (np.allclose(step, 1) and (np.allclose(first, 0) or np.allclose(first, 1))):
        return False
    if _covers(low, size, domain):
        raise InputError(
            f"{subject} may be positions or cell numbers. For positions, set origin = {low.tolist()}. "
            f"For numbers, set origin = {mesh_box[0].tolist()} and size = {mesh_box[1].tolist()}."
        )
    notice(f"{subject} are taken as cell numbers, and the grid spans the mesh. Set origin and size to place it.")
    return True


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
    values = without_marker(values, field.nodata)
    with np.errstate(all="ignore"):
        return field.scale * (10.0**values if field.log10 else values)
