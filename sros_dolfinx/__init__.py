"""Stochastic reaction, advection and diffusion in porous media, on FEniCSx.

Describe a problem as a `Case`, then call `run` for an ensemble or `converge` for a convergence study.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .runtime.errors import InputError, SimulationError, SrosError, Stopped
from .runtime.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from .commands.api import converge, run
    from .commands.check import check
    from .commands.converge import Study
    from .commands.load import load
    from .commands.result import Result
    from .model.boundary import Dirichlet, Flux, Inflow, Robin
    from .model.case import Case
    from .model.controls import Ensemble, Solver, Time
    from .model.fields import Regions
    from .model.flow import Flow
    from .model.mesh import Mesh
    from .model.noise import Noise
    from .model.output import Output
    from .model.quantities import Quantity
    from .model.random_fields import Gaussian, LogNormal
    from .model.schedule import Schedule
    from .model.sites import River, Source, Well
    from .model.species import Reaction, Species
    from .model.stored_fields import GridFile, MeshArray
    from .model.transport import Transport
    from .readers.casefile import example, load_case
    from .runtime.job import command_line
    from .schemes.scheme import Scheme

__all__ = [
    "Case", "Dirichlet", "Ensemble", "Flow", "Flux", "Gaussian", "GridFile", "Inflow", "InputError", "LogNormal",
    "Mesh", "MeshArray", "Noise", "Output", "Quantity", "Reaction", "Regions", "Result", "River", "Robin", "Schedule",
    "Scheme", "SimulationError", "Solver", "Source", "Species", "SrosError", "Stopped", "Study", "Time", "Transport",
    "Well", "check", "command_line", "converge", "example", "load", "load_case", "run",
]  # fmt: skip

# Imported on first use, so that `sros --help` and `sros view` start neither DOLFINx nor MPI.
_HOMES = {
    "commands.api": "converge run",
    "commands.check": "check",
    "commands.converge": "Study",
    "commands.load": "load",
    "commands.result": "Result",
    "model.boundary": "Dirichlet Flux Inflow Robin",
    "model.case": "Case",
    "model.controls": "Ensemble Solver Time",
    "model.fields": "Regions",
    "model.flow": "Flow",
    "model.mesh": "Mesh",
    "model.noise": "Noise",
    "model.output": "Output",
    "model.quantities": "Quantity",
    "model.random_fields": "Gaussian LogNormal",
    "model.schedule": "Schedule",
    "model.sites": "River Source Well",
    "model.species": "Reaction Species",
    "model.stored_fields": "GridFile MeshArray",
    "model.transport": "Transport",
    "readers.casefile": "example load_case",
    "runtime.job": "command_line",
    "schemes.scheme": "Scheme",
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _prepare_process() -> None:
    from .runtime.job import install_excepthook
    from .runtime.stack import preload_mpi

    preload_mpi()
    install_excepthook()


_prepare_process()
