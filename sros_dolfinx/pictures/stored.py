"""Reads the files of a result folder, as this package writes them."""

import base64
import csv
import mmap
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..runtime.arrays import Array, Indices

type Rows = list[dict[str, str]]

_CORNERS = {3: 2, 5: 3, 10: 4}  # of VTK's line, triangle and tetrahedron
_GEOMETRY = ("points", "connectivity", "offsets", "types")


def series(path: Path) -> list[tuple[float, Path]]:
    """The times and files of a PVD series."""
    return [
        (float(item.attrib["timestep"]), path.parent / item.attrib["file"])
        for item in ElementTree.parse(path).iter("DataSet")
    ]


def read_rows(path: Path) -> Rows:
    """A CSV file's rows, or none if it is absent. Names lose the apostrophe that guards them in a spreadsheet."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = ([re.sub(r"^'(?='*\s*[-=+@])", "", cell) for cell in row] for row in csv.reader(file))
    return [dict(zip(header, row)) for row in rows]


def column(rows: Rows, name: str) -> Array:
    """A column of numbers, with NaN for an empty cell."""
    return np.array([float(row[name] or "nan") for row in rows])


class Frame(Mapping[str, Array]):
    """The arrays of a VTU file. Each is decoded when it is asked for, so a large series need not fit in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        found = list(self._scan())
        self._arrays = {entry[0]["Name"]: entry for entry in found[: -len(_GEOMETRY)]}
        self._geometry = dict(zip(_GEOMETRY, found[-len(_GEOMETRY) :]))

    def _scan(self) -> Iterator[tuple[dict[str, str], int, int]]:
        """The attributes of each DataArray, and where its text starts and stops."""
        with self._path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            stop = 0
            while (opening := text.find(b"<DataArray", stop)) >= 0:
                start = text.find(b">", opening) + 1
                stop = text.find(b"<", start)
                yield ElementTree.fromstring(text[opening:start] + b"</DataArray>").attrib, start, stop

    def _decode(self, attributes: dict[str, str], start: int, stop: int) -> Array:
        with self._path.open("rb") as file:
            file.seek(start)
            text = file.read(stop - start)
        blocks = int(np.frombuffer(base64.b64decode(text[:32]), "<u8")[0])
        header = 4 * -(-8 * (3 + blocks) // 3)  # base64 takes 4 characters for each 3 bytes or part of them
        ends = np.cumsum(np.frombuffer(base64.b64decode(text[:header]), "<u8")[3:]).tolist()
        packed = base64.b64decode(text[header:])
        raw = b"".join(zlib.decompress(packed[low:high]) for low, high in zip([0, *ends], ends))
        values = np.frombuffer(raw, attributes["type"].lower())
        components = int(attributes.get("NumberOfComponents", 1))
        return values if components == 1 else values.reshape(-1, components)

    def __getitem__(self, name: str) -> Array:
        return self._decode(*self._arrays[name])

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def mesh(self) -> tuple[Array, Indices]:
        """The nodes' coordinates, and the nodes of each simplex."""
        points, nodes, types = (self._decode(*self._geometry[name]) for name in ("points", "connectivity", "types"))
        corners = _CORNERS[int(types[0])]
        return points[:, : corners - 1], nodes.astype(np.int32).reshape(-1, corners)
