"""A water table in plan view (Dupuit): each cell's thickness is its mean head less its bottom.

The unknown is the thickness. Every iterate is a balanced flow for a positive thickness, so the result conserves water
whatever the tolerance.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array, Indices, Sparse, place
from ...runtime.errors import InputError
from ..domain import Domain
from ..forms import Forms
from .aquifer import Aquifer, Solution
from .stresses import Stresses

type _Step = Callable[[Aquifer, Stresses, Solution, Array], Array]  # the next thickness, from head − bottom

_TOLERANCE = 1e-9  # of each cell's thickness
_DRY = 1e-6  # of the first thickness
_ITERATIONS = (40, 200)  # of Newton's method, and of the relaxation


def solve_water_table(forms: Forms, mobility: Array, bottom: Array, stresses: Stresses) -> tuple[Aquifer, Solution]:
    """The aquifer with its saturated thickness, and its flow."""
    domain = forms.domain
    lowest = np.full(domain.size, np.inf)
    np.minimum.at(lowest, domain.cells.ravel(), np.repeat(bottom, domain.dimension + 1))
    if (below := stresses.fixed & (stresses.pressure < lowest)).any():
        node = below.argmax()
        raise InputError(
            f"flow.pressure: the head of {stresses.pressure[node]:g} at {place(domain.points[node])} is below "
            f"flow.bottom, {lowest[node]:g}, so the aquifer is dry there. Give both as elevations from one datum."
        )
    levels = np.concatenate([stresses.pressure[stresses.fixed], *(river.stage for river in stresses.rivers)])
    # Start too thick: under pumping a second, thinner solution exists, which is unstable.
    first = np.ptp(np.r_[levels, bottom.min(), bottom.max()]) or 1e-2 * np.ptp(domain.bounds, axis=0).max()
    for step, iterations in zip((_newton_step, _relaxed_step), _ITERATIONS):
        thickness = np.full(len(bottom), first)
        for _ in range(iterations):
            aquifer = Aquifer(forms, mobility, thickness, stresses)
            _refuse_pockets(domain, aquifer.pockets)
            solution = aquifer.solve(stresses)
            head = solution.pressure.high
            saturated = head[domain.cells].mean(axis=1) - bottom
            error = np.abs(saturated / thickness - 1)
            if error.max() < _TOLERANCE:
                if (dry := head < lowest).any():
                    raise _runs_dry(domain.points[np.where(dry, head - lowest, 0).argmin()])
                return aquifer, solution
            thickness = np.clip(step(aquifer, stresses, solution, saturated), thickness / 3, thickness * 3)
            if not thickness.min() > _DRY * first:
                break
    if saturated.min() <= 0:
        raise _runs_dry(domain.midpoints()[saturated.argmin()])
    raise InputError(
        f"flow.bottom: the water table does not converge. Its thickness is still off by {error.max():.1e} of itself at "
        f"{place(domain.midpoints()[error.argmax()])}. Refine the mesh or smooth the bottom there, or pump less."
    )


def _refuse_pockets(domain: Domain, pockets: Indices) -> None:
    if len(pockets):
        raise InputError(
            f"flow.bottom: no pressure condition or river reaches {place(domain.points[pockets[0]])}, so the water "
            "table there is not determined. Add one, or leave those cells out with a permeability of 0."
        )


def _runs_dry(point: Array) -> InputError:
    return InputError(
        f"flow.bottom: the aquifer runs dry at {place(point)}, where the head falls below the bottom. Pump less, leave "
        "dry cells out with a permeability of 0, or refine the mesh where the bottom is steep."
    )


def _newton_step(aquifer: Aquifer, stresses: Stresses, solution: Solution, saturated: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gmres, splu

    domain, free = aquifer.domain, aquifer.free
    cells = np.arange(len(domain.cells))
    # What each node gains from a rise in each cell's thickness, and the mean head of each cell.
    gain = _by_cell(domain, domain.cells, cells, aquifer.carried(solution.pressure))
    gain = (gain + _by_cell(domain, domain.facet_nodes, domain.facet_cells, stresses.inflow))[free]
    mean = _by_cell(domain, domain.cells, cells, np.full(domain.cells.shape, 1 / (domain.dimension + 1)))[free].T
    load = gain @ (saturated - aquifer.thickness)
    if inverse := aquifer.factor(solution.leakage):  # the Jacobian differs from the aquifer's matrix in a few modes
        operator = LinearOperator((len(free),) * 2, lambda x: x - inverse(gain @ (mean @ x)), dtype=float)
        rise, failed = gmres(operator, inverse(load), rtol=1e-10, restart=40, maxiter=1)
        if not failed:
            return saturated + mean @ rise
    try:
        rise = splu((aquifer.system(solution.leakage) - gain @ mean).tocsc()).solve(load)
    except RuntimeError:  # singular
        return _relaxed_step(aquifer, stresses, solution, saturated)
    return saturated + mean @ rise


def _relaxed_step(aquifer: Aquifer, stresses: Stresses, solution: Solution, saturated: Array) -> Array:
    """The geometric mean, which is exact for a mound whose height is inverse to the thickness."""
    return np.sqrt(aquifer.thickness * np.maximum(saturated, 0))


def _by_cell(domain: Domain, nodes: Indices, cells: Indices, values: Array) -> Sparse:
    """A nodes × cells matrix from rows of values, each row for one cell."""
    index = nodes.ravel(), np.repeat(cells, nodes.shape[1])
    return sp.csr_array((values.ravel(), index), (domain.size, len(domain.cells)))
