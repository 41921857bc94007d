"""The flow of water: a Darcy solve, or a given velocity. It is steady between the changes of its schedules."""

from functools import partial

from ...model.case import Case
from ...model.parameters import varying_parameters
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from ..fields import Sampler
from ..forms import Forms
from .darcy import Darcy
from .field import FlowField
from .given import given_flow
from .thickness import mesh_thickness

_CACHE_BYTES = 2**27
_BYTES_PER_CELL = 80  # roughly, of one flow


class Flows:
    """The flows of one medium over time, for a case that has a flow table.

    They are kept as far as a fixed memory allows, and the others are solved again when they are needed.

    Attributes:
        changes: The times between 0 and the end, both excluded, at which the flow changes.
    """

    def __init__(self, case: Case, sampler: Sampler, forms: Forms, permeability: Array | None = None) -> None:
        """`permeability` is that of another sample, if it is the same."""
        assert case.flow
        schedules, times = case.flow_schedules().values(), set[float]()
        self._timetables = [sampler.files.timetable(schedule) for schedule in schedules]
        for schedule, timetable in zip(schedules, self._timetables):
            # All the times of a drawn schedule count, so that every sample has the same periods.
            times.update(timetable.times if varying_parameters(schedule) else timetable.changes())
        self.changes = sorted(t for t in times if 0 < t < case.time.end)
        self._count = len({self._setting(t) for t in (0.0, *self.changes)})
        self._room = max(_CACHE_BYTES // (_BYTES_PER_CELL * len(sampler.domain.cells) + 10_000), 2)
        self._solved: dict[tuple[float, ...], FlowField] = {}
        self._new_solver = partial(Darcy, case, case.flow, sampler, forms, permeability)
        self._solver: Darcy | None = None
        self._sample = sampler.sample
        if case.flow.velocity is not None:
            self._solved[()] = given_flow(case.flow, sampler, forms, mesh_thickness(case.mesh, sampler))

    def at(self, t: float) -> FlowField:
        """The flow that holds from t on. Equal settings give the same object while it is kept."""
        setting = self._setting(t)
        if setting not in self._solved:
            if len(self._solved) >= self._room:  # samples ask in the same order, so only the newest gives way
                self._solved.popitem()
            try:
                solver = self._solver or self._new_solver()
                self._solved[setting] = solver.solve(t)
            except InputError as error:
                if not self._sample:
                    raise
                raise InputError(f"{error} This is in the medium that sample {self._sample} draws.") from None
            self._solver = solver if len(self._solved) < self._count else None  # its factorisation is large
        return self._solved[setting]

    def _setting(self, t: float) -> tuple[float, ...]:
        return tuple(timetable.at(t) for timetable in self._timetables)
