"""Brownian paths that depend on (seed, sample) alone.

A path is built from coarse to fine. With steps = odd × 2^k, the odd number of increments is drawn first,
and each is then halved k times by a Brownian bridge, with a random stream for each halving. Runs with 64
and with 2048 steps therefore follow the same path, at one normal number per step, holding k arrays.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..runtime.arrays import Array


def increments(
    seed: int, sample: int, size: int, end: float, steps: int, finest: int | None = None, term: int = 0
) -> Iterator[Array]:
    """The increments of `size` independent Brownian motions over equal steps.

    With `finest`, a multiple of `steps`, each is the sum of the increments of that finer path. Each `term`
    of the noise has a path of its own.
    """
    ratio = (finest or steps) // steps
    group = ratio // (ratio & -ratio)  # powers of two need no summing
    count = steps * group
    halvings = (count & -count).bit_length() - 1
    odd = count >> halvings
    first = _stream(seed, sample, 0, term)
    path: Iterator[Array] = (math.sqrt(end / odd) * first.standard_normal(size) for _ in range(odd))
    for level in range(halvings):
        path = _halved(path, _stream(seed, sample, level + 1, term), end / (odd << level))
    return path if group == 1 else (sum(islice(path, group), np.zeros(size)) for _ in range(steps))


def _stream(seed: int, sample: int, level: int, term: int) -> np.random.Generator:
    key = (sample, level, term) if term else (sample, level)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def _halved(path: Iterator[Array], rng: np.random.Generator, dt: float) -> Iterator[Array]:
    for whole in path:
        half = rng.standard_normal(len(whole))
        half *= math.sqrt(dt)
        half += whole
        half *= 0.5
        whole -= half
        yield half
        yield whole
