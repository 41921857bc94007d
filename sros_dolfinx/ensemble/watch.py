"""The frames, probes and wells that a case records."""

import math

import numpy as np
import scipy.sparse as sp

from ..engines.trajectory import Watch, spaced_steps
from ..model.case import Case
from ..model.sites import Well
from ..runtime.arrays import Sparse
from ..runtime.errors import bad
from ..space.domain import Domain
from ..space.flow.field import FlowField
from ..space.flow.placement import well_weights

PROBE_TIMES = 512  # this bounds the memory that probes take, whatever the number of steps


def make_watch(case: Case, domain: Domain, flow: FlowField | None = None) -> Watch:
    """The frames and curves that a case asks for. The rows of `Watch.probes` are its probes, then its wells.

    A screen's nodes count by their shares of its rate in `flow`, or by length if no flow is given.
    """
    frames = spaced_steps(case.output.frames, case.time.steps)
    rows = [_probe_rows(case, domain)] if case.output.probes else []
    rows += [_well_row(name, well, domain, flow) for name, well in case.wells.items()]
    if not rows:
        return Watch(frames)
    return Watch(frames, spaced_steps(PROBE_TIMES, case.time.steps), sp.vstack(rows, format="csr"))


def _well_row(name: str, well: Well, domain: Domain, flow: FlowField | None) -> Sparse:
    uniform = np.broadcast_to(np.eye(domain.dimension), (len(domain.cells), domain.dimension, domain.dimension))
    permeability = uniform if flow is None or flow.permeability is None else flow.permeability
    nodes, weights = well_weights(domain, f"wells.{name}", well, permeability)
    return sp.csr_array((weights, nodes, [0, len(nodes)]), (1, domain.size))


def _probe_rows(case: Case, domain: Domain) -> Sparse:
    for probe in case.output.probes:
        if len(probe) != domain.dimension:
            raise bad("output.probes", list(probe), f"each probe is a list of {domain.dimension} coordinate(s).")
    matrix, inside = domain.locate(np.array(case.output.probes))
    if not inside.all():
        probe = case.output.probes[inside.argmin()]
        nearest = domain.nearest_boundary_point(np.array(probe))
        cause = (
            f"this probe is outside the mesh by {math.dist(probe, nearest):.3g}. Move it inside. "
            f"The nearest point of the mesh is [{', '.join(f'{value:.12g}' for value in nearest)}]."
        )
        raise bad("output.probes", list(probe), cause)
    return matrix
