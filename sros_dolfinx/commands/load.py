"""Read a result folder."""

import json
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from xml.etree.ElementTree import ParseError

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..ensemble.checkpoint import require_format
from ..pictures.stored import Frame, column, read_rows, series
from ..results.result import TABLES
from ..results.tables import Columns
from ..runtime.arrays import Array, Indices
from ..runtime.errors import InputError, bad
from ..runtime.tables import Table
from ..space.domain import Domain
from .result import Result


def load(folder: str | PathLike[str]) -> Result:
    """The result in a folder that `run` wrote. It runs nothing, writes nothing, and needs no input file.

    Raises:
        InputError: The folder holds no finished ensemble.
    """
    if not isinstance(folder, str | PathLike):
        raise bad("folder", folder, "must be the path of a result folder.")
    path = Path(folder).absolute()
    if (path / "convergence.json").exists():
        raise bad("folder", str(folder), "holds a convergence study, not an ensemble. Read its convergence.json.")
    if not (path / "summary.json").is_file():
        unfinished = "its run has not finished. Run the same case into it again, to go on."
        raise bad("folder", str(folder), unfinished if (path / "state").is_dir() else "is not a result folder.")
    try:
        stored = _Stored(path)
        tables = {name: stored.table(name) for name in TABLES}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, ParseError) as error:
        raise bad("folder", str(folder), f"cannot be read ({error}). Run the same case into it again.") from None
    return Result(stored.summary, stored.times, tables, stored.arrays, lambda: stored.mesh[0])


class _Stored:
    """The files of a folder. A frame is read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._text = path, (path / "summary.json").read_bytes()
        self.summary: Table = json.loads(self._text)
        require_format(self.summary["format"], path / "summary.json")
        if "range" not in self.summary:
            raise bad("folder", str(path), "its first samples all failed, so it holds no statistics.")
        times, self._files = zip(*series(path / "statistics.pvd"))
        self.times = np.array(times)

    def table(self, name: str) -> Columns:
        rows = read_rows(self._path / f"{name}.csv")
        named = isinstance(self.summary["case"]["output"]["probes"], dict)
        kinds: dict[str, type] = {"well": str, "species": str, "probe": str if named else int}
        if name == "quantities":
            kinds = {"sample": int}
        return {
            key: np.array([kinds[key](row[key]) for row in rows]) if key in kinds else column(rows, key)
            for key in (rows[0] if rows else ())
        }

    def _frame(self, index: int) -> Frame:
        summary = self._path / "summary.json"
        if not (summary.exists() and summary.read_bytes() == self._text and self._files[index].exists()):
            raise InputError(f"{self._path} has changed since it was loaded, or lacks a frame. Load it again.")
        return Frame(self._files[index])

    @cached_property
    def mesh(self) -> tuple[Domain, Indices]:
        """The domain, and the place in the files of each of its nodes."""
        points, cells = self._frame(-1).mesh()
        dimension = points.shape[1]
        cell = ("interval", "triangle", "tetrahedron")[dimension - 1]
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))
        domain = Domain(dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), geometry, points.copy()))
        return domain, np.asarray(domain.mesh.geometry.input_global_indices)[domain.vertices]

    def arrays(self, index: int) -> Mapping[str, Array]:
        return {name: values[self.mesh[1]] for name, values in self._frame(index).items()}
