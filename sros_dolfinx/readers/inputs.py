"""Read every file that a case names."""

import hashlib
from pathlib import Path

from ..model.case import Case
from ..model.data import Files
from ..model.schedule import Schedule
from ..model.stored_fields import GridFile
from ..runtime.errors import InputError
from .grids import read_grid
from .meshes import read_mesh
from .schedules import read_schedule


def read_inputs(case: Case) -> tuple[Files, dict[str, str]]:
    """The files' contents, and for each path a digest of its bytes."""
    mesh, grids, schedules, digests = None, {}, {}, {}
    key = "mesh.file"
    try:
        if case.mesh.file:
            mesh, sources = read_mesh(Path(case.mesh.file), case.mesh.tags)
            digests[case.mesh.file] = _digest(sources)
        for key, grid in case.find(GridFile):
            if grid not in grids:
                if key == "flow.recharge":
                    _refuse_schedule(grid)
                grids[grid] = read_grid(grid)
                included = (path for spec, read in grids.items() if spec.file == grid.file for path in read.sources)
                digests[grid.file] = _digest([Path(grid.file), *dict.fromkeys(included)])
        for key, schedule in case.find(Schedule):  # noqa: B007  (the key names an error)
            if schedule.file and schedule not in schedules:
                schedules[schedule] = read_schedule(schedule)
                digests[schedule.file] = _digest([Path(schedule.file)])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return Files(mesh, grids, schedules), digests


def _refuse_schedule(grid: GridFile) -> None:
    """Recharge may vary in space or in time, and a table of times must not be taken for a grid."""
    if grid.shape:
        return
    try:
        read_schedule(Schedule(file=grid.file, column=grid.column, decimal=grid.decimal))
    except InputError:
        return
    raise InputError(
        f'{grid.file} may be a schedule or a grid. Add time_column = "time" for a schedule, or shape for a grid.'
    )


def _digest(paths: list[Path]) -> str:
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]
