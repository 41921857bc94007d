"""NetCDF files, and plain HDF5 files, through netCDF4. Axes and packed values follow the CF conventions."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...model.grid import Grid
from ...model.stored_fields import GridFile
from ...runtime.arrays import Array
from ...runtime.errors import InputError, notice
from ...runtime.machine import require_memory
from .coordinates import axis_named, faces_around, grid_between
from .library import netcdf_dataset
from .npy import plain_grid
from .repeats import without_marker
from .source import agreed_shape, choose

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_DOWNWARD = re.compile(r"n?lay(ers?)?|depth", re.I)
_RECORDS = re.compile(r"t|times?|band|reali[sz]ations?|member|ensemble|samples?", re.I)


def matches(data: bytes) -> bool:
    """Whether the file is of this format."""
    return data.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def read(data: bytes, spec: GridFile) -> Grid:
    """The grid of one variable, placed by its coordinates if it has them."""
    with netcdf_dataset(data, spec.file, "NetCDF") as dataset:
        variables = _fields(dataset)
        if not variables:
            raise InputError(f"{spec.file}: this NetCDF file has no variable of numbers besides its coordinates.")
        variable = list(variables.values())[choose(spec, "column", list(variables), "NetCDF variable")]
        if "mesh" in variable.ncattrs() or "num_nodes" in dataset.dimensions:
            raise InputError(f"{spec.file}: it holds a UGRID or Exodus mesh, not a grid. Resample it on a grid.")
        return _grid(variable, spec)


def _fields(group: "Dataset") -> dict[str, "Variable"]:
    """The arrays of numbers by their paths, without those that describe the grid."""
    described = " ".join(_text(item, key) for item in group.variables.values() for key in ("bounds", "coordinates"))
    fields = {
        name: variable
        for name, variable in group.variables.items()
        if variable.ndim
        and np.dtype(variable.dtype).kind in "iuf"
        and name not in (*variable.dimensions, *described.split())
        and not (variable.ndim == 1 and axis_named(name) is not None and len(group.variables) > 1)
    }
    for folder, inner in group.groups.items():
        fields |= {f"{folder}/{name}": variable for name, variable in _fields(inner).items()}
    return fields


def _text(variable: "Variable | None", attribute: str) -> str:
    return str(getattr(variable, attribute, ""))


def _numbers(variable: "Variable", spec: GridFile, index: tuple[int | slice, ...] = ()) -> Array:
    count = np.broadcast_to(0, variable.shape)[index].size
    require_memory(48.0 * count, f"{spec.file}: the {count:,} values of {variable.name}", "Crop or coarsen it.")
    return np.ma.filled(variable[index or ...].astype(float), np.nan)


def _values(variable: "Variable", spec: GridFile, index: tuple[int | slice, ...]) -> Array:
    """The unpacked values. `nodata` is the marker as the file stores it."""
    values = _numbers(variable, spec, index)
    if spec.nodata is not None and {"scale_factor", "add_offset"} & set(variable.ncattrs()):
        variable.set_auto_scale(False)
        values[np.isnan(without_marker(_numbers(variable, spec, index), spec.nodata))] = np.nan
    return values


def _coordinate(variable: "Variable", dimension: str, spec: GridFile) -> "Variable | None":
    """The variable that gives the position along a dimension."""
    along = {
        name: other
        for name, other in variable.group().variables.items()
        if other.dimensions == (dimension,) and other is not variable and np.dtype(other.dtype).kind in "iuf"
    }
    if dimension in along and axis_named(dimension) is not None:
        return along[dimension]
    named = {axis: other for name, other in along.items() if (axis := axis_named(name)) is not None}
    if {0, 1} <= named.keys():
        raise InputError(f"{spec.file}: {variable.name} is given at scattered points. Grid them first.")
    return next(iter(named.values()), along.get(dimension))


def _axis(dimension: str, coordinate: "Variable | None") -> int | None:
    names = [_text(coordinate, key) for key in ("axis", "standard_name", "name")] + [dimension]
    named = [axis for name in names if (axis := axis_named(name)) is not None]
    return named[0] if named else 2 if _DOWNWARD.fullmatch(dimension) or _text(coordinate, "positive") else None


def _grid(variable: "Variable", spec: GridFile) -> Grid:
    subject = f"{spec.file}: {variable.name}({', '.join(variable.dimensions)})"
    coordinates = {name: _coordinate(variable, name, spec) for name in variable.dimensions}
    axes = {name: axis for name in variable.dimensions if (axis := _axis(name, coordinates[name])) is not None}
    siblings = variable.group().variables
    curved = [name for name in _text(variable, "coordinates").split() if name in siblings and siblings[name].ndim > 1]
    placed = {0, 1} <= set(axes.values())
    if any(axis_named(name) in (0, 1) for name in curved) and not (placed and None not in map(coordinates.get, axes)):
        raise InputError(f"{subject} lies on a curved or rotated grid ({', '.join(curved)}). Resample it north up.")
    records = [name for name in variable.dimensions if name not in axes and (placed or _RECORDS.fullmatch(name))]
    array = _values(variable, spec, _record(variable, records, spec))
    dimensions = [name for name in variable.dimensions if name not in records]
    if not array.size or not 1 <= array.ndim <= 3 or len(set(axes.values())) < len(axes):
        raise InputError(f"{subject} is not a grid along x, y and z. Choose another variable with column.")
    if len(axes) < len(dimensions):
        if spec.transpose is None and (axes or any(coordinates[name] is not None for name in dimensions)):
            raise InputError(
                f"{subject} does not say which dimension is x, y or z. Rename them, or set transpose = false "
                "to read it as [z, y, x] from the low corner, with no position."
            )
        return plain_grid(array, spec, spec.file, "NetCDF")
    if spec.transpose:
        raise InputError(f"{subject} names its axes, so transpose has no meaning. Remove it.")
    order = sorted(dimensions, key=axes.__getitem__)
    values = array.transpose([dimensions.index(name) for name in order])
    faces: dict[int, Array | None] = {}
    for index, name in enumerate(order):
        faces[axes[name]], backward = _faces(name, coordinates[name], axes[name], spec)
        values = np.flip(values, index) if backward else values
    agreed_shape(spec, values.shape, spec.file)
    known = [name for name in order if coordinates[name] is not None]
    orientation = f"by its coordinates {', '.join(known)}" if known else "by its dimensions, from the low corner"
    grid = grid_between(values, faces, "NetCDF", orientation)
    return replace(grid, centres_assumed=not any(_text(coordinates[name], "bounds") for name in known))


def _record(variable: "Variable", records: list[str], spec: GridFile) -> tuple[int | slice, ...]:
    """The index that takes one time or realisation, and all of space."""
    several = {name: count for name, count in zip(variable.dimensions, variable.shape) if name in records and count > 1}
    if len(several) > 1:
        raise InputError(f"{spec.file}: {variable.name} varies along {' and '.join(several)}. Save one grid of it.")
    along, count = next(iter(several.items()), ("", 1))
    if not several and (spec.realisation or 1) > 1:
        raise InputError(
            f"{spec.file}: realisation = {spec.realisation}, but {variable.name}({', '.join(variable.dimensions)}) "
            "has only one time or member. Remove it. To use one layer, save that layer by itself."
        )
    chosen = choose(spec, "realisation", [""] * min(count, 10**6), f"{along} record".strip())
    return tuple(chosen if name == along else 0 if name in records else slice(None) for name in variable.dimensions)


def _faces(dimension: str, coordinate: "Variable | None", axis: int, spec: GridFile) -> tuple[Array | None, bool]:
    """The rising positions of the cells' faces, if they are known, and whether the file runs the other way."""
    downward = axis == 2 and bool(_DOWNWARD.fullmatch(dimension) or _text(coordinate, "positive").lower() == "down")
    if coordinate is None:
        if axis == 1 and not (spec.flip or spec.shape):
            notice(
                f"{spec.file}: {dimension} has no coordinates, so its first row is read as the lowest y. "
                'If that row is the top, add flip = ["y"]. Otherwise give its shape, which confirms the order.'
            )
        return None, downward
    numbered = "lay" in coordinate.name.lower()
    positive = _text(coordinate, "positive").lower()
    sign = -1 if downward and (positive == "down" or (positive != "up" and axis_named(coordinate.name) != 2)) else 1
    centres = sign * _numbers(coordinate, spec)
    backward = bool(centres[0] > centres[-1])
    centres = centres[::-1] if backward else centres
    if not (np.isfinite(centres).all() and (np.diff(centres) > 0).all()):
        raise InputError(
            f"{spec.file}: the values of {coordinate.name} neither rise nor fall steadily. "
            "If they are scattered points, grid them first."
        )
    if numbered:
        return None, backward
    if (bounds := coordinate.group().variables.get(_text(coordinate, "bounds"))) is None:
        return faces_around(centres, f"{spec.file}: {coordinate.name}"), backward
    low, high = np.sort(np.sort(sign * _numbers(bounds, spec), axis=1), axis=0).T
    if len(low) != len(centres) or not (high > low).all() or (abs(low[1:] - high[:-1]) > 0.01 * (high - low)[1:]).any():
        raise InputError(f"{spec.file}: the cells of {bounds.name} overlap or leave gaps. Correct or remove it.")
    return np.append(low, high[-1]), backward
