"""The frames and probes that a case asks for."""

import math

import numpy as np

from ..engines.trajectory import Watch, spaced_steps
from ..model.case import Case
from ..runtime.errors import bad
from ..space.domain import Domain

PROBE_TIMES = 512  # this bounds the memory that probes take, whatever the number of steps


def make_watch(case: Case, domain: Domain) -> Watch:
    """The frames and probes that a case asks for."""
    frames = spaced_steps(case.output.frames, case.time.steps)
    if not case.output.probes:
        return Watch(frames)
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
    return Watch(frames, spaced_steps(PROBE_TIMES, case.time.steps), matrix)
