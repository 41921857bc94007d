"""Gmsh files, versions 2.2 and 4.1, ASCII and binary.

meshio loses cells' second groups and refuses files in which only some entities have one. The Gmsh library
needs OpenGL, and runs a file that is not a mesh as a script.
"""

import re
import struct
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...model.mesh_file import Block, MeshFile
from ...runtime.arrays import Numbers
from ...runtime.errors import InputError
from ..text import decode
from .tags import groups_of

# Element type: nodes, for each shape.
_NODES = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {number: (shape, count) for shape, types in _NODES.items() for number, count in types.items()}


class _Section:
    """The numbers between $Name and $EndName, read in order from text or from bytes."""

    def __init__(self, path: Path, name: str, data: bytes, span: tuple[int, int], order: str | None, size: int) -> None:
        self._path, self._name, self._data, self._order = path, name, data, order
        self._start, self._end = span
        self._at = self._start if order else 0
        self._types = {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"}
        if not order:
            words = data[self._start : self._end].lower().replace(b"d", b"e").split()
            try:
                self._values = np.array(words, dtype=float)
            except ValueError:
                self._at = next(
                    i for i, word in enumerate(words) if not re.fullmatch(rb"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", word)
                )
                raise self.error(f"{words[self._at].decode('latin-1')[:40]} is not a number") from None

    def error(self, cause: str) -> InputError:
        """An error at the place reached."""
        where = ""
        if not self._order:
            counts = np.cumsum([len(line.split()) for line in self._data[self._start : self._end].split(b"\n")])
            line = (
                self._data.count(b"\n", 0, self._start)
                + 1
                + min(int(np.searchsorted(counts, self._at + 1)), len(counts) - 1)
            )
            where = f", line {line}"
        return InputError(f"{self._path}{where}: in ${self._name}, {cause}. The file is damaged: export it again.")

    def take(self, kind: str, count: int) -> Numbers:
        """The next values of one kind."""
        width = np.dtype(self._types[kind]).itemsize if self._order else 1
        if count < 0 or self._at + count * width > (self._end if self._order else len(self._values)):
            raise self.error("there are fewer values than its counts promise")
        if self._order:
            values = np.frombuffer(self._data, self._types[kind], count, self._at)
        else:
            values = self._values[self._at : self._at + count]
            if kind != "real" and not ((np.abs(values) < 2**53).all() and (values == np.floor(values)).all()):
                raise self.error("a count or a node number is not a whole number")
        self._at += count * width
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        """The next integer."""
        return int(self.take(kind, 1)[0])

    def count_line(self) -> int:
        """A count that version 2 writes as text even in a binary file."""
        if not self._order:
            return self.one("int")
        match = re.compile(rb"\s*(\d{1,12})[ \r]*\n").match(self._data, self._at)
        if not match:
            raise self.error("the count is missing")
        self._at = match.end()
        return int(match[1])

    def numbered_rows(self, count: int, width: int) -> tuple[Numbers, Numbers]:
        """Rows of an integer and `width` reals."""
        if not self._order:
            rows = self.take("real", count * (width + 1)).reshape(count, width + 1)
            return np.nan_to_num(rows[:, 0]).clip(-1, 2**53).astype(np.int64), rows[:, 1:]
        raw = self.take("int", count * (2 * width + 1)).astype(self._types["int"]).reshape(count, 2 * width + 1)
        return raw[:, 0].astype(np.int64), raw[:, 1:].copy().view(self._types["real"]).astype(float)

    def rest(self) -> list[int]:
        """All the integers that are left."""
        return self.take("int", (self._end - self._at) // 4 if self._order else len(self._values) - self._at).tolist()

    def finish(self) -> None:
        """Check that nothing is left."""
        if self._data[self._at : self._end].strip() if self._order else self._at < len(self._values):
            raise self.error("there are more values than its counts promise")

    def element_type(self, number: int) -> tuple[str, int]:
        """The shape and node count of an element type."""
        if number not in _TYPES:
            raise self.error(f"element type {number} is not known")
        return _TYPES[number]


def _spans(data: bytes, path: Path) -> dict[str, list[tuple[int, int]]]:
    spans, at = defaultdict(list), 0
    while opening := re.compile(rb"\$(\w+)[ \t\r]*(\n|$)").search(data, at):
        closing = re.compile(rb"\$End" + opening[1] + rb"\b", re.I).search(data, opening.end())
        if not closing:
            name = opening[1].decode()
            raise InputError(f"{path}: ${name} has no $End{name}, so the file is truncated. Copy or export it again.")
        spans[opening[1].decode().lower()].append((opening.end(), closing.start()))
        at = closing.end()
    return spans


def read_gmsh(data: bytes, path: Path) -> MeshFile:
    """The contents of a Gmsh file."""
    if not re.search(rb"(?i)\$MeshFormat\s+[\d.]+\s+1\s", data[:4096]):
        data = decode(data, path).encode()
    spans = _spans(data, path)
    for needed in ("MeshFormat", "Nodes", "Elements"):
        if not spans[needed.lower()]:
            raise InputError(f"{path}: there is no ${needed} section, so the file is truncated or holds no mesh.")
    header = re.match(
        rb"\s*(2|2\.[012]|4\.1)0*\s+([01])\s+([48])[ \t\r]*\n(.{4})?",
        data[slice(*spans["meshformat"][0])],
        re.S,
    )
    if not header:
        raise InputError(f"{path}: its $MeshFormat is not version 2.2 or 4.1. Save it from Gmsh with -format msh41.")
    if spans["partitionedentities"]:
        raise InputError(f"{path}: the mesh is partitioned, and each rank needs all of it. Save it without partitions.")
    order = None if header[2] == b"0" else "<" if header[4] == struct.pack("<i", 1) else ">"

    def section(name: str, span: tuple[int, int] | None = None) -> _Section:
        return _Section(path, name, data, span or spans[name.lower()][0], order, int(header[3]))

    nodes, elements = section("Nodes"), section("Elements")
    if header[1] == b"4.1":
        numbers, points = _nodes4(nodes)
        found = _elements4(elements, _entities(section("Entities")) if spans["entities"] else {})
    else:
        numbers, points = nodes.numbered_rows(nodes.count_line(), 3)
        found = _elements2(elements, binary=bool(order))
    nodes.finish()
    elements.finish()
    if len(np.unique(numbers)) < len(numbers) or not len(numbers):
        raise nodes.error("a node number appears twice, or there are none")
    blocks = [Block(shape, _lookup(numbers, rows[:, 1:]), groups) for shape, rows, groups in found]
    mesh = MeshFile(points, blocks, format=f"Gmsh {header[1].decode()}, {'binary' if order else 'ASCII'}")
    for span in spans["physicalnames"]:
        for dimension, number, name in re.findall(r'(?m)^\s*(\d)\s+(\d+)\s+"(.*)"', decode(data[slice(*span)], path)):
            mesh.names[int(dimension), int(number)] = name
    for kind in ("NodeData", "ElementData"):
        for start, end in spans[kind.lower()]:
            if not (view := _view_header(data, start, end)):
                continue
            name, width, count, at = view
            owners, values = section(kind, (at, end)).numbered_rows(count, width)
            values = np.vstack([values, np.full(width, np.nan)])[:, 0 if width == 1 else slice(None)]
            if kind == "NodeData":
                mesh.point_arrays[name] = values[_lookup(owners, numbers)]
            for block, (_, rows, _) in zip(blocks, found if kind == "ElementData" else ()):
                block.arrays[name] = values[_lookup(owners, rows[:, 0])]
    return mesh


def _lookup(numbers: Numbers, wanted: Numbers) -> Numbers:
    """The place of each wanted number among numbers that may have gaps, or -1."""
    order = np.argsort(numbers)
    places = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(numbers) - 1)]
    return np.where(numbers[places] == wanted, places, -1)


def _view_header(data: bytes, start: int, end: int) -> tuple[str, int, int, int] | None:
    """A data view's name, components, rows, and where they start: after lists of strings, reals and integers."""
    lists = []
    try:
        for _ in range(3):
            lines: list[bytes] = []
            while len(lines) <= (int(lines[0]) if lines else 0):
                stop = data.index(b"\n", start, end)
                lines += [line] if (line := data[start:stop].strip()) else []
                start = stop + 1
            lists.append(lines[1:])
        name, width, count = (
            lists[0][0].decode(errors="replace").strip('"'),
            int(lists[2][1]),
            int(lists[2][2]),
        )
    except (ValueError, IndexError):
        return None  # asking for it by name then lists the arrays that could be read
    return (name, width, count, start) if width > 0 and count > 0 else None


def _entities(section: _Section) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(section.take("size", 4).tolist()):
        for _ in range(count):
            tag = section.one("int")
            section.take("real", 6 if dimension else 3)
            groups[dimension, tag] = np.abs(section.take("int", section.one("size"))).tolist()
            if dimension:
                section.take("int", section.one("size"))
    return groups


def _nodes4(section: _Section) -> tuple[Numbers, Numbers]:
    numbers, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(section.take("size", 4)[0]):
        dimension, _, parametric = section.take("int", 3).tolist()
        count, width = section.one("size"), 3 + (dimension % 4 if parametric else 0)
        numbers.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


_Found = list[tuple[str, Numbers, dict[int, Numbers]]]  # a shape, rows of an element number and nodes, and groups


def _elements4(section: _Section, entities: dict[tuple[int, int], list[int]]) -> _Found:
    found = []
    for _ in range(section.take("size", 4)[0]):
        dimension, tag, kind = section.take("int", 3).tolist()
        count, (shape, nodes) = section.one("size"), section.element_type(kind)
        rows = section.take("size", count * (nodes + 1)).reshape(count, nodes + 1)
        found.append((shape, rows, {number: np.arange(count) for number in entities.get((dimension, tag), ())}))
    return found


def _elements2(section: _Section, binary: bool) -> _Found:
    left, values, at = section.count_line(), section.rest(), 0
    rows: dict[int, list[list[int]]] = defaultdict(list)
    while left > 0 and at + 3 <= len(values):
        # Binary has a header (type, count, tags) for a run of elements; text has (number, type, tags) for each.
        kind, count, tags = values[at : at + 3] if binary else (values[at + 1], 1, values[at + 2])
        nodes, number = section.element_type(kind)[1], values[at]
        at += 3
        if count < 1 or tags < 0 or at + count * (binary + tags + nodes) > len(values):
            break
        for _ in range(count):
            number, at = values[at] if binary else number, at + binary
            rows[kind].append([values[at] if tags else 0, number, *values[at + tags : at + tags + nodes]])
            at += tags + nodes
        left -= count
    if left or at != len(values):
        raise section.error("the elements do not match their count")
    tables = {kind: np.array(table) for kind, table in rows.items()}
    return [
        (
            _TYPES[kind][0],
            table[:, 1:],
            {number: at for number, at in groups_of(np.abs(table[:, 0])).items() if number},
        )
        for kind, table in tables.items()
    ]
