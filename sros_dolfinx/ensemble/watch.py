"""The frames, probes and wells that a case records."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..engines.trajectory import Watch, spaced_steps
from ..model.case import Case
from ..model.output import Place
from ..model.sites import Well
from ..runtime.arrays import Array, Sparse
from ..runtime.errors import bad, find_name
from ..space.discretisation import Discretisation
from ..space.domain import Domain
from ..space.flow.field import FlowField
from ..space.flow.placement import well_weights
from ..space.realisation import Realisation
from ..space.sources import region_cells

PROBE_TIMES = 512  # this bounds the memory that probes take, whatever the number of steps


def frame_times(case: Case) -> Array:
    """The times of the frames, from 0 to the end."""
    time = case.time
    if case.output.times:
        return np.unique([0.0, *case.output.times, time.end])
    return spaced_steps(case.output.frames, time.steps) / time.steps * time.end


def make_watch(case: Case, domain: Domain, flow: FlowField | None = None) -> Watch:
    """The frames and curves that a case asks for. The rows of `Watch.probes` are its probes, then its wells.

    A screen's nodes count by their shares of its rate in `flow`, or by length if no flow is given.
    """
    _check_places(case, domain)
    places = frame_times(case) / case.time.end * case.time.steps
    frames = np.where(np.abs(places - np.rint(places)) <= 1e-12 * places, np.rint(places), places)
    probes = list(case.output.named_probes.values())
    rows = [probe_rows(domain, "output.probes", probes)] if probes else []
    rows += [well_row(name, well, domain, flow) for name, well in case.wells.items()]
    if not rows:
        return Watch(frames)
    return Watch(frames, spaced_steps(PROBE_TIMES, case.time.steps), sp.vstack(rows, format="csr"))


def in_own_flow(watch: Watch, problem: Discretisation) -> Watch:
    """The watch, with each sample's own weights for the screens of its wells if those may differ."""
    if not (problem.variation.flow and problem.case.wells):
        return watch
    assert watch.probes is not None
    points = watch.probes[: -len(problem.case.wells)]

    def probes_of(sample: Realisation) -> Sparse:
        flow = sample.operators[problem.carrier].flow
        wells = [well_row(name, well, problem.domain, flow) for name, well in sample.case.wells.items()]
        return sp.vstack([points, *wells], format="csr")

    return replace(watch, probes_of=probes_of)


def _check_places(case: Case, domain: Domain) -> None:
    for name, quantity in case.quantities.items():
        if isinstance(quantity.probe, tuple):
            probe_rows(domain, f"quantities.{name}.probe", [quantity.probe])
        elif quantity.boundary is not None:
            find_name(quantity.boundary, domain.boundaries, f"quantities.{name}.boundary", "boundary")
        elif quantity.mass is not None:
            region_cells(domain, f"quantities.{name}.mass", quantity.mass)


def well_row(name: str, well: Well, domain: Domain, flow: FlowField | None) -> Sparse:
    """The row that gives the concentration in a well."""
    if flow:
        nodes, weights = flow.exchanges[f"wells.{name}"].nodes, flow.exchanges[f"wells.{name}"].weights
    else:
        uniform = np.broadcast_to(np.eye(domain.dimension), (len(domain.cells), domain.dimension, domain.dimension))
        nodes, weights = well_weights(domain, f"wells.{name}", well, uniform)
    return sp.csr_array((weights, nodes, [0, len(nodes)]), (1, domain.size))


def probe_rows(domain: Domain, key: str, probes: Sequence[Place]) -> Sparse:
    """The rows that give the concentration at some points."""
    for probe in probes:
        if len(probe) != domain.dimension:
            raise bad(key, list(probe), f"each probe is a list of {domain.dimension} coordinate(s).")
    matrix, inside = domain.locate(np.array(probes))
    if not inside.all():
        probe = probes[int(inside.argmin())]
        nearest = domain.nearest_boundary_point(np.array(probe))
        cause = (
            f"this probe is outside the mesh by {math.dist(probe, nearest):.3g}. Move it inside. "
            f"The nearest point of the mesh is [{', '.join(f'{value:.12g}' for value in nearest)}]."
        )
        raise bad(key, list(probe), cause)
    return matrix
