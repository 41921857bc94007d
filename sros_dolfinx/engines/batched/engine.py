"""The batched engine: eight samples side by side in vector registers. `step.c` and `solver.c` have the method."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...model.network import isotherms
from ...model.parameters import varying_parameters
from ...runtime.arrays import Array, Indices, Mask
from ...runtime.errors import InputError
from ...schemes import exhaustion, forecast
from ...schemes.equation import formulas_of
from ...schemes.failure import range_failure
from ...schemes.repair import CRUMB, Repair, repair_loops
from ...schemes.scheme import ImplicitMethod, SchemeClass, recipe_of
from ...space.budget import BudgetSums
from ...space.discretisation import Discretisation
from ...space.operators import Operators
from ..engine import Cause, Lane, Stepping
from ..petsc.engine import PetscEngine
from ..petsc.ksp import MAX_ITERATIONS
from ..petsc.linear import ROUNDING, SLACK, STIFF
from .boundary import Boundary
from .kernel import IRREGULAR, LANES, PAST_BOUND, Kernel, define
from .laws import Laws, block_tables, node_data, write_laws
from .matrices import Matrices, interleave

_FLOAT_NORM = 1e4  # the Krylov vectors are floats below this norm of the matrix, with room to spare if lanes differ
_BOUNDS = ("floor", "ceiling", "lowest_floor", "highest_ceiling")


class BatchedEngine:
    """An `Engine` with eight lanes, each of which converges and fails on its own.

    A lane whose step needs more than the plain scheme takes that step with the PETSc engine.
    """

    width: ClassVar[int] = LANES

    def __init__(self, problem: Discretisation, stepping: Stepping, operators: Sequence[Operators]) -> None:
        equation, layout, recipe = stepping.equation, stepping.layout, recipe_of(stepping.scheme)
        self._problem, self._stepping, self._operators, self._gamma = problem, stepping, operators, recipe.gamma
        self._own_data = problem.varies or problem.variation.chemistry or problem.variation.covariance
        self._couplings, h = equation.couplings(), recipe.gamma * stepping.dt
        self._laws, self._matrices = write_laws(stepping, self._couplings), Matrices(layout, operators, h)
        mobile = [solute.mobile for solute in problem.first.solutes]
        tables, fill, cyclic = block_tables(self._couplings, equation.chemistry(operators).kinetics.groups, mobile)
        norm = self._matrices.norm(self._matrices.entries(operators)) + (h * equation.steepest_slope() if cyclic else 0)
        real = np.float32 if norm * (10 if self._own_data else 1) < _FLOAT_NORM else np.float64
        size, species, stages = problem.domain.size, len(operators), 1 + (recipe.gamma < 1)
        diagonal_mass = all(one.mass.nnz == size for one in operators)
        keeps_gains = stepping.bounded or stages == 2 or species > 1
        differences = forecast.DIFFERENCES if stages == 1 and not equation.noises else 0
        switches = {
            "GAMMA": recipe.gamma, "STAGES": stages, "JACOBIAN": recipe.jacobian, "BOUNDED": stepping.bounded,
            "EXHAUSTS": equation.exhausts or problem.variation.chemistry, "DIAGONAL_MASS": diagonal_mass,
            "KEEPS_GAINS": keeps_gains, "DIFFERENCES": differences, "FALL": forecast.FALL,
        }  # fmt: skip
        definitions = define(switches) + tables + self._laws.source + self._matrices.definitions()
        self._kernel = kernel = Kernel(definitions, real, problem.varies, self._own_data)
        self._matrices.attach(kernel, real, problem.varies, with_mass=not diagonal_mass)
        batch = kernel.batch
        batch.n, batch.h, batch.rtol, batch.max_iterations = size, h, stepping.case.solver.rtol, MAX_ITERATIONS
        batch.epsilon, batch.rounding, batch.stiff, batch.slack = np.finfo(real).eps, ROUNDING, STIFF, SLACK
        batch.steepest, batch.negligible = exhaustion.STEEPEST, exhaustion.NEGLIGIBLE
        kernel.share("node", layout.nodes.astype(np.int32))
        kernel.share("row", layout.rows.astype(np.int32))
        for name, axis in zip("xyz", problem.domain.x):
            kernel.share(name, axis[layout.nodes])
        used = {
            "middle": stages == 2, "start": not diagonal_mass, "pace": stages == 2 and species > 1,
            "kick": keeps_gains and bool(equation.noises), "reacted": keeps_gains,
        }  # fmt: skip
        self._allocate(real, int(fill.sum()), [name for name, needed in used.items() if needed])
        table = size * bool(differences), species, differences + 1
        kernel.allocate({"history": table, "counted": (differences, species)}, np.float64)
        self._silence = np.zeros((len(equation.noises), size))
        self._fallbacks: dict[int, PetscEngine] = {}
        self._repairs: dict[int, list[Repair]] = {}
        batch.mesh = self._meshes = kernel.pointers(LANES * species)
        batch.crumb = CRUMB
        kernel.point("settle", repair_loops(operators[0]).address("settle"))
        kernel.share("owing", np.zeros(LANES * size, dtype=np.int32))
        kernel.share("given", np.zeros(size))
        if not self._own_data:
            self._load_data([(stepping, operators, self._laws)])
        if not problem.varies:
            self._share_factors(np.eye(species, dtype=bool)[fill])

    def _allocate(self, real: type, fills: int, optional: Sequence[str]) -> None:
        kernel, size, species = self._kernel, self._problem.domain.size, len(self._operators)
        vector, blocks = (size + 1, species), (size, int(self._couplings.sum()))
        wide = dict.fromkeys(("old", "u", "b", "transport", *optional), vector) | {"shift": blocks}
        each = ("step_reaction", "step_noise", "size", "moved", "tolerance", "low", "high", "least_start", *_BOUNDS)
        kernel.allocate(wide | dict.fromkeys(each, (species,)) | {"number": (len(self._laws.numbers),)}, np.float64)
        narrow = dict.fromkeys(("r", "shadow", "p", "v", "t", "change"), vector) | {"block": blocks, "factored": blocks}
        factors = {"lane_pivot": (size, fills), "lane_factor": (self._matrices.factor_count, species)}
        kernel.allocate(narrow | factors, real)
        kernel.allocate({"data": (size, species + len(self._laws.variables))}, np.float64, self._own_data)

    def _share_factors(self, on_diagonal: Mask) -> None:
        """Factor M + h K once, for all the samples of the medium."""
        kernel = self._kernel
        self._matrices.load(kernel, [self._operators])
        self._forget_factors()
        kernel.library.factorise(kernel.batch)
        kernel.share("factor", kernel["lane_factor"][..., 0].copy())
        kernel.share("pivot", np.ascontiguousarray(kernel["lane_pivot"][:, on_diagonal, 0]))

    def _forget_factors(self) -> None:
        """Blocks of zeros are stale for any step, so a lane with a medium of its own is factored at its first."""
        identity = np.eye(len(self._couplings))[self._couplings]
        self._kernel["factored"][:] = 0 if self._problem.varies else identity[:, None]
        self._kernel.batch.own_factors = 0

    def _forget_transport(self, lanes: int | slice) -> None:
        for name in ("transport", "history", "counted"):
            self._kernel[name][..., lanes] = 0

    def _load_data(self, samples: Sequence[tuple[Stepping, Sequence[Operators], Laws]]) -> None:
        """Write the numbers and the data of one sample for all lanes, or of one for each."""
        self._kernel["number"][:] = np.transpose([laws.numbers for _, _, laws in samples])
        data = [np.array(node_data(laws, stepping, operators)) for stepping, operators, laws in samples]
        interleave(data, self._stepping.layout.nodes, self._kernel["data"])

    @staticmethod
    def obstacle(problem: Discretisation, scheme: SchemeClass) -> str | None:
        case = problem.case
        for key, _, _ in isotherms(case):
            return f"its kernel needs a storage that is linear in u, and {key} is an isotherm"
        if case.transport.mass != "lumped":
            return 'it needs transport.mass = "lumped", so that the reaction stays on the diagonal'
        if not issubclass(scheme, ImplicitMethod):
            return f"it has no kernel for the scheme {scheme.name}"
        for key, schedule in case.flow_schedules().items():
            if varying_parameters(schedule.times):
                return f"its samples step together, and each draws its own {key}.times"
        for name, source in case.sources.items():
            if source.hold is not None and varying_parameters(source.at):
                return f"its samples hold the same nodes, and each draws its own sources.{name}.at"
        for key, law in formulas_of(case).items():
            if callable(law):
                return f"it compiles {key}, which must be an expression and not a Python function"
        return "it has no KSP for solver.petsc_options to act on" if case.solver.petsc_options else None

    def start(self, lanes: Mapping[int, Lane]) -> None:
        kernel, batch, self._lanes = self._kernel, self._kernel.batch, lanes
        spare = next(iter(lanes.values()))  # an idle lane repeats a sample, which keeps its numbers finite
        every = [lanes.get(lane, spare) for lane in range(LANES)]
        self._foreign: set[int] = set()
        if self._problem.varies:
            self._matrices.load(kernel, [one.operators for one in every])
            self._repairs = {}
        if self._own_data:
            self._load_data([self._own_laws(lane, one) for lane, one in enumerate(every)])
        self._boundary = Boundary(kernel, lanes, self._gamma)
        self._forget_factors()
        self._forget_transport(slice(None))
        for lane, one in enumerate(every):
            batch.nonnegative[lane] = one.path.nonnegative
            batch.exhausts[lane] = one.path.nonnegative and one.stepping.equation.exhausts
            for name in _BOUNDS:
                kernel[name][:, lane] = getattr(one.path, name)
        interleave([one.state for one in every], self._stepping.layout.nodes, kernel["u"][:-1])
        self._sums = {lane: self._boundary.sums(lane) for lane in lanes}  # of the steps by PETSc

    def _own_laws(self, lane: int, own: Lane) -> tuple[Stepping, Sequence[Operators], Laws]:
        """A rare draw, such as an exponent of exactly 2, simplifies a law. That lane takes all its steps with PETSc."""
        laws = self._laws if own.stepping is self._stepping else write_laws(own.stepping, self._couplings)
        if laws.source == self._laws.source and laws.variables == self._laws.variables:
            return own.stepping, own.operators, laws
        self._foreign.add(lane)
        return self._stepping, self._operators, self._laws

    def _plain_lanes(self, t: float, lanes: Mapping[int, object]) -> list[bool]:
        """Which lanes the kernel can step from t. It is given their boundary data."""
        stop, plain = t + self._stepping.dt, [False] * LANES
        for lane in lanes.keys() - self._foreign:
            plain[lane] = self._lanes[lane].stepping.equation.timing.is_plain(t, stop)
        for lane in lanes.keys() & self._boundary.changing:
            try:
                plain[lane] &= self._boundary.set_stages(lane, t)
            except InputError:  # PETSc's step meets it again, and reports it
                plain[lane] = False
        return plain

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, Cause]:
        kernel, batch, dt = self._kernel, self._kernel.batch, self._stepping.dt
        batch.alive = self._plain_lanes(t, increments)
        batch.time = [t, t] if self._gamma == 1 else [t + self._gamma * dt, t + dt]
        for lane in range(LANES) if len(self._silence) else ():
            dw = increments.get(lane)
            batch.increment[lane] = kernel.address(self._silence if dw is None else dw)
        kernel.swap("old", "u")
        kernel.library.advance(batch, t)
        status = list(batch.status)
        for lane in (lane for lane in increments if status[lane] == PAST_BOUND):
            self._lend_meshes(lane)
        kernel.library.enforce(batch)
        causes = {
            lane: self._step_with_petsc(lane, t, dw) if status[lane] == IRREGULAR else self._accept(lane, status[lane])
            for lane, dw in increments.items()
        }
        return {lane: cause for lane, cause in causes.items() if cause}

    def _lend_meshes(self, lane: int) -> None:
        key, operators = lane * self._problem.varies, self._lanes[lane].operators
        if key not in self._repairs:
            self._repairs[key] = [Repair(one, self._stepping.dt) for one in operators]
        for place, repair in enumerate(self._repairs[key], lane * len(operators)):
            self._meshes[place] = repair.mesh

    def _accept(self, lane: int, status: int) -> str | None:
        kernel, batch, own = self._kernel, self._kernel.batch, self._lanes[lane]
        path, low, high = own.path, kernel["low"][:, lane], kernel["high"][:, lane]
        path.count_work(batch.iterations[lane])
        path.budgeted_steps += 1
        path.least_shift = min(path.least_shift, batch.least_shift[lane])
        if self._stepping.bounded:
            path.floor, path.ceiling = kernel["floor"][:, lane].copy(), kernel["ceiling"][:, lane].copy()
        path.repaired += status == PAST_BOUND
        path.corrected += status == PAST_BOUND
        path.low, path.high = np.minimum(path.low, low), np.maximum(path.high, high)
        return range_failure(min(low.tolist()), max(high.tolist()), own.stepping.case.transport.valid_range)

    def _step_with_petsc(self, lane: int, t: float, dw: Array | None) -> Cause | None:
        kernel, batch, own, key = self._kernel, self._kernel.batch, self._lanes[lane], lane * self._problem.varies
        if key not in self._fallbacks:
            self._fallbacks[key] = PetscEngine(self._problem, self._stepping, self._operators)
        engine = self._fallbacks[key]
        own.path.retries += batch.iterations[lane] >= batch.max_iterations
        layout = self._stepping.layout
        engine.start({0: own._replace(state=kernel["old"][:, :, lane].T.take(layout.rows, axis=1))})
        if failures := engine.step(t, {0: dw}):
            return failures[0]
        kernel["u"][:-1, :, lane] = engine.states(layout.nodes)[:, :, 0].T
        self._forget_transport(lane)
        kernel["floor"][:, lane], kernel["ceiling"][:, lane] = own.path.floor, own.path.ceiling
        self._sums[lane] = list(map(_added, self._sums[lane], engine.sums(0)))
        return None

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        return self._kernel["u"].take(self._stepping.layout.rows[nodes], axis=0).transpose(1, 0, 2)

    def sums(self, lane: int) -> list[BudgetSums]:
        return list(map(_added, self._sums[lane], self._boundary.sums(lane)))

    def destroy(self) -> None:
        for engine in self._fallbacks.values():
            engine.destroy()


def _added(one: BudgetSums, other: BudgetSums) -> BudgetSums:
    return BudgetSums(**{name: value + getattr(other, name) for name, value in vars(one).items()})
