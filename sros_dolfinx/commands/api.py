"""`run` and `converge` as Python users call them: on the ranks that are running, or on ranks of their own."""

import io
import pickle
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..model.case import Case
from ..model.controls import SchemeChoice
from ..readers.meshes import read_mesh
from ..runtime.errors import collect_notices
from ..space.domain import Domain
from ..space.meshes import make_domain, restrict
from ..studies.design import Exact
from .converge import Study
from .converge import converge as converge_here
from .ranks import on_ranks, wants_ranks
from .result import Result
from .run import run as run_here
from .session import Location, as_case

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def run(
    case: Case | Location,
    out: Location | None = None,
    *,
    overwrite: bool = False,
    sample: int | None = None,
    ranks: int | None = None,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
) -> Result:
    """Run a case's ensemble. Under `mpirun`, call it on every rank.

    Args:
        case: A case, or the path of a case file.
        out: The result folder. Samples that it holds are not run again. With none, nothing is written.
        overwrite: Replace the results in `out`.
        sample: Run this one sample alone, and leave the folder's ensemble as it is.
        ranks: Start this many processes on this machine to share the samples, in place of `mpirun`.
        comm: The running ranks that share the samples. The default is `MPI.COMM_WORLD`.
        quiet: Print warnings only.

    Raises:
        InputError: The case, a file or the folder is wrong.
        SimulationError: The first samples all failed.
        Stopped: SIGTERM or Ctrl-C came.
    """
    case = as_case(case)
    work = partial(run_here, case, out, overwrite=overwrite, sample=sample, comm=comm, quiet=quiet)
    return _do(work, case, ranks, comm)


def converge(
    case: Case | Location,
    out: Location | None = None,
    *,
    steps: Sequence[int] | None = None,
    cells: Sequence[int] | None = None,
    reference: int | None = None,
    exact: Exact | None = None,
    schemes: Sequence[SchemeChoice] | None = None,
    overwrite: bool = False,
    ranks: int | None = None,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
) -> Study:
    """Measure the RMS L² error at the end time, with all levels and schemes on the same Brownian paths.

    Args:
        case: A case, or the path of a case file.
        out: The result folder, from which a study resumes. With none, nothing is written.
        steps: The step counts of a study in time.
        cells: The cell counts along x of a study in space.
        reference: The count of the reference solution. Every level must divide it.
        exact: Instead of a reference: an expression in x, y, z, t and W, or a callable of (x, t, W).
            With species, a dict of one for each.
        schemes: Names or `Scheme` subclasses. The default is the case's.
        overwrite: Replace the results in `out`.
        ranks: Start this many processes on this machine to share the samples, in place of `mpirun`.
        comm: The running ranks that share the samples. The default is `MPI.COMM_WORLD`.
        quiet: Print warnings only.
    """
    case = as_case(case)
    study = partial(converge_here, case, out, steps=steps, cells=cells, reference=reference, exact=exact)
    return _do(partial(study, schemes=schemes, overwrite=overwrite, comm=comm, quiet=quiet), case, ranks, comm)


def _do[T](work: Callable[[], T], case: Case, ranks: int | None, comm: "Intracomm | None") -> T:
    if not wants_ranks(ranks, comm):
        return work()
    assert ranks
    return _unpacked(on_ranks(ranks, partial(_packed, work)), case)


def _packed(work: Callable[[], object]) -> bytes:
    """The pickled result of some work. A domain cannot be pickled, so the cells that it keeps stand for it."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: object) -> bytes | None:
            if not isinstance(value, Domain):
                return None
            return value.whole[1].astype(np.int64).tobytes() if value.whole else b""

    Packer(file := io.BytesIO()).dump(work())
    return file.getvalue()


def _unpacked[T](packed: bytes, case: Case) -> T:  # type: ignore[type-var]
    @cache
    def domain(kept: bytes) -> Domain:
        mesh = case.mesh
        with collect_notices():  # they are dropped, since the ranks have given them
            whole = make_domain(mesh, read_mesh(Path(mesh.file), mesh.tags)[0] if mesh.file else None)
            return restrict(whole, np.isin(range(len(whole.cells)), np.frombuffer(kept, np.int64))) if kept else whole

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, kept: bytes) -> Domain:
            return domain(kept)

    return Unpacker(io.BytesIO(packed)).load()
