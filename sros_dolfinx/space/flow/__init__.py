"""The flow of water: a Darcy solve, or a given velocity. It is steady between the changes of its schedules."""

import numpy as np

from ...model.case import Case
from ...model.data import Files
from ...model.flow import Flow
from ..fields import Sampler
from ..forms import Forms
from .darcy import darcy_flow
from .field import FlowField
from .given import given_flow
from .thickness import mesh_thickness


def flow_changes(case: Case, files: Files) -> list[float]:
    """The times between 0 and the end, both excluded, at which the flow changes."""
    timetables = map(files.timetable, case.flow_schedules().values())
    return sorted({t for timetable in timetables for t in timetable.changes(case.time.end)})


class Flows:
    """The flows of one medium over time, for a case that has a flow table."""

    def __init__(self, case: Case, sampler: Sampler, forms: Forms) -> None:
        assert case.flow
        if case.flow.velocity is None:
            self._flow = darcy_flow(case.flow, sampler, forms)
        else:
            self._flow = given_flow(case.flow, sampler, mesh_thickness(case.mesh, sampler))

    def at(self, t: float) -> FlowField:
        """The flow that holds from t on. Equal settings give the same object."""
        return self._flow


def solve_flow(flow: Flow, sampler: Sampler, forms: Forms) -> FlowField:
    """The flow of a case with no thickness, wells, rivers or schedules."""
    if flow.velocity is None:
        return darcy_flow(flow, sampler, forms)
    return given_flow(flow, sampler, np.ones(len(sampler.domain.cells)))
