"""The contents of summary.json. `docs/results.md` describes each entry."""

import platform

import numpy as np
import scipy

from ..ensemble.checkpoint import FORMAT
from ..ensemble.sampling import l2_norms
from ..ensemble.schedule import all_failed
from ..ensemble.tally import Tally
from ..model.case import Case
from ..model.fields import per_sample
from ..noise.wiener import cosine_modes
from ..runtime.errors import notice
from ..runtime.tables import Table
from ..runtime.version import VERSION
from .diagnostics import diagnose_outcome
from .identity import describe
from .outcome import Outcome
from .provenance import Provenance
from .statistics import corrections, mass_budget, solver_work


def _versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    return {
        "sros-dolfinx": VERSION,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "python": platform.python_version(),
    }


def common_summary(case: Case, tally: Tally, resumed: int, provenance: Provenance) -> Table:
    """What summary.json and convergence.json have in common."""
    entries = describe(case.entries())
    if provenance.tolerance:
        entries["time"]["tolerance"] = provenance.tolerance
    return {
        "format": FORMAT,
        "case": entries,
        "inputs": provenance.inputs,
        "versions": _versions(),
        "ranks": provenance.ranks,
        "samples": {
            "requested": case.ensemble.samples,
            "completed": tally.completed,
            "resumed": resumed,
            "failed": tally.failed,
            "from_format_1": provenance.earlier_samples,
        },
        "timing": provenance.timing,
        "warnings": provenance.warnings,
    }


def _warn_of_screens(outcome: Outcome) -> None:
    """The curve of a screen has one set of weights, which may not be those by which each sample pumps."""
    case, flow, rows = outcome.case, outcome.problem.operators.flow, outcome.watch.probes
    if not (case.flow and flow and rows is not None):
        return
    for row, (name, well) in enumerate(case.wells.items(), len(case.output.probes)):
        if len(well.at) == outcome.problem.domain.dimension:
            continue
        exchange = flow.exchanges[f"wells.{name}"]
        watched = rows[[row]].toarray()[0, exchange.nodes]
        if per_sample(case.flow.permeability) or np.abs(watched - exchange.weights).sum() > 1e-6:
            notice(
                f"wells.{name}: its curve averages u over the screen with fixed weights, which are not each sample's "
                "shares of the rate. The mass that it pumps is exact in mass_budget."
            )


def run_summary(outcome: Outcome, provenance: Provenance) -> Table:
    """The summary of an ensemble, with the warnings that its samples call for."""
    case, problem, tally = outcome.case, outcome.problem, outcome.tally
    domain = problem.domain
    summary = common_summary(case, tally, outcome.resumed, provenance)
    if outcome.replayed is not None:
        summary["samples"] |= {"requested": 1, "replayed": outcome.replayed}
    summary["time"] = {"steps": case.time.steps, "dt": case.time.end / case.time.steps}
    summary["case"]["transport"]["nonnegative"] = outcome.equation.nonnegative
    if case.noise and case.noise.covariance == "cosine":
        summary["case"]["noise"]["modes"] = list(cosine_modes(case, domain))
    summary["mesh"] = {
        "dimension": domain.dimension,
        "nodes": domain.size,
        "cells": len(domain.cells),
        "cells_left_out": problem.left_out,
    }
    summary["flow"] = {"boundary_flux": {}} | problem.water | {"per_sample": problem.varies}
    if all_failed(tally):
        return summary
    diagnose_outcome(outcome, provenance)
    _warn_of_screens(outcome)
    if outcome.target_met is not None:
        summary["samples"]["target_met"] = outcome.target_met
    if case.output.probes or case.wells:
        summary["samples"]["in_probe_band"] = len(tally.rows)
    if case.species:
        errors = l2_norms(problem, tally.moments["u"].standard_error(-1)).tolist()
        summary["species"] = {
            name: {"standard_error": error, "range": {"min": low, "max": high}}
            for name, error, (low, high) in zip(case.species, errors, outcome.species_extremes)
        }
    return summary | {
        "standard_error": outcome.standard_error,
        "step_error": provenance.step_error,
        "corrections": corrections(tally),
        "range": dict(zip(("min", "max"), outcome.extremes)),
        "solver": solver_work(case, tally),
        "mass_budget": mass_budget(case, tally, outcome.budget_names),
    }
