"""Validate a case, and say what was read and how hard the case is."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..engines.integrator import Integrator, batched_obstacle
from ..ensemble.gauges import Gauges
from ..ensemble.levels.hierarchy import make_levels
from ..ensemble.memory import memory_need
from ..ensemble.watch import make_watch
from ..model.case import Case
from ..noise.wiener import make_covariance
from ..results.diagnostics import diagnose_case, diagnose_smearing
from ..results.inputs import describe_inputs
from ..runtime.errors import bad, notice
from ..runtime.tables import Table
from ..schemes.equation import Equation
from ..schemes.kinetics import diagonal_of
from ..space.discretisation import Discretisation
from .session import Location, as_case, session

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def check(
    case: Case | Location, *, figure: Location | None = None, comm: "Intracomm | None" = None, quiet: bool = False
) -> Table:
    """Set a case up as a run would, without taking a time step. Returns the facts that it prints.

    Args:
        case: A case, or the path of a case file.
        figure: A PNG file in which to draw the mesh, its named parts and each field.
        comm: The ranks that call this together. Rank 0 does the work.
        quiet: Print warnings only.
    """
    with session(as_case(case), None, False, comm, quiet) as opened:
        target = None if figure is None else opened.team.on_root(lambda: _figure_path(figure))
        case, whole = opened.case, opened.load(opened.case)

        def work() -> Table:
            if target:  # first, because a misplaced field may be what makes the set-up fail
                from ..pictures.inputs import draw_inputs
                from .sketch import make_sketch

                draw_inputs(make_sketch(case, opened.files, whole), target)
            problem = Discretisation(case, opened.files, whole)
            diagnose_case(problem)
            diagnose_smearing(problem)
            watch = make_watch(case, problem.domain)
            Gauges(problem)
            levels = make_levels(problem, watch, opened.files) if case.ensemble.levels else []
            covariance = levels[0].noise if levels else make_covariance(case, problem.domain)
            with Integrator(problem, covariance, case.time.scheme, case.time.steps) as integrator:
                inputs = describe_inputs(case, opened.files, whole)
                scales = [level.scale for level in reversed(levels)]
                sizes = [{"nodes": len(one.volumes), "steps": one.steps, "cost": one.cost} for one in scales]
                return _measure(problem, integrator.equation) | {
                    "levels": sizes,
                    "inputs": inputs,
                    "warnings": opened.notices,
                }

        facts = opened.team.on_root(work)
        opened.terminal.warn()
        opened.terminal.say(_report(facts))
        if target:
            opened.terminal.say(f"The mesh, its named parts and its fields are drawn in {target}.")
        return facts


def _figure_path(figure: Location) -> Path:
    if not isinstance(figure, str | os.PathLike):
        raise bad("figure", figure, "must be the path of a PNG file, such as check.png.")
    path = Path(figure)
    if path.suffix.lower() != ".png" or os.path.isdir(path):
        raise bad("figure", str(path), "must name a PNG file, such as check.png.")
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise bad("figure", str(path), f"{folder} is not a folder that you can write to. Choose another path.")
    return path


def _fastest_rate(problem: Discretisation, equation: Equation) -> float:
    """The largest |f′| on the Jacobian's diagonal, as all species go together through the range of their data."""
    kinetics, ends = equation.chemistry(problem.species_operators).kinetics, []
    for species, start in enumerate(problem.state(0)):
        known = [value for value in (start.min(), start.max(), *problem.data_range(species)) if np.isfinite(value)]
        ends.append((min(known), max(known)))
    fastest = 0.0
    for levels in np.linspace([low for low, _ in ends], [high for _, high in ends], 9):
        state = np.repeat(levels[:, None], len(problem.operators.rule.weights), axis=1)
        with np.errstate(all="ignore"):
            slopes = diagonal_of(kinetics.with_jacobian([(1.0, 0.0)], state)[1])
        fastest = max(fastest, float(np.abs(slopes[np.isfinite(slopes)]).max(initial=0.0)))
    return fastest


def _measure(problem: Discretisation, equation: Equation) -> Table:
    case, domain = problem.case, problem.domain
    dt = case.time.end / case.time.steps
    stiffness = dt * _fastest_rate(problem, equation)
    if stiffness > 2 and case.time.scheme == "linear-implicit":
        notice(
            f'The stiffness Δt |f′| is {stiffness:.3g}, and the scheme "linear-implicit" is unstable above 2. '
            'Set time.scheme = "sros", or raise time.steps.'
        )
    return {
        "dimension": domain.dimension,
        "nodes": domain.size,
        "cells": len(domain.cells),
        "bounds": domain.bounds.T.tolist(),
        "boundaries": [name for name, boundary in domain.boundaries.items() if len(boundary.nodes)],
        "regions": list((domain.whole[0] if domain.whole else domain).regions),
        "species": list(case.species),
        "steps": case.time.steps,
        "dt": dt,
        "peclet": max(one.peclet for one in problem.species_operators),
        "courant": dt * max(one.speed for one in problem.species_operators),
        "stiffness": stiffness,
        "memory": sum(memory_need(case, domain.size, domain.dimension).values()),
        "batched_obstacle": batched_obstacle(problem),
    }


def _report(facts: Table) -> str:
    obstacle, dt = facts["batched_obstacle"], facts["dt"]
    rows = {
        "size": f"{facts['nodes']:,} nodes and {facts['cells']:,} cells; {_spans(facts['bounds'])}",
        "boundaries": ", ".join(facts["boundaries"]),
        "regions": ", ".join(facts["regions"]),
        "species": ", ".join(facts["species"]),
        "time steps": f"{facts['steps']:,}",
        "levels": "; ".join(f"{one['nodes']:,} nodes and {one['steps']:,} steps" for one in facts["levels"]),
        "cell Péclet number": f"{facts['peclet']:.3g} at most (above 2, upwinding adds numerical diffusion)",
        "Courant number": f"{facts['courant']:.3g} at most, with Δt = {dt:.4g} (above 1, fronts are smeared)",
        "stiffness": f"{facts['stiffness']:.3g} (the largest Δt |f′| over the initial and boundary values)",
        "memory": f"about {facts['memory'] / 1e9:.2f} GB per MPI rank",
        "batched engine": f"cannot run this case: {obstacle}" if obstacle else "can run this case",
    }
    lines = ["The case is valid.", *_lines(rows)]
    for entry in facts["inputs"]:
        lines += [f"{entry['key']} was read from {entry['file']}:", *_lines(_input_rows(entry))]
    return "\n".join(lines)


def _input_rows(entry: Table) -> dict[str, str]:
    counts = [f"{count:,}" for count in entry["shape"]]
    source = f" (from {entry['position_from']})" if "position_from" in entry else ""
    values = _interval(entry["range"])
    if (used := _interval(entry.get("range_on_mesh"))) not in ("", values):
        values += f" in the file, and {used} on the mesh"
    return {
        "format": entry["format"],
        "shape": "{} nodes and {} cells".format(*counts) if entry["key"] == "mesh.file" else " × ".join(counts),
        "position": _spans(entry["position"] or []) + source,
        "orientation": entry["orientation"],
        "arrays": ", ".join(entry.get("arrays", ())),
        "time step": entry.get("time_step", ""),
        "times": _interval(entry.get("times")),
        "range": values,
        "empty cells": "" if entry["empty_cells"] is None else f"{entry['empty_cells']:,}",
    }


def _interval(ends: list[float] | None) -> str:
    return f"{ends[0]:.6g} to {ends[1]:.6g}" if ends else ""


def _spans(bounds: list[list[float]]) -> str:
    return ", ".join(f"{axis} {low:.8g} to {high:.8g}" for axis, (low, high) in zip("xyz", bounds))


def _lines(rows: dict[str, str]) -> list[str]:
    return [f"  {name:<19} {text}" for name, text in rows.items() if text]
