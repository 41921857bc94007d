"""The contents of input files, once read."""

from dataclasses import dataclass, field

from .grid import Grid
from .mesh_file import MeshFile
from .stored_fields import GridFile


@dataclass(frozen=True)
class Files:
    """What the files of a case hold."""

    mesh: MeshFile | None = None
    grids: dict[GridFile, Grid] = field(default_factory=dict)
