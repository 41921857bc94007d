"""The contents of input files, once read."""

from dataclasses import dataclass, field

from .grid import Grid
from .mesh_file import MeshFile
from .schedule import Schedule, Timetable
from .stored_fields import GridFile


@dataclass(frozen=True)
class Files:
    """What the files of a case hold."""

    mesh: MeshFile | None = None
    grids: dict[GridFile, Grid] = field(default_factory=dict)
    schedules: dict[Schedule, Timetable] = field(default_factory=dict)

    def timetable(self, schedule: Schedule) -> Timetable:
        """The times and values of a schedule, typed or in a file."""
        if schedule.times and schedule.values:
            return Timetable(schedule.times, schedule.values)
        return self.schedules[schedule]
