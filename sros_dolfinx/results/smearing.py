"""How much the mesh and the step spread a plume along the flow, beside what dispersion does."""

import math
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..schemes.catalogue import scheme_class
from ..schemes.scheme import ImplicitMethod
from ..space.discretisation import Discretisation


@dataclass(frozen=True)
class Smearing:
    """Longitudinal coefficients φ D, as medians over the water that moves.

    Attributes:
        dispersion: The physical one, with diffusion.
        mesh, step: The numerical ones.
        steps: The case's number of steps.
    """

    dispersion: float
    mesh: float
    step: float
    steps: int

    def _times(self, numerical: float) -> str:
        if not self.dispersion:
            return ", where the case has no dispersion"
        return f" {numerical / self.dispersion:.2g} times as much as dispersion does"

    @property
    def mesh_advice(self) -> str | None:
        """What to set, if the mesh smears more than dispersion does."""
        if self.mesh <= 1.001 * self.dispersion:
            return None
        return (
            f"Upwinding on this mesh smears a plume{self._times(self.mesh)}. "
            'Set transport.advection = "sharp", or refine the mesh.'
        )

    @property
    def step_advice(self) -> str | None:
        """What to set, if the step smears more than dispersion does."""
        if self.step <= 1.001 * self.dispersion:
            return None
        enough = f" to {math.ceil(4 * self.steps * self.step / self.dispersion):,}" if self.dispersion else ""
        return (
            f"The time step smears a moving plume{self._times(self.step)}. "
            f'Set time.scheme = "sros2", or raise time.steps{enough}.'
        )


def smearing(problem: Discretisation) -> Smearing | None:
    """Upwinding adds |q| h/2, and a first-order implicit step q² Δt/(2 φ R). None if no water moves."""
    case, domain, operators = problem.case, problem.domain, problem.operators
    if operators.flow is None or not operators.flow.velocity.any():
        return None
    cells = np.flatnonzero(operators.flow.velocity.any(axis=1))
    cells = cells[:: 1 + 2 * (len(cells) // 40_000)]  # an odd stride meets both triangles of a square
    q = operators.flow.velocity[cells]
    speed = np.linalg.norm(q, axis=1)
    direction = q / speed[:, None]
    length = 2 / np.abs(np.einsum("cad,cd->ca", domain.gradients(cells), direction)).sum(axis=1)
    capacity = (operators.mass.sum(axis=0) / domain.lump(operators.flow.thickness))[domain.cells[cells]].mean(axis=1)

    def typical(values: Array) -> float:
        return float(np.quantile(values, 0.5, weights=speed * domain.volumes[cells], method="inverted_cdf"))

    dispersion = np.einsum("cd,cde,ce->c", direction, operators.dispersion[cells], direction)
    upwinding = {"upwind": speed * length / 2, "hybrid": np.maximum(speed * length / 2 - dispersion, 0)}
    scheme = scheme_class(case.time.scheme)
    first_order = issubclass(scheme, ImplicitMethod) and scheme.recipe.order == 1
    return Smearing(
        typical(dispersion),
        typical(upwinding.get(case.transport.advection, 0 * speed)),
        first_order * typical(speed**2 / capacity) * case.time.end / case.time.steps / 2,
        case.time.steps,
    )
