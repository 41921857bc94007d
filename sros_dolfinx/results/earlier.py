"""Says when a folder's samples of format 1 are not what this release would compute."""

import numpy as np

from ..ensemble.tally import Tally
from ..runtime.errors import notice
from ..schemes.equation import Equation
from ..space.discretisation import Discretisation
from ..space.operators import mixing_number
from .provenance import Provenance


def _corrections(problem: Discretisation, equation: Equation, tally: Tally, provenance: Provenance) -> dict[str, bool]:
    """Each correction since format 1, and whether it may change this case's samples."""
    case, flow = problem.case, problem.operators.flow
    went_negative = frozen = relinearised = True  # a study keeps no extremes
    if "extremes" in tally.maxima:
        negated_low, high, _ = tally.maxima["extremes"].tolist()  # format 1 had one species
        went_negative = negated_low > 1e-6 * abs(high)
        frozen = case.solver.rtol * case.time.steps * max(abs(high), abs(negated_low)) > 1e-3 * (high + negated_low) > 0
        relinearised = "corrections" not in tally.sums or bool(tally.sums["corrections"].any())
    else:
        frozen = case.solver.rtol * case.time.steps > 1e-4
    conductance = np.ones(1) if not flow or flow.permeability is None else np.trace(flow.permeability, axis1=1, axis2=2)
    mixing = mixing_number(problem.operators, case.time.end / case.time.steps)
    laws = f"{case.transport.reaction} {case.noise and case.noise.amplitude}"
    return {
        "u is now kept from falling below 0": equation.nonnegative
        and (went_negative or (relinearised and equation.exhausts)),
        "data that change in time now enter with their mean over a step": bool(
            equation.timing.sudden_steps(case.time.end, 1)
        )
        or not problem.operators.conditions.steady,
        "the solver now resolves a small change on a large background": frozen,
        "the solver now keeps the mass of well-mixed zones": case.solver.rtol * case.time.steps * mixing > 1e-4,
        "solver.petsc_options can no longer change the answer": bool(case.solver.petsc_options),
        "the flow is now accurate at high contrasts": bool(conductance.max() > 1e8 * conductance.min()),
        "a grid file may be laid on the mesh otherwise": any(
            entry.get("read_otherwise_by_format_1") for entry in provenance.inputs
        ),
        "the batched engine now computes % exactly": case.solver.engine == "batched" and "%" in laws,
    }


def warn_of_earlier_samples(problem: Discretisation, equation: Equation, tally: Tally, provenance: Provenance) -> None:
    """Warn if the statistics hold such samples."""
    if not provenance.earlier_samples:
        return
    if changes := [change for change, applies in _corrections(problem, equation, tally, provenance).items() if applies]:
        notice(
            f"{provenance.earlier_samples} of the {len(tally.done)} samples were computed by an earlier release, and "
            f"may differ from what this one gives: {'; '.join(changes)}. The statistics include them. To compute "
            "them all again, add --overwrite (overwrite=True in Python)."
        )
