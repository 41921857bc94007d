"""The flow of water: a Darcy solve, or a given velocity. It is steady between the changes of its schedules."""

from functools import partial

from ...model.case import Case
from ...model.data import Files
from ..fields import Sampler
from ..forms import Forms
from .darcy import Darcy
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
        self._timetables = [sampler.files.timetable(schedule) for schedule in case.flow_schedules().values()]
        self._unsolved = {self._setting(t) for t in (0.0, *flow_changes(case, sampler.files))}
        self._solved: dict[tuple[float, ...], FlowField] = {}
        self._new_solver = partial(Darcy, case, case.flow, sampler, forms)
        self._solver: Darcy | None = None
        if case.flow.velocity is not None:
            self._solved[()] = given_flow(case.flow, sampler, mesh_thickness(case.mesh, sampler))

    def at(self, t: float) -> FlowField:
        """The flow that holds from t on. Equal settings give the same object."""
        setting = self._setting(t)
        if setting not in self._solved:
            solver = self._solver or self._new_solver()
            self._solved[setting] = solver.solve(t)
            self._unsolved.discard(setting)
            self._solver = solver if self._unsolved else None  # its factorisation is large
        return self._solved[setting]

    def _setting(self, t: float) -> tuple[float, ...]:
        return tuple(timetable.at(t) for timetable in self._timetables)
