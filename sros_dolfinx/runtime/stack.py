"""Find DOLFINx, or say what to install."""

import functools
import importlib.util
import sys

from .errors import SrosError

_ROUTES = (
    'On Linux x86-64, install the extra "standalone" (in a checkout: pip install ".[standalone]"). '
    "Elsewhere: conda env create -f environment.yml."
)


class _MpiFirst:
    """An import hook: the standalone DOLFINx finds libmpi only after `dolfinx_solver` has loaded it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py", "slepc4py"):
            sys.meta_path.remove(self)
            importlib.import_module("dolfinx_solver")


def preload_mpi() -> None:
    """Make any later `import dolfinx` safe, in whatever order a sorter leaves the imports."""
    if "dolfinx_solver" not in sys.modules and importlib.util.find_spec("dolfinx_solver"):
        sys.meta_path = [_MpiFirst(), *sys.meta_path]


def _start_petsc() -> None:
    """Start PETSc on this rank alone, unless the program has started it already.

    A plain import starts it on all ranks together, and so waits for ever for ranks that do other work.
    """
    from mpi4py import MPI

    if "petsc4py.PETSc" not in sys.modules:
        importlib.import_module("petsc4py").init(comm=MPI.COMM_SELF)


@functools.cache
def require_dolfinx() -> None:
    """Check for DOLFINx 0.11 with real, double-precision PETSc."""
    try:
        _start_petsc()
        dolfinx = importlib.import_module("dolfinx")
        scalar = importlib.import_module("petsc4py.PETSc").ScalarType
    except (ImportError, RuntimeError) as error:
        raise SrosError(f"DOLFINx 0.11 with petsc4py is needed ({error}). {_ROUTES}") from error
    if not dolfinx.__version__.startswith("0.11."):
        raise SrosError(f"DOLFINx 0.11 is needed, and this is {dolfinx.__version__}. {_ROUTES}")
    if scalar.__name__ != "float64":
        raise SrosError(
            f"This DOLFINx is built for {scalar.__name__} scalars, and a real build (float64) is needed. "
            f"In the DOLFINx image, run `source dolfinx-real-mode`. Otherwise make a new environment. {_ROUTES}"
        )
