"""Read every file that a case names."""

import hashlib
from pathlib import Path

from ..model.case import Case
from ..model.data import Files
from ..model.fields import parts
from ..model.stored_fields import GridFile
from ..runtime.errors import InputError
from .grids import read_grid
from .meshes import read_mesh


def read_inputs(case: Case) -> tuple[Files, dict[str, str]]:
    """The files' contents, and for each path a digest of its bytes."""
    mesh, grids, digests = None, {}, {}
    key = "mesh.file"
    try:
        if case.mesh.file:
            mesh, sources = read_mesh(Path(case.mesh.file), case.mesh.tags)
            digests[case.mesh.file] = _digest(sources)
        for table in ("flow", "transport"):
            for name, field in getattr(case, table) or ():
                key = f"{table}.{name}"
                for part in parts(field):
                    if isinstance(part, GridFile) and part not in grids:
                        grids[part] = read_grid(part)
                        digests[part.file] = _digest([Path(part.file), *grids[part].sources])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return Files(mesh, grids), digests


def _digest(paths: list[Path]) -> str:
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]
