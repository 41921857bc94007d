"""A file of arrays under control records, which says nothing of the model's grid."""

import math
import re
from itertools import islice

import numpy as np

from ....model.grid import Grid
from ....runtime.arrays import Array
from ....runtime.errors import notice, shown
from ..npy import lay_out
from ..source import Line, Source, choose_column, to_number
from .records import NamedArray, is_record, named_arrays, uncommented, words_of
from .values import Values

ORIENTATION = "first row north, first layer on top"

_OPENING = re.compile(
    r"(INTERNAL|EXTERNAL)[\s,;]+(FACTOR|IPRN|[-+.\d]\S*[\s,;]*(\(|$)|\d+\s+\S+\s*\()|OPEN/CLOSE\s|-?\d", re.I
)
_MULTIPLIER_AND_FORMAT = re.compile(
    r"\d[\s,;]*\((FREE|\d+[EFG]\d+\.\d+|\d+I\d+)\)", re.I
)  # marks even a damaged record


def matches(source: Source) -> bool:
    """Whether a control record stands near the top. A title or a column's name may begin with the same word."""
    lines = uncommented(islice(source.lines, 50))
    for index, (_, text) in enumerate(lines):
        if _MULTIPLIER_AND_FORMAT.search(text):
            return True
        if not is_record(text):
            continue
        first, *rest = words_of(text)
        if first.upper() == "CONSTANT":
            followed_by_values = index + 1 < len(lines) and _begins_with_number(lines[index + 1][1])
            if rest and _begins_with_number(rest[0]) and not followed_by_values:
                return True
        elif _OPENING.match(text) or (first.upper() == "INTERNAL" and not rest and _is_alone(lines, index)):
            return True
    return False


def _is_alone(lines: list[Line], index: int) -> bool:
    """Whether a lone INTERNAL is a record, and not the name of a GSLIB variable."""
    return not any(_begins_with_number(text) for _, text in lines[:index])


def _begins_with_number(text: str) -> bool:
    return not is_record(text) and to_number(re.split(r"[\s,;*]", text)[0]) is not None


def read(source: Source) -> Grid:
    """The grid of one array, or of all the records as layers if `shape` has as many."""
    spec, reader = source.spec, Values(source, nodata=source.spec.nodata)
    arrays = named_arrays(source, _after_title(source))
    comments = {line: text.partition("#")[2].strip() for line, text in source.lines if "#" in text}
    for array in arrays:  # FloPy writes the label as a comment
        array.name = array.name or comments.get(array.line, "")
    layers = spec.shape[2] if spec.shape and len(spec.shape) == 3 else None
    if spec.column is None and layers == len(arrays) > 1 and all(map(_is_unnamed, arrays)):
        arrays = [NamedArray("", arrays[0].line, True, [array.records[0] for array in arrays])]
    every = [read_array(reader, array, spec.shape) for array in arrays] if spec.column is None else []
    chosen = choose_column(spec, [array.name for array in arrays], every, "array")
    values = every[chosen] if every else read_array(reader, arrays[chosen], spec.shape)
    if not spec.flip:
        values, orientation = np.flip(values, tuple(range(1, values.ndim))), ORIENTATION
    else:
        orientation = "in the file's order, then as flip says"
        if "y" not in spec.flip or (values.ndim == 3 and min(values.shape) > 1 and "z" not in spec.flip):
            notice(f"{spec.file}: flip replaces MODFLOW's order ({ORIENTATION}). Remove flip to keep that order.")
    return Grid(
        values,
        format="MODFLOW array",
        orientation=orientation,
        sources=tuple(dict.fromkeys(reader.opened)),
        read_differently=not spec.flip or any(record.factor != 1 for record in arrays[chosen].records),
    )


def _is_unnamed(array: NamedArray) -> bool:
    return array.line == array.records[0].line


def _after_title(source: Source) -> list[Line]:
    """The lines from the first array on."""
    lines = uncommented(source.lines)
    first = next((index for index, (_, text) in enumerate(lines) if is_record(text)), len(lines))
    for line, text in lines[:first]:
        if _MULTIPLIER_AND_FORMAT.search(text):
            raise source.error(
                line, f"{shown(text)} looks like a control record. Begin it with INTERNAL, or remove it."
            )
        if all(to_number(word) is not None for word in words_of(text)[:2]):
            raise source.error(
                line,
                "numbers stand before the first control record, as in a MODFLOW-2005 package file, which is not read. "
                "Copy the array and its control record into a file of their own.",
            )
    named = first and re.fullmatch(r"[A-Z]\w*(\s+LAYERED)?", lines[first - 1][1], re.I)
    start = first - 1 if named else first
    source.skip_titles(lines[:start])
    return lines[start:]


def read_array(reader: Values, array: NamedArray, shape: tuple[int, ...] | None) -> Array:
    """An array indexed [column, row, layer], in the file's order. With no shape, each line is a row."""
    source, records = reader.source, array.records
    if not array.layered:
        return _laid_out(reader, array, 0, shape)
    if shape and len(shape) == 3 and shape[2] != len(records):
        raise source.error(
            array.line, f"{array.name} has {len(records)} layer(s), but the grid has {shape[2]}. Correct the shape."
        )
    layers = [_laid_out(reader, array, index, shape and shape[:2]) for index in range(len(records))]
    if len({layer.shape for layer in layers}) > 1 or layers[0].ndim != 2:
        raise source.error(array.line, f"the size of {array.name} is not clear. Add shape = [columns, rows, layers].")
    return np.stack(layers, axis=2)


def _laid_out(reader: Values, array: NamedArray, index: int, shape: tuple[int, ...] | None) -> Array:
    source, record = reader.source, array.records[index]
    values = reader.of(record, array.name, shape)
    if shape and reader.shape_is_stated:
        return values.ravel().reshape(shape, order="F")
    if not shape and record.constant is None:
        if values.ndim == 1:
            raise source.error(record.line, "the lines of this array are not its rows. Add shape = [columns, rows].")
        notice(f"{source.spec.file}: with no shape, each line is taken as a row. If rows wrap, add shape.")
    if 1 in values.shape or (shape and values.ndim == 2 and math.prod(shape[:2]) != values.size):
        values = values.ravel()
    spec = source.spec.model_copy(update={"shape": shape})
    return lay_out(values, spec, source.where(record.line))
