"""XDMF files, inline or with HDF5, as meshio and DOLFINx write them.

meshio's own reader refuses a file of several grids, which is how DOLFINx stores a mesh with its tags.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...model.mesh_file import SHAPES, Block, MeshFile
from ...runtime.arrays import Numbers
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from .tags import with_groups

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


def read_xdmf(text: str, path: Path, tags: str | None) -> tuple[MeshFile, list[Path]]:
    """The contents of an XDMF file, and the files that hold them."""
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not read. Export the mesh again without them.")
    sources = [path]
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
        geometries = root.findall(".//Grid/Geometry")
        if not geometries:
            raise ValueError("it has no Geometry")
        if (kind := geometries[0].get("GeometryType", geometries[0].get("Type", "XYZ")).upper()) not in (
            "X",
            "XY",
            "XYZ",
        ):
            raise ValueError(f"geometry of type {kind} is not read")
        points = _data(geometries[0], sources).astype(float)
        points = points if points.ndim == 2 else points.reshape(-1, len(kind))
        blocks: list[Block] = []
        point_arrays: dict[str, Numbers] = {}
        main: list[tuple[Block, Numbers]] = []
        for grid in root.iter("Grid"):
            own = grid.find("Geometry")
            if (
                own is not None
                and own is not geometries[0]
                and not np.array_equal(_data(own, sources).ravel(), points.ravel())
            ):
                raise ValueError("it holds several meshes")
            topology = grid.find("Topology")
            parts = main if topology is None else _topology(topology, sources)
            if topology is not None:
                blocks += [block for block, _ in parts]
                main = main or parts
            for attribute in grid.findall("Attribute"):
                name, values = attribute.get("Name", ""), _data(attribute, sources)
                values = values.reshape(len(values), -1)
                values = values[:, 0] if values.shape[1] == 1 else values
                if attribute.get("Center", "Node").lower() == "node" and len(values) == len(points):
                    point_arrays[name] = values.astype(float)
                elif len(values) == sum(len(rows) for _, rows in parts):
                    for block, rows in parts:
                        block.arrays[name] = values[rows]
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: the XML is truncated or damaged ({error}). Copy or export it again.") from None
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OSError, OverflowError) as error:
        raise InputError(f"{path}: this XDMF mesh cannot be read: {error}. Export it again.") from None
    return MeshFile(points, with_groups(blocks, tags), {}, point_arrays, "XDMF"), sources


def _data(parent: ElementTree.Element, sources: list[Path]) -> Numbers:
    item = parent.find("DataItem")
    if item is None:
        raise ValueError(f"a {parent.tag} has no DataItem")
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    content, form = (item.text or "").strip(), item.get("Format", "XML").upper()
    if form == "XML":
        integer = item.get("DataType", item.get("NumberType", "Float")).lower() != "float"
        values = np.array(content.lower().replace("d", "e").split(), dtype=np.int64 if integer else float)
    elif form == "HDF":
        import h5py

        name, _, dataset = content.rpartition(":")
        if (heavy := sources[0].parent / name) not in sources:
            sources.append(heavy)
        if not heavy.is_file():
            raise ValueError(f"its data file {heavy} is missing")
        with h5py.File(heavy, "r") as file:
            require_memory(100.0 * file[dataset].size, f"{heavy}: {dataset}", "Use a coarser mesh.")
            values = file[dataset][()]
    else:
        raise ValueError(f"data of format {form} is not read, only XML and HDF")
    if -1 not in shape and values.size != np.prod(shape, dtype=float):
        raise ValueError(f"a {parent.tag} has {values.size} values, and its Dimensions say {shape}")
    return values.reshape(shape)


def _topology(element: ElementTree.Element, sources: list[Path]) -> list[tuple[Block, Numbers]]:
    """Blocks, each with the places of its cells in the file."""
    kind = element.get("TopologyType", element.get("Type", "")).lower()
    data = _data(element, sources).astype(np.int64) - int(element.get("BaseOffset", "0"))
    if kind != "mixed":
        name, _, count = kind.partition("_")
        if name not in _NAMES:
            raise ValueError(f"cells of type {kind} are not read")
        nodes = data if data.ndim == 2 else data.reshape(-1, int(count or SHAPES[_NAMES[name]][1]))
        if nodes.shape[1] < SHAPES[_NAMES[name]][1]:
            raise ValueError(f"its {kind} cells have {nodes.shape[1]} nodes")
        return [(Block(_NAMES[name], nodes), np.arange(len(nodes)))]
    flat, at, codes, starts = data.ravel().tolist(), 0, [], []
    while at < len(flat):
        code = flat[at]
        if code not in _MIXED:
            raise ValueError(f"cells of type number {code} are not read")
        at += 1 + (code <= 2)  # points and lines also give their node count
        codes.append(code)
        starts.append(at)
        at += _MIXED[code][1]
    rows = {code: np.flatnonzero(np.equal(codes, code)) for code in set(codes)}
    return [
        (
            Block(_MIXED[code][0], data.ravel()[np.take(starts, own)[:, None] + np.arange(_MIXED[code][1])]),
            own,
        )
        for code, own in sorted(rows.items())
    ]
