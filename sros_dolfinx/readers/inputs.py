"""Read every file that a case names."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from ..model.case import Case
from ..model.data import Files
from ..model.mesh_file import SHAPES, MeshFile
from ..model.schedule import Schedule
from ..model.stored_fields import BoreholeFile, GridFile
from ..runtime.errors import InputError
from .boreholes import read_boreholes
from .grids import read_grid
from .meshes import read_mesh
from .schedules import read_schedule
from .stacks import read_realisation, require_files


def read_inputs(case: Case) -> tuple[Files, dict[str, str]]:
    """The files' contents, and for each path a digest of its bytes. Of a stack, only sample 0 is read."""
    mesh, grids, schedules, boreholes, digests = None, {}, {}, {}, {}
    key = "mesh.file"
    try:
        if case.mesh.file:
            mesh, sources = read_mesh(Path(case.mesh.file), case.mesh.tags)
            digests[case.mesh.file] = _digest(sources)
        for key, grid in case.find(GridFile):
            if grid not in grids:
                if grid.is_stack:
                    require_files(grid, case.ensemble.samples)
                first = grid.of_sample(0)
                if key == "flow.recharge":
                    _refuse_schedule(first)
                grids[grid] = read_grid(first)
                included = (path for spec, read in grids.items() if spec.file == grid.file for path in read.sources)
                digests[grid.file] = _digest([Path(first.file), *dict.fromkeys(included)])
        for key, table in case.find(BoreholeFile):  # noqa: B007
            boreholes[table] = read_boreholes(table, _dimension(case, mesh))
            digests.setdefault(table.file, _digest([Path(table.file)]))
        for key, schedule in case.find(Schedule):  # noqa: B007  (the key names an error)
            if schedule.file and schedule not in schedules:
                schedules[schedule] = read_schedule(schedule)
                digests[schedule.file] = _digest([Path(schedule.file)])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return Files(mesh, grids, schedules, boreholes), digests


def stack_digests(key: str, stack: GridFile, samples: int) -> Iterator[str]:
    """A digest for each sample of a stack. Each file is read, to find those that it includes and any damage."""
    first = read_grid(stack.of_sample(0))
    for sample in range(samples):
        grid = read_realisation(key, stack, sample, first)
        yield _digest([Path(stack.of_sample(sample).file), *grid.sources])


def _dimension(case: Case, mesh: MeshFile | None) -> int:
    if mesh:
        return max((SHAPES[block.shape][0] for block in mesh.blocks if len(block.nodes)), default=0)
    return len(case.mesh.cells) if case.mesh.cells else int(case.mesh.dolfinx.topology.dim)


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
