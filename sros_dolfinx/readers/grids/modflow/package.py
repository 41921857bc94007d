"""An array from the GRIDDATA block of a MODFLOW 6 package file."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from ....model.grid import Grid
from ....runtime.arrays import Array
from ....runtime.errors import notice, shown
from ..source import Source, choose_column
from .arrays import ORIENTATION, read_array
from .blocks import Blocks, read_blocks, settings
from .discretisation import Discretisation, find_discretisation
from .records import NamedArray, named_arrays
from .values import FLAGS, Values

_BEGIN = re.compile(r"\s*BEGIN[\s,;]+(OPTIONS|DIMENSIONS|GRIDDATA|PERIOD|PACKAGES)\b", re.I)
_NOT_FIELDS = {"DELR", "DELC"}
_RATIOS = {"K22OVERK": "K22", "K33OVERK": "K33"}
_HARMLESS_OPTIONS = re.compile(
    r"(SAVE|PRINT|EXPORT|DEV|GRB|NOGRB|XT3D|ALTERNATIVE|THICKSTRT|VARIABLECV|PERCHED|REWET|HIGHEST|TVK6)\w*"
)


def matches(source: Source) -> bool:
    """Whether the file has MODFLOW 6's blocks."""
    return any(_BEGIN.match(text) for _, text in islice(source.lines, 200))


def read(source: Source) -> Grid:
    """The grid of one array, with the cell widths and the inactive cells of the model's DIS package if it is found."""
    blocks = read_blocks(source)
    arrays = _field_arrays(source, blocks)
    sources: list[Path] = []
    if "DIMENSIONS" in blocks and any(array.name.upper() in ("TOP", "BOTM") for array in arrays):
        model: Discretisation | None = Discretisation(source, blocks)
    else:
        model, sources = find_discretisation(source)
    shape = source.shape(model.shape if model else None, None)
    if not shape:
        raise source.error(
            None,
            "a MODFLOW 6 package does not state its grid, and no name file beside it leads to a DIS package. "
            "Add shape = [columns, rows] or [columns, rows, layers].",
        )
    if model and source.spec.transpose:
        raise source.error(None, "the model's DIS package fixes the order of its values. Remove transpose.")
    reader, array = Values(source, bool(model), source.spec.nodata), _choose(source, arrays)
    name = array.name.upper()
    values = read_array(reader, array, (*shape[:2], 1) if name == "TOP" and len(shape) == 3 else shape)
    if name.startswith("K"):
        values = _conductivity(reader, blocks, {array.name.upper(): array for array in arrays}, name, values)
    if {"y", "z"} & set(source.spec.flip):
        notice(f"{source.spec.file}: it is already read with the {ORIENTATION}. flip reverses that.")
    widths = None
    if model:
        active = model.active()
        values = np.where(active.any(axis=2, keepdims=True) if name == "TOP" else active, values, np.nan)
        columns, rows, layers = model.widths()
        widths = (columns, rows[::-1], np.ones(1) if name == "TOP" else layers[::-1])
        sources += model.reader.opened
    return Grid(
        np.flip(values, tuple(range(1, values.ndim))),
        format=f"MODFLOW 6 package, array {name}",
        orientation=ORIENTATION,
        sources=tuple(dict.fromkeys(reader.opened + sources)),
        widths=widths if widths and any(np.ptp(width) > 0 for width in widths) else None,
        lengths=(float(widths[0].sum()), float(widths[1].sum())) if widths else None,
    )


def _field_arrays(source: Source, blocks: Blocks) -> list[NamedArray]:
    arrays = named_arrays(source, blocks.get("GRIDDATA", []))
    names = [array.name.upper() for array in arrays]
    for index, array in enumerate(arrays):
        if array.line == array.records[0].line:
            raise source.error(array.line, "this record follows no array's name. Add the name, or LAYERED after it.")
        if names[index] in names[:index]:
            raise source.error(array.line, f"{array.name} appears twice. Keep one.")
    if not set(names) - _NOT_FIELDS:
        raise source.error(None, "this MODFLOW 6 file has no GRIDDATA arrays. Name a package such as NPF, IC or MST.")
    return [array for array in arrays if array.name.upper() not in _NOT_FIELDS]


def _choose(source: Source, arrays: list[NamedArray]) -> NamedArray:
    spec = source.spec
    names = [array.name for array in arrays]
    if spec.column is not None:
        return arrays[choose_column(spec, names, [], "array")]
    fields = [array for array in arrays if array.name.upper() not in FLAGS] or arrays
    if len(fields) > 1:
        listed = ", ".join(array.name for array in fields)
        raise source.error(None, f"it has {len(fields)} arrays. Choose with column, from {listed}.")
    return fields[0]


def _conductivity(reader: Values, blocks: Blocks, arrays: dict[str, NamedArray], name: str, values: Array) -> Array:
    """K, K22 or K33 as the options of the NPF package mean it."""
    source, options = reader.source, settings(blocks, "OPTIONS")
    for option in options:
        if option not in _RATIOS and not _HARMLESS_OPTIONS.fullmatch(option):
            raise source.error(None, f"the option {shown(option)} is not known, and may change {name}. Remove it.")
    if "TVK6" in options:
        notice(f"{source.spec.file}: the changes in time that TVK6 makes to {name} are not applied.")
    if any(other.startswith("ANGLE") for other in arrays):
        notice(f"{source.spec.file}: {name} is a principal value. The rotation by ANGLE1 to ANGLE3 is not applied.")
    if name not in (_RATIOS.get(option) for option in options):
        return values
    if "K" not in arrays:
        raise source.error(None, f"{name} is a ratio to K, and there is no K. Add it.")
    return values * read_array(reader, arrays["K"], values.shape)
