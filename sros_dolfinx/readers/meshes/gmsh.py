"""Gmsh files, versions 2.2 and 4.1, ASCII and binary.

meshio loses cells' second groups and refuses files in which only some entities have one. The Gmsh library
needs OpenGL, and runs a file that is not a mesh as a script.
"""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Array, Indices
from ...runtime.errors import InputError
from ..text import decode
from .arrays import by_row, groups_of, last_step
from .gmsh_sections import Section, find_sections

# For each shape, Gmsh's number of an element type and its count of nodes: complete orders, then incomplete ones.
_NODES = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {
        2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
        20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30,
    },
    "quadrilateral": {
        3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
        16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40,
    },
    "tetrahedron": {
        4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
        137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58,
    },
    "hexahedron": {
        5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000,
        17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104,
    },
    "prism": {
        6: 6, 13: 18, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550,
        18: 15, 111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78,
    },
    "pyramid": {
        7: 5, 14: 14, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385,
        19: 13, 125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69,
    },
}  # fmt: skip
_TYPES = {number: (shape, count) for shape, types in _NODES.items() for number, count in types.items()}
_LAST_TYPE = 140

type _Found = list[tuple[str, Indices, dict[int, Indices]]]  # a shape, rows of an element's number and nodes, groups


@dataclass(frozen=True)
class _View:
    """One $NodeData or $ElementData section: a time step of an array, or a part of one."""

    name: str
    step: tuple[int, str]  # its number and its time
    width: int
    count: int
    span: tuple[int, int]


def read_gmsh(data: bytes, path: Path) -> MeshFile:
    """The contents of a Gmsh file."""
    if not re.search(rb"(?i)\$MeshFormat\s+[\d.]+\s+1\s", data[:4096]):
        data = decode(data, path).encode()
    spans = find_sections(data, path)
    node_section = "ParametricNodes" if spans["parametricnodes"] and not spans["nodes"] else "Nodes"
    for needed in ("MeshFormat", node_section, "Elements"):
        if not spans[needed.lower()]:
            raise InputError(f"{path}: there is no ${needed} section, so the file is truncated or holds no mesh.")
        if needed != "MeshFormat" and len({data[slice(*span)] for span in spans[needed.lower()]}) > 1:
            raise InputError(f"{path}: it has several ${needed} sections. Open it in Gmsh, and save it as one mesh.")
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

    def section(name: str, span: tuple[int, int] | None = None) -> Section:
        return Section(path, name, data, span or spans[name.lower()][0], order, int(header[3]))

    nodes, elements = section(node_section), section("Elements")
    if header[1] == b"4.1":
        numbers, points = _nodes4(nodes)
        found = _elements4(elements, _entities(section("Entities")) if spans["entities"] else {})
    else:
        plain = node_section == "Nodes"
        numbers, points = nodes.numbered_rows(nodes.count_line(), 3) if plain else _parametric_nodes2(nodes)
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
    top = max((SHAPES[shape][0] for shape, _, _ in found), default=0)
    cells = np.concatenate([np.empty(0), *(rows[:, 0] for shape, rows, _ in found if SHAPES[shape][0] == top)])
    if spans["elementdata"] and len(np.unique(cells)) < len(cells):
        raise elements.error("an element number appears twice, so $ElementData has two readings")
    for kind in ("NodeData", "ElementData"):
        views = [_view(data, span, f"{path}: a ${kind} section") for span in spans[kind.lower()]]
        for name in dict.fromkeys(view.name for view in views if view.count):
            own = [view for view in views if view.name == name and view.count]
            owners, values = _last_step([(view, section(kind, view.span)) for view in own if view.step == own[-1].step])
            if (steps := len({view.step for view in own})) > 1:
                mesh.time_steps[name] = last_step(steps, own[-1].step[1])
            if kind == "NodeData":
                mesh.point_arrays[name] = values[_lookup(owners, numbers)]
            for block, (_, rows, _) in zip(blocks, found if kind == "ElementData" else ()):
                block.arrays[name] = values[_lookup(owners, rows[:, 0])]
    return mesh


def _lookup(numbers: Indices, wanted: Indices) -> Indices:
    """The place of each wanted number among numbers that may have gaps, or -1."""
    order = np.argsort(numbers)
    places = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(numbers) - 1)]
    return np.where(numbers[places] == wanted, places, -1)


def _view(data: bytes, span: tuple[int, int], where: str) -> _View:
    """A data section, from its header: lists of strings, reals and integers, each after its length."""
    (start, end), lists = span, []
    try:
        for _ in range(3):
            lines: list[str] = []
            while not lines or len(lines) <= int(lines[0]):
                stop = data.index(b"\n", start, end)
                lines += [line] if (line := data[start:stop].decode(errors="replace").strip()) else []
                start = stop + 1
            lists.append(lines[1:])
        strings, reals, integers = lists
        step, width, count = map(int, integers[:3])
        if width < 1:
            raise ValueError
        time = f"{float(reals[0].lower().replace('d', 'e')):g}" if reals else ""
    except ValueError:
        raise InputError(f"{where} has a damaged header. Export the mesh again.") from None
    return _View(strings[0].strip('"') if strings else "", (step, time), width, count, (start, end))


def _last_step(parts: list[tuple[_View, Section]]) -> tuple[Indices, Array]:
    """The owners and the values of one step. A last row of NaN stands for the owners that have no value."""
    width, owners, values = parts[-1][0].width, [], []
    for view, section in parts[::-1]:  # where two parts give a value, the later holds
        if view.width != width:
            raise section.error(f"the arrays named {view.name} differ in their number of components")
        numbers, rows = section.numbered_rows(view.count, width)
        section.finish()
        if len(np.unique(numbers)) < len(numbers):
            raise section.error(f"{view.name} has two values for one node or element")
        owners.append(numbers)
        values.append(rows)
    distinct, first = np.unique(np.concatenate(owners), return_index=True)
    return distinct, by_row(np.vstack([np.concatenate(values)[first], np.full(width, np.nan)]))


def _element_type(section: Section, number: int) -> tuple[str, int]:
    """The shape and the node count of an element type."""
    if number in _TYPES:
        return _TYPES[number]
    if 0 < number <= _LAST_TYPE:
        raise InputError(
            f"{section.path}: Gmsh's element type {number} is a polygon, a polyhedron or another special element, "
            "which is not read. Mesh with triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids."
        )
    raise section.error(f"element type {number} is not known")


def _parametric_nodes2(section: Section) -> tuple[Indices, Array]:
    """Nodes that each add their entity, and one coordinate on a curve or two on a surface."""
    numbers, points = [], []
    for _ in range(section.count_line()):
        numbers.append(section.one("int"))
        points.append(section.take("real", 3))
        dimension, _ = section.take("int", 2).tolist()
        section.take("real", dimension if dimension in (1, 2) else 0)
    return np.array(numbers, dtype=np.int64), np.reshape(points, (-1, 3))


def _entities(section: Section) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(section.take("size", 4).tolist()):
        for _ in range(count):
            tag = section.one("int")
            section.take("real", 6 if dimension else 3)
            groups[dimension, tag] = np.abs(section.take("int", section.one("size"))).tolist()
            if dimension:
                section.take("int", section.one("size"))
    section.finish()
    return groups


def _nodes4(section: Section) -> tuple[Indices, Array]:
    numbers, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(section.take("size", 4)[0]):
        dimension, _, parametric = section.take("int", 3).tolist()
        count, width = section.one("size"), 3 + (dimension % 4 if parametric else 0)
        numbers.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _elements4(section: Section, entities: dict[tuple[int, int], list[int]]) -> _Found:
    found: _Found = []
    block_count = section.take("size", 4)[0]
    section.require_lines(np.array([4]))
    for _ in range(block_count):
        dimension, tag, kind = section.take("int", 3).tolist()
        count, (shape, nodes) = section.one("size"), _element_type(section, kind)
        rows = section.take("size", count * (nodes + 1)).reshape(count, nodes + 1)
        section.require_lines(np.r_[4, np.full(count, nodes + 1)])
        found.append((shape, rows, {number: np.arange(count) for number in entities.get((dimension, tag), ())}))
    return found


def _elements2(section: Section, binary: bool) -> _Found:
    left, values, at = section.count_line(), section.rest(), 0
    rows: dict[int, list[list[int]]] = defaultdict(list)
    widths = [1]  # of the count, and of each element
    while left > 0 and at + 3 <= len(values):
        # Binary has a header (type, count, tags) for a run of elements; text has (number, type, tags) for each.
        kind, count, tags = values[at : at + 3] if binary else (values[at + 1], 1, values[at + 2])
        nodes, number = _element_type(section, kind)[1], values[at]
        at += 3
        if count < 1 or tags < 0 or at + count * (binary + tags + nodes) > len(values):
            break
        for _ in range(count):
            number, at = values[at] if binary else number, at + binary
            rows[kind].append([values[at] if tags else 0, number, *values[at + tags : at + tags + nodes]])
            at += tags + nodes
        left -= count
        widths.append(3 + tags + nodes)
    if left or at != len(values):
        raise section.error("the elements do not match their count")
    section.require_lines(np.array(widths))
    tables = {kind: np.array(table) for kind, table in rows.items()}
    return [
        (
            _TYPES[kind][0],
            table[:, 1:],
            {number: at for number, at in groups_of(np.abs(table[:, 0])).items() if number},
        )
        for kind, table in tables.items()
    ]
