"""A case's random fields at the points of a domain, and the warning for a field that is too long for its cells."""

import functools
import zlib
from dataclasses import replace

import numpy as np

from ..model.data import Files
from ..model.random_fields import Gaussian, LogNormal
from ..model.section import per_axis
from ..runtime.arrays import Array
from ..runtime.errors import bad, notice
from .conditioning import condition
from .domain import Domain
from .lattices import find_grids
from .waves import FINEST_SCALE, independent_waves, multiscale_waves, waves_at_scale

_FEWEST_WAVES = 16  # with fewer at the scale of a cell, single waves show as stripes


def draw_field(
    key: str, law: LogNormal | Gaussian, domain: Domain, files: Files, seed: int, sample: int, on_cells: bool
) -> Array:
    """A random field on the cells or the nodes of a domain. With `per_sample` it depends on the seed and the sample."""
    # The key tells two fields apart, so that equal seeds do not tie, say, porosity to permeability.
    stream = (zlib.crc32(key.encode()), *((seed, sample) if law.per_sample else ()))
    rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(law.seed, spawn_key=stream)))
    name = f"{key}.{law._table}"
    lengths = np.array(per_axis(f"{key}.length", law.length, domain.dimension))
    axes = _principal_axes(name, law, domain.dimension)
    variance = law.variance if isinstance(law, Gaussian) else law.log_variance
    if variance:
        metric = axes / lengths
        width = domain.kept(f"cell width of {key}", metric.tobytes(), lambda: _cell_width(domain, metric))
        _warn_of_stripes(name, law, width, domain.dimension)
    waves = (multiscale_waves if law.multiscale else independent_waves)(lengths, law.smoothness, rng)
    waves = replace(waves, vectors=waves.vectors @ axes.T)
    points = domain.midpoints() if on_cells else domain.points
    standard = waves.at(
        points, domain.kept(f"grids of {'cells' if on_cells else 'nodes'}", (), lambda: find_grids(points))
    )
    if law.data:
        boreholes = files.boreholes[law.data]
        drawn = waves.at(boreholes.points, None)
        standard = condition(name, law, boreholes, domain, axes / lengths, on_cells, standard, drawn)
    deviation = np.sqrt(variance) * standard
    if isinstance(law, Gaussian):
        return law.mean + deviation
    with np.errstate(over="ignore"):
        return law.geometric_mean * np.exp(deviation)


def _principal_axes(key: str, law: LogNormal | Gaussian, dimension: int) -> Array:
    """The direction of each correlation length, a column each."""
    if not law.angle or not any(law.angle):
        return np.eye(dimension)
    if dimension == 1 or (dimension == 2 and len(law.angle) > 1):
        fix = "Remove it." if dimension == 1 else "Give one angle, in degrees anticlockwise from x."
        raise bad(f"{key}.angle", list(law.angle), f"the mesh is {dimension}D. {fix}")
    if len(set(law.length)) == 1:
        notice(f"{key}.angle has no effect on the statistics, as the length is the same in every direction.")
    return _rotation(*(*law.angle, 0.0, 0.0)[:3])[:dimension, :dimension]


@functools.lru_cache(maxsize=8)
def _rotation(turn: float, rise: float, roll: float) -> Array:
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("ZYX", [turn, -rise, roll], degrees=True).as_matrix()


def _cell_width(domain: Domain, metric: Array) -> float:
    """The width of a typical cell in correlation lengths, on the axis where that is largest."""
    some = domain.cells[:: len(domain.cells) // 1000 + 1]
    return float(np.median(np.ptp(domain.points[some] @ metric, axis=1).max(axis=1)))


def _warn_of_stripes(key: str, law: LogNormal | Gaussian, width: float, dimension: int) -> None:
    if width > 0.1:  # ten cells are safe at any smoothness
        return
    if law.multiscale is None and waves_at_scale(width, dimension, law.smoothness) < _FEWEST_WAVES:
        notice(
            f"{key}: the correlation length is {1 / width:,.0f} cells. The field has too few short waves for that, so "
            f"it shows {'stripes' if dimension > 1 else 'ripples'} and its variation between cells is wrong. "
            f"Set {key}.multiscale = true, which draws a different field without them."
        )
    elif law.multiscale and width < FINEST_SCALE and law.smoothness <= 1:
        notice(
            f"{key}: the correlation length is {1 / width:,.0f} cells. The field has no waves as short as a cell, "
            f"so it varies too little between cells. Use a length of at most {1 / FINEST_SCALE:,.0f} cells."
        )
