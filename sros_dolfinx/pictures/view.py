"""`sros view`: a result folder in a PyVista window."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..runtime.arrays import Array
from ..runtime.errors import InputError, SrosError, bad, find_name
from ..runtime.launcher import child_environment
from .stored import series


def _extent(mesh: pv.DataSet) -> Array:
    return np.ptp(np.reshape(mesh.bounds, (3, 2)), axis=1)


def _stretch(mesh: pv.DataSet) -> Array:
    """The factor on each axis that makes a thin section or layer readable."""
    sizes = _extent(mesh)
    thin = (sizes > 0) & (sizes < sizes.max() / 8)
    return np.where(thin, np.round(sizes.max() / 4 / np.where(thin, sizes, 1)), 1.0)


class Viewer:
    """One array of a time series, with a slider for time and, in 3D, one for each slice."""

    def __init__(self, path: Path, array: str | None, off_screen: bool) -> None:
        self._times, self._files = zip(*series(path))
        self._mesh = mesh = pv.read(self._files[-1])
        self.array = find_name(array or next(iter(mesh.point_data)), mesh.point_data, "--array", "array")
        self._frames = np.array([pv.read(file)[self.array] for file in self._files])
        finite = self._frames[np.isfinite(self._frames)]  # an arrival time is missing where nothing arrives
        self._limits = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        self._dimension, self._cuts = mesh.get_cell(0).dimension, list(mesh.center)
        self.plotter = plotter = pv.Plotter(off_screen=off_screen, title=f"sros view {path}")
        self.frame = len(self._times) - 1
        self._draw()
        if self._dimension > 1:
            plotter.set_scale(*_stretch(mesh))
        if self._dimension == 3:
            plotter.add_mesh(mesh.outline(), color="black")
            plotter.add_axes()
            plotter.view_vector((-0.7, -1.0, 0.75))
            for axis, (low, high) in enumerate(np.reshape(mesh.bounds, (3, 2))):
                margin, left = 1e-4 * (high - low), 0.24 + 0.26 * axis
                ends = (low + margin, high - margin), self._cuts[axis], "xyz"[axis]
                self._slider(lambda value, axis=axis: self.cut(axis, value), *ends, (left, 0.08), (left + 0.2, 0.08))
        else:
            plotter.view_xy()
            plotter.enable_image_style()
        plotter.camera.zoom(0.9)
        self._slider(self.show_time, (0, self._times[-1]), self._times[-1], "time", (0.25, 0.93), (0.75, 0.93))

    def _slider(self, callback: Any, span: Any, value: float, title: str, start: Any, end: Any) -> None:
        style = {
            "style": "modern",
            "title_height": 0.022,
            "slider_width": 0.02,
            "tube_width": 0.02,
            "fmt": "%.4g",
        }
        self.plotter.add_slider_widget(
            lambda position: callback(position),
            span,
            value=value,
            title=title,
            pointa=start,
            pointb=end,
            interaction_event="always",
            **style,
        )

    def show_time(self, time: float) -> None:
        """Show the frame nearest a time."""
        self.frame = int(np.abs(np.subtract(self._times, time)).argmin())
        self._draw()

    def cut(self, axis: int, position: float) -> None:
        """Move a slice."""
        self._cuts[axis] = position
        self._draw()

    def _draw(self) -> None:
        mesh = self._mesh
        mesh[self.array] = self._frames[self.frame]
        if self._dimension == 3:
            mesh = mesh.slice_orthogonal(**dict(zip("xyz", self._cuts))).combine()
        elif self._dimension == 1:
            height = 0.5 * _extent(mesh)[0] / (self._limits[1] - self._limits[0] or 1.0)
            mesh = mesh.warp_by_scalar(self.array, factor=height, normal=(0, 1, 0))
        bar = {"vertical": True, "position_x": 0.88, "position_y": 0.25, "fmt": "%.3g"}
        style = {
            "clim": self._limits,
            "lighting": False,
            "line_width": 4,
            "reset_camera": False,
            "scalar_bar_args": bar,
        }
        self.plotter.add_mesh(mesh, scalars=self.array, name="field", **style)
        self.plotter.add_text(f"t = {self._times[self.frame]:g}", font_size=11, name="time")


def can_render() -> bool:
    """Whether VTK draws here. It is tried in a process of its own, which it may abort."""
    trial = "import pyvista as pv; p = pv.Plotter(off_screen=True); p.add_mesh(pv.Cube()); p.screenshot()"
    return subprocess.run([sys.executable, "-c", trial], env=child_environment(), capture_output=True).returncode == 0


def view(folder: Path, array: str | None, sample: int | None, screenshot: Path | None) -> None:
    """Open the window, or save what it would first show."""
    path = folder / ("statistics.pvd" if sample is None else f"samples/{sample:06d}.pvd")
    if not path.is_file():
        kept = "" if sample is None else f" `sros run --sample {sample}` writes this path."
        raise InputError(f"{path} does not exist. Give the folder of a finished run.{kept}")
    if screenshot and (screenshot.suffix.lower() != ".png" or not os.access(screenshot.parent, os.W_OK)):
        raise bad("--screenshot", str(screenshot), "must be a .png file in a folder that can be written.")
    display = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not display and not (screenshot and can_render()):
        raise SrosError(
            f"There is no {'OpenGL' if screenshot else 'display'}. Look in {folder / 'figures'}, "
            "or copy the folder to a desktop with ParaView."
        )
    Viewer(path, array, off_screen=screenshot is not None).plotter.show(screenshot=screenshot or False)
