"""Measure strong convergence."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..ensemble.schedule import all_failed
from ..model.case import Case
from ..model.controls import SchemeChoice
from ..results.diagnostics import all_failed_message, diagnose_case, warn_of_failures
from ..results.earlier import warn_of_earlier_samples
from ..results.folder import write_json
from ..results.identity import describe
from ..results.summary import common_summary
from ..results.tables import write_convergence
from ..runtime.errors import SimulationError, notice
from ..runtime.tables import Table
from ..schemes.equation import Equation
from ..studies.comparison import Comparison
from ..studies.design import Exact, make_design
from ..studies.orders import summarise
from .session import Location, session
from .terminal import study_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpi4py.MPI import Intracomm


@dataclass(frozen=True)
class Study:
    """The outcome of a convergence study, the same on every rank.

    Attributes:
        summary: The contents of convergence.json.
    """

    summary: Table = field(repr=False)

    @property
    def schemes(self) -> Table:
        """For each scheme's name: `dt` or `h`, `error`, `cpu_per_sample`, `order`, `order_interval` and more."""
        return self.summary["schemes"]

    @property
    def status(self) -> int:
        """The command line's exit status: 0, or 3 if errors leave out samples whose reference failed."""
        partial = any(entry["samples_left_out"] and any(entry["error"]) for entry in self.schemes.values())
        return 3 if partial or self.summary["samples"]["failed"] else 0

    def plot(self, error_axes: "Axes", cost_axes: "Axes") -> None:
        """Draw error against step, and CPU time against error, on two Matplotlib axes."""
        from ..pictures.charts import plot_study

        plot_study(self.schemes, error_axes, cost_axes)


def converge(
    case: Case,
    out: Location | None = None,
    *,
    steps: Sequence[int] | None = None,
    cells: Sequence[int] | None = None,
    reference: int | None = None,
    exact: Exact | None = None,
    schemes: Sequence[SchemeChoice] | None = None,
    overwrite: bool = False,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
) -> Study:
    """`api.converge` on the ranks that are running."""
    design = make_design(case, steps, cells, reference, schemes, exact)
    if case.time.tolerance and design.axis == "steps":  # the levels say how many steps to take
        case = case.with_settings({"time.tolerance": None, "time.steps": design.finest})
    settings = {
        design.axis: list(design.levels),
        "reference": design.reference,
        "schemes": list(design.schemes),
        "exact": design.exact,
    }
    with session(case, out, overwrite, comm, quiet) as opened:
        case, team = opened.case, opened.team
        finest = design.case_at(case, design.finest).with_settings({"output.frames": 1})
        solvers = len(design.schemes) * (len(design.levels) + 1 if design.axis == "steps" else 2)
        domain = opened.load(finest, solvers, settings)
        comparison = team.each(lambda: Comparison(case, opened.files, domain, design, opened.stack))
        diagnose_case(comparison.finest)
        for key in ("target_error", "target_relative_error", "levels"):
            if getattr(case.ensemble, key):
                notice(f"ensemble.{key} has no effect on a convergence study, which runs all the samples.")
        schedule = opened.schedule()
        tally = opened.sample(schedule, comparison)
        if all_failed(tally):
            raise SimulationError(all_failed_message(case, tally))

        def publish() -> Table:
            warn_of_failures(tally)
            warn_of_earlier_samples(comparison.finest, Equation(comparison.finest), tally, opened.provenance)
            summary = common_summary(case, tally, schedule.resumed, opened.provenance)
            summary["study"] = describe(settings)
            summary["schemes"] = summarise(design, design.widths(case, domain), tally, list(case.species))
            if opened.out:
                write_convergence(opened.out / "convergence.csv", summary["schemes"])
                write_json(opened.out / "convergence.json", summary)
                if case.output.figures:
                    from ..pictures.charts import draw_study

                    draw_study(opened.out, summary["schemes"])
            return summary

        summary = team.on_root(publish)
        opened.terminal.warn()
        opened.terminal.say(study_report(summary, opened.out))
        return Study(summary)
