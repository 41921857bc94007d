"""What the pictures of a result folder show. This needs VTK's filters, and no OpenGL."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from ..runtime.arrays import Array


@dataclass(frozen=True)
class Scene:
    """A picture: a mesh coloured by its array "shown", perhaps with lines over it."""

    name: str
    title: str
    mesh: Any
    colours: str = "viridis"
    lines: Any = None


def series(path: Path) -> list[tuple[float, Path]]:
    """The times and files of a PVD series."""
    return [
        (float(item.attrib["timestep"]), path.parent / item.attrib["file"])
        for item in ElementTree.parse(path).iter("DataSet")
    ]


def dimension(mesh: Any) -> int:
    """The dimension of a mesh of simplices."""
    return {3: 1, 5: 2, 10: 3}[int(mesh.celltypes[0])]


def extent(mesh: Any) -> Array:
    """The size of the bounding box."""
    return np.ptp(np.reshape(mesh.bounds, (3, 2)), axis=1)


def stretch(mesh: Any) -> Array:
    """The factor on each axis that makes a thin section or layer readable."""
    sizes = extent(mesh)
    thin = (sizes > 0) & (sizes < sizes.max() / 8)
    return np.where(thin, np.round(sizes.max() / 4 / np.where(thin, sizes, 1)), 1.0)


def _showing(mesh: Any, values: Array, on_cells: bool = False) -> Any:
    copy = mesh.copy(deep=False)
    (copy.cell_data if on_cells else copy.point_data)["shown"] = values
    return copy


def scenes(folder: Path) -> Iterator[Scene]:
    """The pictures of a run, at its end time."""
    if (folder / "flow.vtu").exists():
        yield _flow(pv.read(folder / "flow.vtu"))
    time, file = series(folder / "statistics.pvd")[-1]
    for path in sorted(folder.glob("samples/*.pvd")):
        if (frames := series(path)) and frames[-1][0] == time:
            sample = pv.read(frames[-1][1])
            yield Scene("sample", f"Sample {int(path.stem)} at t = {time:g}", _showing(sample, sample["u"]))
            break
    mesh = pv.read(file)
    yield Scene("mean", f"Mean at t = {time:g}", _showing(mesh, mesh["mean"]))
    yield Scene(
        "standard_deviation",
        f"Standard deviation at t = {time:g}",
        _showing(mesh, np.sqrt(mesh["variance"])),
        "magma",
    )
    for index, name in enumerate([name for name in mesh.point_data if name.startswith("exceedance_")], 1):
        title = f"Probability of u > {name.removeprefix('exceedance_')} at t = {time:g}"
        yield Scene(f"exceedance_{index}", title, _showing(mesh, mesh[name]), "YlOrRd")


def _flow(mesh: Any) -> Scene:
    if "permeability" in mesh.cell_data:
        values = mesh.cell_data["permeability"]
        title, shown = (
            "log10 permeability",
            np.log10(values if values.ndim == 1 else values[:, [0, 4, 8]].max(axis=1)),
        )
    else:
        title, shown = "Darcy speed", np.linalg.norm(mesh.cell_data["velocity"], axis=1)
    lines = _streamlines(mesh) if dimension(mesh) > 1 else None
    return Scene(
        "flow",
        f"Streamlines over {title}" if lines else title,
        _showing(mesh, shown, on_cells=True),
        "coolwarm",
        lines,
    )


def _streamlines(mesh: Any) -> Any:
    """Lines through cells picked in proportion to the water that they carry, so channels get more."""
    velocity = mesh.cell_data["velocity"]
    volumes = np.abs(mesh.compute_cell_sizes()["Area" if dimension(mesh) == 2 else "Volume"])
    carried = np.linalg.norm(velocity, axis=1) * volumes
    if not carried.any():
        return None
    centres = mesh.cell_centers().points
    drift = np.abs(volumes @ velocity)
    order = np.argsort(centres[:, np.argmin(drift[: dimension(mesh)])], kind="stable")
    picked = order[np.searchsorted(np.cumsum(carried[order]), (np.arange(36) + 0.5) / 36 * carried.sum())]
    smooth = mesh.cell_data_to_point_data()
    smooth["velocity"] = smooth["velocity"] / np.abs(velocity).max()
    lines = smooth.streamlines_from_source(
        pv.PolyData(centres[picked]),
        "velocity",
        integration_direction="both",
        max_steps=20_000,
        compute_vorticity=False,
    )
    return lines if lines.n_cells else None
