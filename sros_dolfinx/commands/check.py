"""Validate a case, and say how hard it is."""

from typing import TYPE_CHECKING

import numpy as np

from ..engines.integrator import Integrator, batched_obstacle
from ..ensemble.memory import memory_need
from ..ensemble.watch import make_watch
from ..model.case import Case
from ..noise.wiener import make_covariance
from ..results.diagnostics import diagnose_case
from ..runtime.errors import notice
from ..runtime.tables import Table
from ..space.discretisation import Discretisation
from .session import Location, as_case, session

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def check(case: Case | Location, *, comm: "Intracomm | None" = None, quiet: bool = False) -> Table:
    """Do all of a run's set-up and no step. Returns the figures that it prints."""
    with session(as_case(case), None, False, comm, quiet) as opened:
        case, whole = opened.case, opened.load(opened.case)

        def work() -> Table:
            problem = Discretisation(case, opened.files, whole)
            diagnose_case(problem)
            make_watch(case, problem.domain)
            with Integrator(problem, make_covariance(case, problem.domain), case.time.scheme, case.time.steps):
                return _measure(problem) | {"warnings": opened.notices}

        facts = opened.team.on_root(work)
        opened.terminal.warn()
        opened.terminal.say(_report(facts))
        return facts


def _measure(problem: Discretisation) -> Table:
    case, domain, operators = problem.case, problem.domain, problem.operators
    dt, start, x = case.time.end / case.time.steps, problem.initial(0), operators.rule.x
    stiffness = 0.0
    for u in np.linspace(start.min(), start.max(), 9):
        slope = problem.reaction.with_slope(x, 0.0, np.full(x.shape[1], u))[1]
        stiffness = max(stiffness, dt * float(np.abs(slope[np.isfinite(slope)]).max(initial=0.0)))
    if stiffness > 2 and case.time.scheme == "linear-implicit":
        notice(
            f'Δt |f′| is {stiffness:.3g}, and "linear-implicit" is unstable above 2. Use "sros", or more time.steps.'
        )
    return {
        "dimension": domain.dimension,
        "nodes": domain.size,
        "cells": len(domain.cells),
        "bounds": domain.bounds.T.tolist(),
        "boundaries": [name for name, boundary in domain.boundaries.items() if len(boundary.nodes)],
        "regions": list((domain.whole[0] if domain.whole else domain).regions),
        "dt": dt,
        "peclet": operators.peclet,
        "courant": dt * operators.speed,
        "stiffness": stiffness,
        "memory": sum(memory_need(case, domain.size, domain.dimension).values()),
        "batched_obstacle": batched_obstacle(problem),
    }


def _report(facts: Table) -> str:
    spans = ", ".join(f"{axis} {low:.8g} to {high:.8g}" for axis, (low, high) in zip("xyz", facts["bounds"]))
    rows = {
        "size": f"{facts['nodes']:,} nodes and {facts['cells']:,} cells; {spans}",
        "boundaries": ", ".join(facts["boundaries"]),
        "regions": ", ".join(facts["regions"]),
        "cell Péclet number": f"{facts['peclet']:.3g} at most (above 2, upwinding adds diffusion)",
        "Courant number": f"{facts['courant']:.3g} at most, with Δt = {facts['dt']:.4g} (above 1, fronts smear)",
        "stiffness": f"{facts['stiffness']:.3g} (Δt |f′| over the initial and boundary values)",
        "memory": f"about {facts['memory'] / 1e9:.2f} GB a rank",
        "batched engine": f"no: {facts['batched_obstacle']}" if facts["batched_obstacle"] else "can run this case",
    }
    return "\n".join(["The case is valid.", *(f"  {name:<19} {text}" for name, text in rows.items())])
