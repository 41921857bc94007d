"""Draws a folder's pictures: `python -m sros_dolfinx.pictures.render FOLDER pyvista|matplotlib`.

It runs as a process of its own, because VTK can abort where there is no OpenGL.
"""

import sys
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.collections import LineCollection
from matplotlib.image import imsave

from ..runtime.machine import atomic_write
from .charts import draw_probes, new_chart, save
from .scenes import Scene, dimension, extent, scenes, stretch


def _limits(scene: Scene) -> tuple[float, float]:
    values = scene.mesh["shown"]
    low, high = (0.0, 1.0) if scene.name.startswith("exceedance") else (float(values.min()), float(values.max()))
    return (low, high) if high > low else (low, low + (abs(low) or 1.0))


def _title(scene: Scene) -> str:
    return scene.title + "".join(f", {a} stretched {f:g} times" for a, f in zip("xyz", stretch(scene.mesh)) if f > 1)


def with_pyvista(scene: Scene, path: Path) -> None:
    """Draw a 2D mesh from above, or a 3D one as three slices."""
    flat, factors = dimension(scene.mesh) == 2, stretch(scene.mesh)
    mesh = scene.mesh.scale(factors)
    width, height, _ = extent(mesh)
    size = [900, int(np.clip(820 * height / width, 200, 820)) + 190 if flat else 760]
    plotter = pv.Plotter(off_screen=True, window_size=size)
    bar = {"title": "", "position_x": 0.15, "position_y": 20 / size[1], "width": 0.7, "height": 55 / size[1]}
    bar |= {"fmt": "%.3g", "label_font_size": 18, "vertical": False}
    surface = mesh if flat else mesh.slice_orthogonal().combine()
    plotter.add_mesh(
        surface, scalars="shown", cmap=scene.colours, clim=_limits(scene), lighting=False, scalar_bar_args=bar
    )
    if scene.lines:
        lines = scene.lines.scale(factors).translate([0, 0, 1e-3 * width * flat])
        plotter.add_mesh(lines, color="black", line_width=1.6, lighting=False)
    plotter.add_text(_title(scene), position="upper_edge", font_size=12, color="black")
    if flat:
        plotter.enable_parallel_projection()
        plotter.view_xy()
        plotter.camera.parallel_scale = max(height / (size[1] - 190), width / 820) * size[1] / 2
        plotter.camera.SetWindowCenter(0, -40 / size[1])
    else:
        plotter.add_mesh(mesh.outline(), color="black")
        plotter.add_axes(viewport=(0, 0.1, 0.18, 0.28))
        plotter.view_vector((-0.7, -1.0, 0.75))
        plotter.camera.zoom(1.05)
    image = plotter.screenshot(return_img=True)
    plotter.close()
    if image.min() == image.max():
        raise RuntimeError("OpenGL drew nothing")
    with atomic_write(path) as file:
        imsave(file, np.ascontiguousarray(image), format="png")


def with_matplotlib(scene: Scene, path: Path) -> None:
    """Draw a 1D mesh as a curve, a 2D one from above, or the middle horizontal slice of a 3D one."""
    mesh, title = scene.mesh, scene.title
    on_cells = "shown" in mesh.cell_data
    figure, axes = new_chart(4.2 if dimension(mesh) == 1 else 5.2)
    if dimension(mesh) == 1:
        x = (mesh.cell_centers() if on_cells else mesh).points[:, 0]
        axes.plot(np.sort(x), mesh["shown"][np.argsort(x)])
    else:
        factors = stretch(mesh)
        if dimension(mesh) == 3:
            title += f", z = {mesh.center[2]:g}"
            mesh = mesh.slice("z", generate_triangles=True)
            triangles = mesh.regular_faces
        else:
            triangles = mesh.cell_connectivity.reshape(-1, 3)
        style = {"facecolors": mesh["shown"]} if on_cells else {"shading": "gouraud"}
        values = () if on_cells else (mesh["shown"],)
        image = axes.tripcolor(*mesh.points.T[:2], triangles, *values, cmap=scene.colours, clim=_limits(scene), **style)
        if scene.lines:
            paths = [line.points[:, :2] for line in scene.lines.cell]
            axes.add_collection(LineCollection(paths, colors="black", linewidths=0.7))
        figure.colorbar(image, shrink=0.8)
        axes.set(aspect=factors[1] / factors[0], ylabel="y")
        axes.margins(0)
    axes.set(xlabel="x", title=title)
    save(figure, path)


def main(folder: Path, backend: str) -> None:
    """Draw every picture."""
    for scene in scenes(folder):
        draw = with_pyvista if backend == "pyvista" and dimension(scene.mesh) > 1 else with_matplotlib
        draw(scene, folder / "figures" / f"{scene.name}.png")
    if (folder / "probes.csv").exists():
        draw_probes(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
