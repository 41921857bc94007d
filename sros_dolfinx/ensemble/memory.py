"""An estimate of the memory that a case needs, made before it is asked for."""

import math

from ..model.case import Case
from ..runtime.machine import host_memory, require_memory
from ..space.variation import variation_of
from .columns import species_columns
from .sampling import BAND_SAMPLES
from .watch import PROBE_TIMES

_LIBRARIES = 250e6
_LIKELY_STEPS = 1024  # until the count has been chosen
_PER_NODE = (600, 2000, 5000)  # bytes for the mesh, the operators and the solvers, in 1, 2 and 3 dimensions
_PER_BLOCK = (130, 200, 330)  # bytes for each pair of species: the Jacobian, and the blocks of the matrix and its ILU
_MEDIUM = (200, 500, 1600)  # bytes for each lane's own medium and matrices
_TRANSFER = 300  # bytes for the interpolation from the coarser levels
_TERMS = 4  # the moments of all levels and of a batch, with their edges, over those of the finest nodes
_CONSISTENT = (2.0, 2.3, 3.4)  # how many times as much consistent mass takes


def memory_need(case: Case, nodes: float, dimension: int, solvers: int = 1) -> dict[str, float]:
    """Bytes for one rank, under the key that drives each part."""
    batched, noise, output = case.solver.engine == "batched", case.noise, case.output
    solver = (1000 if batched else 700 if case.time.scheme == "sers" else 300) * dimension / 2
    mesh = _PER_NODE[dimension - 1] * (_CONSISTENT[dimension - 1] if case.transport.mass == "consistent" else 1)
    mesh += solver * (solvers - 1 + batched)
    species = max(len(case.species), 1)
    mesh += (species - 1) * (mesh / 2 + _PER_BLOCK[dimension - 1] * (species + 1))
    lanes = 8 if batched else 1
    if variation_of(case).operators:
        mesh += lanes * _MEDIUM[dimension - 1] * (1 + 0.6 * (species - 1))
    steps = case.time.steps or _LIKELY_STEPS
    frames = len(output.times) + 2 if output.times else min(output.frames, steps) + 1
    curves = (min(steps, PROBE_TIMES) + 1) * min(case.ensemble.samples, BAND_SAMPLES)
    counts = [len(column.thresholds) for column in species_columns(case) if column.thresholds]
    peaks = sum(frames * (8 * (lanes + 2) + 16 * count) + 8 * lanes * (count + 3) for count in counts)
    statistics: float = frames * species * 8 * (lanes + 2) + peaks
    if case.ensemble.levels:
        hierarchy = 1 / (1 - 2.0**-dimension)  # the nodes of all levels, over those of the finest
        moments = 5 * species + sum(2 + 4 * count for count in counts)
        mesh, statistics = hierarchy * (mesh + _TRANSFER), hierarchy * statistics + _TERMS * 8 * frames * moments
        curves = (min(steps, PROBE_TIMES) + 1) * (lanes + case.ensemble.levels)
    need = {
        "mesh.file" if case.mesh.file else "mesh.cells": _LIBRARIES + nodes * mesh,
        "output.times" if output.times else "output.frames": nodes * statistics,
        "time.steps": 8.0 * lanes * steps * len(case.quantities),
        "output.probes": 16.0 * curves * species * (len(output.probes) + len(case.wells)),
    }
    if noise:
        modes = noise.modes if noise.covariance == "cosine" else None
        motions = math.prod(map(float, modes)) ** (dimension if len(modes) == 1 else 1) if modes else nodes
        each = 8 * lanes * (3 + math.log2(steps & -steps))
        if noise.covariance == "matern":
            each += (400, 1400, 3500)[dimension - 1]
        elif noise.covariance == "cosine" and (dimension == 1 or not case.mesh.cells):
            each += 16 * 2**dimension + 100 * dimension * nodes / motions  # the non-uniform FFT's grids and weights
        need["noise.modes" if modes else "noise.covariance"] = motions * each
    return need


def require_room(case: Case, nodes: float, dimension: int, ranks: int, solvers: int = 1) -> None:
    """Refuse a case that cannot fit in one process, or on a host with so many ranks."""
    need = memory_need(case, nodes, dimension, solvers)
    key = max(need, key=need.__getitem__)
    table, name = key.split(".")
    value = getattr(getattr(case, table), name)
    setting = f"{key} = {list(value) if isinstance(value, tuple) else value}"
    each = sum(need.values())
    require_memory(each, f"{setting}: a rank with {nodes:,.12g} nodes", f"Reduce {key}.")
    # The libraries are shared and partly paged out, so many ranks on a small problem are never refused.
    total = ranks * (each - _LIBRARIES) + _LIBRARIES
    what = f"{setting}: {ranks} ranks with {nodes:,.12g} nodes each"
    require_memory(total, what, f"Reduce {key}, or run fewer ranks on each host.", limit=host_memory())
