"""The contents of summary.json. `docs/results.md` describes each entry."""

import platform

import numpy as np
import scipy

from ..ensemble.checkpoint import FORMAT
from ..ensemble.tally import Tally
from ..model.case import Case
from ..model.expressions.scope import Parametric
from ..model.section import Entry, Section
from ..noise.wiener import cosine_modes
from ..runtime.errors import notice
from ..runtime.tables import Table
from ..runtime.version import VERSION
from .answers import finite
from .diagnostics import diagnose_outcome
from .identity import describe
from .outcome import Outcome
from .provenance import Provenance
from .statistics import corrections, solver_work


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


def _in_numbers(value: Entry) -> Entry:
    """A table with the values of its fixed parameters in place of their names."""
    if isinstance(value, Section | dict):
        return {key: _in_numbers(item) for key, item in dict(value).items() if item is not None}
    if isinstance(value, tuple):
        return [_in_numbers(item) for item in value]
    if isinstance(value, Parametric) and isinstance(value, int | float):
        return value.text if value.varying else value + 0
    return value


def _relative_target_met(outcome: Outcome) -> bool | None:
    """Whether `ensemble.target_relative_error` was reached, if it applies. A miss gets a warning."""
    target, tally = outcome.case.ensemble.target_relative_error, outcome.tally
    if target is None or outcome.replayed is not None:
        return None
    name, error = outcome.worst_relative_error()
    if tally.completed > 1 and error < target:
        return True
    found = f"the relative error of {name} is {error:.3g}" if tally.completed > 1 else "one sample shows no error"
    notice(f"ensemble.target_relative_error = {target:g} was not reached: {found}. Raise ensemble.samples.")
    return False


def run_summary(outcome: Outcome, provenance: Provenance) -> Table:
    """The summary of an ensemble, with the warnings that its samples call for."""
    case, problem, tally = outcome.case, outcome.problem, outcome.tally
    domain = problem.domain
    summary = common_summary(case, outcome.counted, outcome.resumed, provenance)
    if outcome.replayed is not None:
        summary["samples"] |= {"requested": 1, "replayed": outcome.replayed}
    summary["time"] = {"steps": case.time.steps, "dt": case.time.end / case.time.steps}
    summary["case"] |= _in_numbers({"output": case.output, "quantities": case.quantities})
    summary["case"]["time"] |= _in_numbers({"end": case.time.end, "steps": case.time.steps})
    for table in ("wells", "rivers", "sources"):
        for name, site in getattr(case, table).items():
            summary["case"][table][name] |= _in_numbers({k: v for k, v in site if k in ("at", "screen", "along")})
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
    if outcome.all_failed:
        return summary
    diagnose_outcome(outcome, provenance)
    if targets := [met for met in (outcome.target_met, _relative_target_met(outcome)) if met is not None]:
        summary["samples"]["target_met"] = all(targets)
    if "probes" in tally.moments:
        summary["samples"]["in_probe_band"] = len(tally.rows)
    relative = {name: share for name, (_, share) in outcome.final_errors.items()}
    if tally.completed == 1 and problem.random:
        relative = dict.fromkeys(relative, np.nan)
    if case.species:
        summary["species"] = {
            name: {
                "standard_error": error,
                "relative_error": finite(relative[name]),
                "range": {"min": low, "max": high},
            }
            for (name, (error, _)), (low, high) in zip(outcome.final_errors.items(), outcome.species_extremes)
        }
    return summary | {
        "quantities": outcome.quantities(),
        "standard_error": outcome.standard_error,
        "relative_error": finite(max(relative.values())),
        "step_error": provenance.step_error,
        "corrections": corrections(tally),
        "range": dict(zip(("min", "max"), outcome.extremes)),
        "solver": solver_work(case, tally),
        "mass_budget": outcome.mass_budget(),
        **outcome.method_entries(),
    }
