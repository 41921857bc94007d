"""Writes the files of an ensemble."""

from functools import cached_property
from pathlib import Path

from ..engines.trajectory import Trajectory
from ..ensemble.columns import species_columns
from ..model.case import Case
from ..runtime.arrays import Array
from ..runtime.tables import Table
from ..space.domain import Domain
from .folder import Folder, write_json
from .outcome import Outcome
from .paraview import Writer
from .tables import write_table


class RunFiles:
    """The files in the folder `out`."""

    def __init__(self, out: Path, case: Case, domain: Domain, times: Array) -> None:
        self._columns = species_columns(case)
        self._out, self._domain, self._times = out, domain, times

    @cached_property
    def _writer(self) -> Writer:
        return Writer(self._domain)

    def path_file(self, sample: int) -> Path:
        """Where a sample's path goes."""
        return self._out / "samples" / f"{sample:06d}.pvd"

    def write_path(self, path: Trajectory) -> None:
        """Write a path, as far as it got."""
        frames = (
            {column.name: column.of(values) for column in self._columns} for values in path.frames[: path.reached]
        )
        self._writer.write_series(self.path_file(path.sample), self._times, frames)

    def publish(self, folder: Folder, outcome: Outcome, summary: Table) -> None:
        """Write the results. While summary.json is there, the files beside it are the ones that it describes."""
        out = self._out
        (out / "summary.json").unlink(missing_ok=True)
        folder.remove(
            lambda name: name.startswith(("statistics", "figures/", "probes", "wells", "quantities", "report"))
        )
        if flow := outcome.problem.operators.flow:
            self._writer.write_flow(out / "flow.vtu", flow)
        if not outcome.all_failed:
            frames = map(outcome.frames, range(len(self._times)))
            self._writer.write_series(out / "statistics.pvd", self._times, frames)
            for name, columns in outcome.tables.items():
                write_table(out / f"{name}.csv", columns)
        write_json(out / "summary.json", summary)
