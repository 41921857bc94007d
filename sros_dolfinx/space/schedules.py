"""Schedules that do not fit the time of a run."""

from ..model.case import Case
from ..model.data import Files
from ..model.schedule import Schedule
from ..runtime.errors import notice


def warn_of_late_schedules(case: Case, files: Files) -> None:
    """Warn of each schedule that starts after the run, as one with years or a spreadsheet's day numbers does."""
    for key, schedule in case.find(Schedule):
        if (first := files.timetable(schedule).times[0]) >= case.time.end:
            notice(
                f"{key}: its schedule starts at t = {first:g} and time.end is {case.time.end:g}, so its value is 0 "
                "throughout. Give times since the start of the run, in the unit of time.end."
            )
