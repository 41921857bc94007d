"""A case's random fields at the points of a domain, and the warning for a field that is too long for its cells."""

import zlib

import numpy as np

from ..model.random_fields import Gaussian, LogNormal
from ..model.section import per_axis
from ..runtime.arrays import Array
from ..runtime.errors import notice
from .domain import Domain
from .waves import FINEST_SCALE, independent_waves, multiscale_waves, waves_at_scale

_FEWEST_WAVES = 16  # with fewer at the scale of a cell, single waves show as stripes


def draw_field(key: str, law: LogNormal | Gaussian, domain: Domain, points: Array, seed: int, sample: int) -> Array:
    """A random field at some points of a domain. With `per_sample` it depends on the ensemble's seed and sample."""
    # The key tells two fields apart, so that equal seeds do not tie, say, porosity to permeability.
    stream = (zlib.crc32(key.encode()), *((seed, sample) if law.per_sample else ()))
    rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(law.seed, spawn_key=stream)))
    lengths = np.array(per_axis(f"{key}.length", law.length, domain.dimension))
    variance = law.variance if isinstance(law, Gaussian) else law.log_variance
    if variance:
        _warn_of_stripes(f"{key}.{law._table}", law, _cell_width(domain, lengths), domain.dimension)
    waves = (multiscale_waves if law.multiscale else independent_waves)(lengths, law.smoothness, rng)
    deviation = np.sqrt(variance) * waves(points)
    if isinstance(law, Gaussian):
        return law.mean + deviation
    with np.errstate(over="ignore"):
        return law.geometric_mean * np.exp(deviation)


def _cell_width(domain: Domain, lengths: Array) -> float:
    """The width of a typical cell in correlation lengths, on the axis where that is largest."""
    some = domain.cells[:: len(domain.cells) // 1000 + 1]
    return float(np.median((np.ptp(domain.points[some], axis=1) / lengths).max(axis=1)))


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
