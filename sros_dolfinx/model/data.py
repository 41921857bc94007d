"""The contents of input files, once read."""

from dataclasses import dataclass, field

from ..runtime.arrays import Array
from .grid import Grid
from .mesh_file import MeshFile
from .schedule import Schedule, Timetable
from .stored_fields import BoreholeFile, GridFile


@dataclass(frozen=True)
class Boreholes:
    """Values that were measured at distinct points.

    Attributes:
        points: A row for each value, with a coordinate for each axis of the mesh.
        values: With the case's `scale` and `log10` applied.
        lines: The line of the file that each value is on.
        columns: The heading or number of the column of each coordinate, and then that of the values.
    """

    points: Array
    values: Array
    lines: tuple[int, ...]
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Files:
    """What the files of a case hold. Of a stack, `grids` holds sample 0 alone."""

    mesh: MeshFile | None = None
    grids: dict[GridFile, Grid] = field(default_factory=dict)
    schedules: dict[Schedule, Timetable] = field(default_factory=dict)
    boreholes: dict[BoreholeFile, Boreholes] = field(default_factory=dict)

    def timetable(self, schedule: Schedule) -> Timetable:
        """The times and values of a schedule, typed or in a file."""
        if schedule.times and schedule.values:
            return Timetable(schedule.times, schedule.values)
        return self.schedules[schedule]
