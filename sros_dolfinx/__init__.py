"""Stochastic reaction, advection and diffusion in porous media, on FEniCSx.

Describe a problem as a `Case`, then call `run` for an ensemble or `converge` for a convergence study.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, SimulationError, SrosError, Stopped

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .commands.check import check
    from .commands.converge import Study, converge
    from .commands.run import Result, run
    from .ensemble.job import command_line
    from .io.casefile import example, load_case
    from .model.boundary import Dirichlet, Flux, Robin
    from .model.case import Case, Ensemble, Flow, Mesh, Noise, Output, Solver, Time, Transport
    from .model.fields import Gaussian, GridFile, LogNormal, MeshArray, Regions
    from .stepping.scheme import Scheme

__all__ = [
    "Case", "Dirichlet", "Ensemble", "Flow", "Flux", "Gaussian", "GridFile", "InputError", "LogNormal",
    "Mesh", "MeshArray", "Noise", "Output", "Regions", "Result", "Robin", "Scheme", "SimulationError",
    "Solver", "SrosError", "Stopped", "Study", "Time", "Transport", "check", "command_line", "converge",
    "example", "load_case", "run",
]  # fmt: skip

# Imported on first use, so that `sros --help` and `sros view` start neither DOLFINx nor MPI.
_HOMES = {
    "commands.check": "check",
    "commands.converge": "Study converge",
    "commands.run": "Result run",
    "ensemble.job": "command_line",
    "io.casefile": "example load_case",
    "model.boundary": "Dirichlet Flux Robin",
    "model.case": "Case Ensemble Flow Mesh Noise Output Solver Time Transport",
    "model.fields": "Gaussian GridFile LogNormal MeshArray Regions",
    "stepping.scheme": "Scheme",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _prepare_process() -> None:
    from .launcher import install_excepthook
    from .stack import preload_mpi

    preload_mpi()
    install_excepthook()


_prepare_process()
