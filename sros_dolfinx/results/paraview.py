"""VTU files and PVD time series."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..runtime.arrays import Array, Indices, padded
from ..runtime.machine import atomic_write
from ..space.domain import Domain
from ..space.flow.field import FlowField

_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}
_BLOCK = 2**20


def _data_array(name: str, values: Array | Indices, level: int = 0) -> bytes:
    """One DataArray element. Doubles hardly compress, so by default they are only framed."""
    raw = np.ascontiguousarray(values).tobytes()
    blocks = [zlib.compress(raw[start : start + _BLOCK], level) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) - (len(blocks) - 1) * _BLOCK, *map(len, blocks)], dtype=np.uint64)
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    opening = f'<DataArray type="{_TYPES[values.dtype.name]}" Name={quoteattr(name)}{components} format="binary">'
    return b"".join(
        [
            opening.encode(),
            base64.b64encode(header.tobytes()),
            base64.b64encode(b"".join(blocks)),
            b"</DataArray>\n",
        ]
    )


class Writer:
    """Writes arrays on one mesh, whose geometry it encodes once."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        cells, dimension = domain.cells.copy(), domain.dimension
        inverted = np.concatenate([np.linalg.det(domain.edges(chunk)) < 0 for chunk in domain.chunks()])
        cells[inverted, :2] = cells[inverted, 1::-1]  # ParaView's integrals are signed
        self._geometry = b"".join([
            b"<Points>\n", _data_array("points", padded(domain.points), 1), b"</Points>\n<Cells>\n",
            _data_array("connectivity", cells.ravel(), 1),
            _data_array("offsets", np.arange(1, len(cells) + 1, dtype=np.int32) * (dimension + 1), 1),
            _data_array("types", np.full(len(cells), (3, 5, 10)[dimension - 1], dtype=np.uint8), 1), b"</Cells>\n",
        ])  # fmt: skip

    def write(self, path: Path, on_points: Mapping[str, Array], on_cells: Mapping[str, Array] | None = None) -> None:
        """Write a VTU file."""
        with atomic_write(path) as file:
            file.write(
                '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
                'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
                f'<Piece NumberOfPoints="{self._domain.size}" NumberOfCells="{len(self._domain.cells)}">\n'.encode()
            )
            for tag, arrays in (("PointData", on_points), ("CellData", on_cells)):
                if arrays:
                    name, first = next(iter(arrays.items()))
                    file.write(f"<{tag} {'Scalars' if first.ndim == 1 else 'Vectors'}={quoteattr(name)}>\n".encode())
                    file.writelines(_data_array(name, values) for name, values in arrays.items())
                    file.write(f"</{tag}>\n".encode())
            file.writelines([self._geometry, b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"])

    def write_series(self, path: Path, times: Iterable[float], frames: Iterable[Mapping[str, Array]]) -> None:
        """Write a PVD file, last, and its frames in a folder of the same name."""
        lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
        for index, (time, arrays) in enumerate(zip(times, frames)):
            name = f"{path.stem}/{index:04d}.vtu"
            self.write(path.parent / name, arrays)
            lines.append(f'<DataSet timestep="{float(time)!r}" part="0" file={quoteattr(name)}/>')
        with atomic_write(path) as file:
            file.write("\n".join([*lines, "</Collection>", "</VTKFile>\n"]).encode())

    def write_flow(self, path: Path, flow: FlowField) -> None:
        """Write the pressure at nodes, and the velocity and permeability on cells."""
        on_cells = {"velocity": padded(flow.velocity)}
        if (tensor := flow.permeability) is not None:
            dimension = self._domain.dimension
            if not np.array_equal(tensor, tensor[:, :1, :1] * np.eye(dimension)):
                full = np.zeros((len(tensor), 3, 3))
                full[:, :dimension, :dimension] = tensor
                on_cells["permeability"] = full.reshape(-1, 9)
            else:
                on_cells["permeability"] = tensor[:, 0, 0]
        self.write(path, {} if flow.pressure is None else {"pressure": flow.pressure}, on_cells)
