"""Stationary Gaussian fields by the randomisation method: a sum of plane waves with random wave vectors.

A seed gives one function of position, so a field is the same on every mesh. Over seeds, its covariance is
exactly the Matérn one, whose spectral density is Student's t with 2ν degrees of freedom.
"""

import zlib

import numpy as np

from ..model.random_fields import Gaussian, LogNormal
from ..model.section import per_axis
from ..runtime.arrays import Array, lattice
from .domain import Domain

WAVES = 1024


def draw_field(key: str, law: LogNormal | Gaussian, domain: Domain, points: Array, seed: int, sample: int) -> Array:
    """A random field at some points of a domain. With `per_sample` it depends on the ensemble's seed and sample."""
    # The key tells two fields apart, so that equal seeds do not tie, say, porosity to permeability.
    stream = (zlib.crc32(key.encode()), *((seed, sample) if law.per_sample else ()))
    rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(law.seed, spawn_key=stream)))
    lengths = np.array(per_axis(f"{key}.length", law.length, domain.dimension))
    normal = gaussian_field(points, lengths, law.smoothness, rng)
    if isinstance(law, Gaussian):
        return law.mean + np.sqrt(law.variance) * normal
    with np.errstate(over="ignore"):
        return law.geometric_mean * np.exp(np.sqrt(law.log_variance) * normal)


def gaussian_field(points: Array, lengths: Array, smoothness: float, rng: np.random.Generator) -> Array:
    """One realisation with mean 0 and variance 1, at the given points."""
    spread = np.sqrt(2 * smoothness / np.maximum(rng.chisquare(2 * smoothness, WAVES), 1e-20))
    waves = rng.standard_normal((WAVES, points.shape[1])) * spread[:, None] / lengths
    amplitudes = rng.standard_normal((WAVES, 2)) @ [1, 1j] / np.sqrt(WAVES)
    grid = lattice(points) if points.shape[1] > 1 else None
    if grid is None or max(map(len, grid[0])) > 20_000:
        size, phase = np.abs(amplitudes), np.angle(amplitudes)
        chunks = np.array_split(points, len(points) // 1024 + 1)
        return np.concatenate([np.cos(chunk @ waves.T + phase) @ size for chunk in chunks])
    # On a tensor grid the waves factor by axis, and the sum is a matrix product.
    axes, index = grid
    x, y, *z = (np.exp(1j * np.outer(axis, wave)) for axis, wave in zip(axes, waves.T))
    layers = [((y * factor) @ x.T).real for factor in (amplitudes * z[0] if z else [amplitudes])]
    return np.ravel(layers)[index]
