"""XDMF files, inline or with HDF5, as meshio, DOLFINx and OpenGeoSys write them.

meshio's own reader refuses a file of several grids, which is how DOLFINx stores a mesh with its tags, and
it does not know the hyperslabs of OpenGeoSys.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Array, Indices
from ...runtime.errors import InputError, notice
from .arrays import XDMF_SYMMETRIC, by_row, last_step, with_groups
from .xdmf_data import read_data

_NAMES = {
    "polyvertex": "point", "polyline": "line", "edge": "line", "triangle": "triangle", "tri": "triangle",
    "quadrilateral": "quadrilateral", "quad": "quadrilateral", "tetrahedron": "tetrahedron", "tet": "tetrahedron",
    "pyramid": "pyramid", "wedge": "prism", "hexahedron": "hexahedron", "hex": "hexahedron",
}  # fmt: skip
_MIXED = {
    1: ("point", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quadrilateral", 4), 6: ("tetrahedron", 4),
    7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quadrilateral", 9),
    36: ("triangle", 6), 37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 39: ("pyramid", 13),
    40: ("prism", 15), 41: ("prism", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip


@dataclass
class _Cells:
    """The cells of one Topology, and for each array on them, the Attribute and the time of each step."""

    parts: list[tuple[Block, Indices]]  # blocks, each with the places of its cells in the file
    attributes: dict[str, list[tuple[Element, str | None]]] = field(default_factory=dict)


def read_xdmf(text: str, path: Path, tags: str | None) -> tuple[MeshFile, list[Path]]:
    """The contents of an XDMF file, and the files that hold them."""
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not read. Export the mesh again without them.")
    sources = [path]
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
        mesh = MeshFile(_points(root, sources), [], format="XDMF")
        for cells in _grids(root, sources):
            _read_arrays(cells, mesh, sources)
            mesh.blocks.extend(block for block, _ in cells.parts)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: the XML is truncated or damaged ({error}). Copy or export it again.") from None
    except InputError:
        raise
    except (ValueError, LookupError, OSError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path}: this XDMF mesh cannot be read: {error}. Export it again.") from None
    return replace(mesh, blocks=with_groups(mesh.blocks, tags)), sources


def _points(root: Element, sources: list[Path]) -> Array:
    points = None
    for geometry in {_spelling(element): element for element in root.iterfind(".//Grid/Geometry")}.values():
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("X", "XY", "XYZ"):
            raise ValueError(f"geometry of type {kind} is not read")
        if any(float(word) for word in geometry.get("Origin", "").split()):
            raise ValueError("a Geometry with an Origin is not read")
        own = read_data(geometry, sources).astype(float)
        own = own if own.ndim == 2 and own.shape[1] in (2, 3) else own.reshape(-1, len(kind))
        if points is not None and not np.array_equal(own, points):
            raise ValueError("it holds several meshes, or one that moves")
        points = own
    if points is None:
        raise ValueError("it has no Geometry")
    return points


def _spelling(element: Element) -> bytes:
    """An element's XML, by which one that is repeated at every time step is read only once."""
    return ElementTree.tostring(element).strip()


def _same(one: Element, other: Element, sources: list[Path]) -> bool:
    return _spelling(one) == _spelling(other) or np.array_equal(read_data(one, sources), read_data(other, sources))


def _grids(root: Element, sources: list[Path]) -> list[_Cells]:
    """Each set of cells. A grid without a Topology takes that of its time series, or else the file's first."""
    series = {
        step: grid
        for grid in root.iter("Grid")
        if grid.get("CollectionType", "").lower() == "temporal"
        for step in grid.iter("Grid")
    }
    found: list[_Cells] = []
    starts: dict[Element, tuple[Element, _Cells]] = {}
    for grid in root.iter("Grid"):
        topology, time = grid.find("Topology"), grid.find("Time")
        first, cells = starts.get(series.get(grid, grid), (None, found[0] if found else None))
        if topology is not None and first is None:
            found.append(cells := _Cells(_topology(topology, sources)))
            starts[series.get(grid, grid)] = topology, cells
        elif topology is not None and first is not None and not _same(topology, first, sources):
            raise ValueError("its cells change from one time step to the next")
        for attribute in grid.findall("Attribute"):
            if cells is None:
                raise ValueError("an Attribute comes before any Topology")
            step = attribute, None if time is None else time.get("Value")
            cells.attributes.setdefault(attribute.get("Name", ""), []).append(step)
    return found


def _read_arrays(cells: _Cells, mesh: MeshFile, sources: list[Path]) -> None:
    """Put the last step of each array on the mesh's points or on the blocks of `cells`."""
    count = sum(len(rows) for _, rows in cells.parts)
    for name, steps in cells.attributes.items():
        for centre in dict.fromkeys(attribute.get("Center", "").lower() for attribute, _ in steps):
            if centre not in ("", "node", "cell"):
                continue  # such as the version of OpenGeoSys, or values at integration points
            own = [step for step in steps if step[0].get("Center", "").lower() == centre]
            attribute, time = own[-1]
            symmetric = attribute.get("AttributeType", attribute.get("Type", "")).lower() == "tensor6"
            values = by_row(np.atleast_1d(read_data(attribute, sources)), XDMF_SYMMETRIC if symmetric else None)
            if centre != "cell" and len(values) == len(mesh.points):
                mesh.point_arrays[name] = values.astype(float)
            elif centre != "node" and len(values) == count:
                for block, rows in cells.parts:
                    block.arrays[name] = values[rows]
            else:
                notice(f"{sources[0]}: the array {name} is left out: its {len(values):,} rows do not fit the mesh.")
                continue
            if len(own) > 1:
                mesh.time_steps[name] = last_step(len(own), time)


def _topology(element: Element, sources: list[Path]) -> list[tuple[Block, Indices]]:
    kind = element.get("TopologyType", element.get("Type", "")).lower()
    name, _, count = kind.partition("_")
    if (kind != "mixed" and name not in _NAMES) or element.get("Order"):
        raise ValueError(f"cells of type {kind}{' with an Order' if element.get('Order') else ''} are not read")
    data = read_data(element, sources)
    if not (np.abs(data) < 2**53).all() or (data % 1).any():
        raise ValueError("a node number is not a whole number")
    data, base = data.astype(np.int64), int(element.get("BaseOffset", "0"))
    if kind == "mixed":
        return _mixed(data.ravel(), base)
    corners = SHAPES[_NAMES[name]][1]
    width = int(count or element.get("NodesPerElement") or 0)
    nodes = data if data.ndim == 2 and data.shape[1] > 1 and not width else data.reshape(-1, max(width, 0) or corners)
    if nodes.shape[1] < corners or (name.startswith("poly") and nodes.shape[1] > corners):
        raise ValueError(f"its {kind} cells have {nodes.shape[1]} nodes")
    return [(Block(_NAMES[name], nodes - base), np.arange(len(nodes)))]


def _mixed(data: Indices, base: int) -> list[tuple[Block, Indices]]:
    """The blocks of a list in which each cell is its type's number and then its nodes."""
    flat, at, codes, starts = data.tolist(), 0, [], []
    while at < len(flat):
        code = flat[at]
        if code not in _MIXED:
            raise ValueError(f"cells of type number {code} are not read")
        counted = code <= 2  # points and lines also give their node count
        if counted and flat[at + 1] != _MIXED[code][1]:
            raise ValueError(f"a {_MIXED[code][0]} with {flat[at + 1]} nodes is not read")
        codes.append(code)
        starts.append(at + 1 + counted)
        at = starts[-1] + _MIXED[code][1]
    if at > len(flat):
        raise ValueError("its last cell is cut short")
    parts: list[tuple[Block, Indices]] = []
    for code in sorted(set(codes)):
        (shape, count), rows = _MIXED[code], np.flatnonzero(np.equal(codes, code))
        parts.append((Block(shape, data[np.take(starts, rows)[:, None] + np.arange(count)] - base), rows))
    return parts
