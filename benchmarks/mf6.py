"""One sample of a slug in a random aquifer, solved by MODFLOW 6 as quickly as we can make it go.

- Each cell has the geometric mean of the conductivities that the same sample gives our triangles or tetrahedra there.
- Conductivities are averaged between cells by the logarithmic mean, which on these fields has less error than the
  default harmonic mean.
- General heads half a cell away hold the heads on the two faces. The water that enters is clean.
- The flow is solved once, and the transport model reads it through FMI.
- Advection is central, and dispersion uses XT3D.
- The equations are linear, so each step takes one outer iteration. The linear solvers' tolerances are loose: they
  change the solution by less than 1e-3 of its size. Most of the time goes on XT3D's terms.
- Input arrays are binary and go unchecked. Only the case's frames are written.
- The time is the CPU time of the two mf6 processes. Drawing the field and writing the input are not counted.
"""

import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import flopy
import numpy as np
from flopy import mf6

import sros_dolfinx as sros
from sros_dolfinx.model.data import Files
from sros_dolfinx.model.expressions.functions import SpaceTime
from sros_dolfinx.runtime.arrays import Array, padded
from sros_dolfinx.space.fields import Sampler
from sros_dolfinx.space.meshes import make_domain

EXECUTABLE = shutil.which(os.environ.get("MF6", "mf6"))
FLOW_SOLVER = {"linear_acceleration": "cg", "relaxation_factor": 0.99, "inner_dvclose": 1e-5, "rcloserecord": 1e-4}
TRANSPORT_SOLVER = {"linear_acceleration": "bicgstab", "inner_dvclose": 1e-3, "rcloserecord": 1e-3}


def solve(case: sros.Case, sample: int, xt3d: bool = True) -> tuple[Array, float]:
    """The final concentration in each cell, indexed by x, y and z, and the CPU seconds.

    The case is `everyday`, or one that differs from it in its box, its numbers and its initial state.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_flow(folder / "flow", case, conductivity(case, sample))
        _write_transport(folder / "transport", case, xt3d)
        seconds = _execute(folder / "flow") + _execute(folder / "transport")
        with flopy.utils.HeadFile(folder / "transport" / "final.ucn", text="concentration") as frames:
            layers = frames.get_data()
    return layers[::-1, ::-1].T.reshape(case.mesh.cells), seconds


def conductivity(case: sros.Case, sample: int) -> Array:
    """A sample's conductivity in each cell of the box, indexed by x, y and z."""
    domain, cells = make_domain(case.mesh, None), case.mesh.cells
    values = Sampler(domain, Files(), case.ensemble.seed, sample).on_cells("flow.permeability", case.flow.permeability)
    boxes = np.ravel_multi_index(tuple((domain.midpoints() / case.mesh.size * cells).astype(int).T), cells)
    return np.exp(np.bincount(boxes, np.log(values)) / np.bincount(boxes)).reshape(cells)


def centres(case: sros.Case) -> Array:
    """The centre of each cell of the box, a row each, with the last axis fastest."""
    cells = case.mesh.cells
    return (np.indices(cells).reshape(len(cells), -1).T + 0.5) * case.mesh.size / cells


def _execute(folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([EXECUTABLE], cwd=folder, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode or "Normal termination" not in done.stdout:
        raise RuntimeError(f"MODFLOW 6 failed:\n{done.stdout[-2000:]}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _layers(values: Array) -> Array:
    """From x, y and z to MODFLOW's layers from the top, rows from the north, and columns."""
    return np.atleast_3d(values).T[::-1, ::-1]


def _binary(name: str, values: Array) -> dict[str, object]:
    return {"filename": f"{name}.bin", "binary": True, "factor": 1.0, "data": np.ascontiguousarray(_layers(values))}


def _widths(case: sros.Case) -> list[float]:
    """A cell's sides. A map is one layer of thickness 1."""
    return [*np.divide(case.mesh.size, case.mesh.cells), 1.0][:3]


def _grid(case: sros.Case) -> dict[str, object]:
    """The aquifer lies below every head, so that it is confined."""
    (columns, rows, layers), (dx, dy, dz) = [*case.mesh.cells, 1][:3], _widths(case)
    bottoms = -1 - dz * np.arange(1, layers + 1)
    shape = {"nlay": layers, "nrow": rows, "ncol": columns}
    return shape | {"delr": dx, "delc": dy, "top": -1.0, "botm": bottoms.tolist(), "nogrb": True}


def _simulation(folder: Path, end: float, steps: int, solver: dict[str, object]) -> mf6.MFSimulation:
    simulation = mf6.MFSimulation(sim_ws=folder, nocheck=True, verbosity_level=0)
    mf6.ModflowTdis(simulation, perioddata=[(end, steps, 1.0)])
    mf6.ModflowIms(simulation, print_option="none", outer_maximum=1, outer_dvclose=1e9, inner_maximum=2000, **solver)
    return simulation


def _write_flow(folder: Path, case: sros.Case, conductivities: Array) -> None:
    simulation = _simulation(folder, case.time.end, 1, FLOW_SOLVER)
    model = mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
    mf6.ModflowGwfdis(model, **_grid(case))
    for_transport = {"save_specific_discharge": True, "save_saturation": True}
    mf6.ModflowGwfnpf(model, k=_binary("k", conductivities), alternative_cell_averaging="logarithmic", **for_transport)
    heads, columns = [case.flow.pressure[side] for side in ("xmin", "xmax")], len(conductivities)
    slope = np.interp(np.arange(columns) + 0.5, [0, columns], heads)
    mf6.ModflowGwfic(model, strt=_binary("head", np.broadcast_to(slope, conductivities.T.shape).T))
    dx, dy, dz = _widths(case)
    conductances = _layers(conductivities) * dy * dz / (dx / 2)
    faces = [
        ((*place, column), head, conductance)
        for column, head in zip((0, columns - 1), heads)
        for place, conductance in np.ndenumerate(conductances[:, :, column])
    ]
    mf6.ModflowGwfghb(model, stress_period_data=faces)
    saved = [("head", "all"), ("budget", "all")]
    mf6.ModflowGwfoc(model, head_filerecord="flow.hds", budget_filerecord="flow.bud", saverecord=saved)
    simulation.write_simulation(silent=True)


def _write_transport(folder: Path, case: sros.Case, xt3d: bool) -> None:
    transport, steps = case.transport, case.time.steps
    simulation = _simulation(folder, case.time.end, steps, TRANSPORT_SOLVER)
    model = mf6.ModflowGwt(simulation, modelname="transport")
    mf6.ModflowGwtdis(model, **_grid(case))
    mf6.ModflowGwtfmi(model, packagedata=[("gwfhead", "../flow/flow.hds"), ("gwfbudget", "../flow/flow.bud")])
    initial = SpaceTime("transport.initial", transport.initial)(padded(centres(case)).T)
    mf6.ModflowGwtic(model, strt=_binary("initial", initial.reshape(case.mesh.cells)))
    mf6.ModflowGwtadv(model, scheme="central")
    mf6.ModflowGwtdsp(model, alh=transport.dispersivity[0], ath1=transport.dispersivity[1], xt3d_off=not xt3d)
    decay = float(transport.reaction.removesuffix("*u"))
    mf6.ModflowGwtmst(model, porosity=transport.porosity, first_order_decay=True, decay=decay)
    mf6.ModflowGwtssm(model)
    frames = np.unique(np.ceil(np.linspace(0, steps, case.output.frames + 1)[1:]).astype(int)).tolist()
    mf6.ModflowGwtoc(model, concentration_filerecord="final.ucn", saverecord=[("concentration", "steps", *frames)])
    simulation.write_simulation(silent=True)
