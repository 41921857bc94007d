"""The batched engine: eight samples side by side in vector registers. `kernel.c` has the method."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ...model.expressions.calculus import derivative
from ...model.expressions.program import Program
from ...model.parameter_rules import field_parameters
from ...runtime.arrays import Array, Indices
from ...schemes import exhaustion
from ...schemes.bounds import Bounds
from ...schemes.failure import range_failure
from ...schemes.rates import ExpressionRate
from ...schemes.scheme import ImplicitMethod, SchemeClass, recipe_of
from ...schemes.stages import stages_of
from ...schemes.summary import PathSummary
from ...space.budget import BudgetSums
from ...space.discretisation import Discretisation
from ...space.operators import Operators, row_scale
from ..engine import Stepping
from ..petsc.engine import PetscEngine
from ..petsc.ksp import MAX_ITERATIONS
from ..petsc.linear import ROUNDING, SLACK, STIFF
from .arrays import LANES, by_lane, pack
from .kernel import ffi, load_kernel

_SOLVED, _PAST_BOUND, _IRREGULAR = range(3)


class BatchedEngine:
    """An `Engine` with eight lanes, each of which converges and fails on its own.

    A lane whose step needs more than the plain scheme takes that step with the PETSc engine.
    """

    width: ClassVar[int] = LANES

    def __init__(self, stepping: Stepping, operators: Sequence[Operators], watched: Sequence[Indices]) -> None:
        (own,), layout, recipe = operators, stepping.layout, recipe_of(stepping.scheme)
        self._stepping, self._operators, self._watched = stepping, operators, watched
        self._conditions, self._gamma = own.conditions, recipe.gamma
        self._bounds = Bounds(operators, stepping.equation.chemistry(operators), stepping.dt)
        size, h = own.domain.size, recipe.gamma * stepping.dt
        self._nodes, self._rows = nodes, rows = layout.nodes, layout.rows
        self._load_scale = h * row_scale(own)[own.conditions.loaded]
        matrix = layout.matrix(own, h)
        starts, columns, entries, widths = pack([sp.tril(matrix, -1, format="csr"), sp.triu(matrix, 1, format="csr")])
        # Rounding in a product with the matrix limits what one round can be trusted to gain.
        norm = max(float(abs(matrix).sum(axis=1).max()), 16.0)
        real = np.float32 if norm < 1e4 else np.float64
        laws, numbers = _laws(stepping)
        switches = {
            "GAMMA": recipe.gamma, "STAGES": 1 + (recipe.gamma < 1), "JACOBIAN": recipe.jacobian,
            "MILSTEIN": recipe.milstein, "STRATONOVICH": stepping.equation.stratonovich,
            "EXHAUSTS": stepping.equation.exhausts, "BOUNDED": stepping.bounded,
            "DIAGONAL_MASS": own.mass.nnz == size, "LOWER_WIDTH": widths[0], "UPPER_WIDTH": widths[1],
        }  # fmt: skip
        definitions = "".join(f"#define {name} {value + 0!r}\n" for name, value in switches.items())
        self._kernel = load_kernel(f"typedef {'float' if real is np.float32 else 'double'} real;\n{laws}{definitions}")
        self._keeps_gain = stepping.bounded or recipe.gamma < 1
        self._batch = batch = ffi.new("struct batch *")
        self._fixed_order = np.argsort(rows[own.conditions.fixed])
        batch.n, batch.watched_count, batch.fixed_count = size, len(watched[0]), len(self._fixed_order)
        batch.h, batch.rtol, batch.max_iterations = h, stepping.case.solver.rtol, MAX_ITERATIONS
        batch.reach, batch.rounding = min(4 * norm * float(np.finfo(real).eps), 0.01), ROUNDING
        batch.stiff, batch.slack = STIFF, SLACK
        batch.steepest, batch.negligible = exhaustion.STEEPEST, exhaustion.NEGLIGIBLE
        covariance = stepping.covariance if stepping.equation.stratonovich or recipe.milstein else None
        integers = {
            "lower": starts[0], "upper": starts[1], "column": columns, "place": np.full(size + 1, -1), "node": nodes,
            "fixed": np.r_[np.sort(rows[own.conditions.fixed]), size], "watched": rows[watched[0]],
        }  # fmt: skip
        doubles = {
            "entry": entries, "diagonal": matrix.diagonal(), "mass": own.rule.weights[nodes], "number": numbers,
            "expected_square": stepping.dt * covariance.variance()[nodes] if covariance else np.zeros(size),
            "mass_entry": [] if switches["DIAGONAL_MASS"] else self._mass_entries(starts, columns),
            **dict(zip("xyz", own.domain.x[:, nodes])),
        }  # fmt: skip
        self._arrays: dict[str, Array] = {}
        for dtype, table in ((np.int32, integers), (np.float64, doubles), (real, {"short_entry": entries})):
            for name, values in table.items():
                self._share(name, np.ascontiguousarray(values, dtype=dtype))
        used = {"middle": recipe.gamma < 1, "kick": recipe.gamma < 1, "gain": self._keeps_gain}
        used |= {"start": not switches["DIAGONAL_MASS"]} | dict.fromkeys(("old", "u", "b", "shift", "transport"), True)
        counts = {name: (size + 1) * wanted for name, wanted in used.items()}
        counts |= dict.fromkeys(("exposure", "step_exposure"), batch.watched_count)
        counts |= dict.fromkeys(("sources", "step_sources"), batch.fixed_count)
        krylov = ("lane_diagonal", "lane_pivot", "factored", "r", "shadow", "p", "v", "t", "change")
        narrow = by_lane(dict.fromkeys(krylov, size + 1) | {"lane_factor": len(entries)}, real)
        for name, array in (by_lane(counts, np.float64) | narrow).items():
            self._share(name, array)
        self._loads, self._held = np.zeros((2, size)), np.zeros((2, batch.fixed_count))
        batch.load = [ffi.from_buffer("double[]", row) for row in self._loads]
        batch.fixed_value = [ffi.from_buffer("double[]", row) for row in self._held]
        self._arrays["factored"][:] = 1
        self._kernel.factorise(batch)
        for name in ("factor", "pivot"):
            self._share(name, self._arrays["lane_" + name][:, 0].copy())
        self._silence = np.zeros(size)
        self._set_stages(0.0)

    @staticmethod
    def obstacle(problem: Discretisation, scheme: SchemeClass) -> str | None:
        case = problem.case
        if case.species or case.transport.sorption:
            return "its kernel is for a single u with no isotherm"
        if case.transport.mass != "lumped":
            return 'it needs transport.mass = "lumped", so that samples differ only on the diagonal'
        if not issubclass(scheme, ImplicitMethod):
            return f"it has no kernel for the scheme {scheme.name}"
        for name in case.distributions():
            return f"its samples share one equation, and each draws its own parameters.{name}"
        for name in field_parameters(case):
            return f"its kernel knows only u, x, y, z and t, and parameters.{name} is a field"
        if problem.varies:
            return "its samples share one matrix, and per_sample gives each its own"
        for key, law in (
            ("transport.reaction", case.transport.reaction),
            ("noise.amplitude", case.noise and case.noise.amplitude),
        ):
            if callable(law):
                return f"it compiles {key}, which must be an expression and not a Python function"
        return "it has no KSP for solver.petsc_options to act on" if case.solver.petsc_options else None

    def _mass_entries(self, starts: Sequence[Indices], columns: Indices) -> Array:
        """The entries of M beside those of the matrix, with the same factor on each row."""
        (own,), size = self._operators, len(self._nodes)
        rows = np.concatenate([np.repeat(np.arange(size), np.diff(start)) for start in starts])
        row_nodes, column_nodes = self._nodes[rows], self._nodes[np.minimum(columns, size - 1)]
        return (columns < size) * own.mass[row_nodes, column_nodes] / own.rule.weights[row_nodes]

    def _share(self, name: str, array: Array) -> None:
        self._arrays[name] = array
        setattr(self._batch, name, ffi.cast(ffi.typeof(getattr(self._batch, name)), array.ctypes.data))

    def adopt(self, stepping: Stepping) -> None:
        assert stepping is self._stepping  # `obstacle` refuses the cases whose samples have their own

    def start(self, states: Sequence[Array], paths: Sequence[PathSummary]) -> None:
        arrays, batch, self._paths = self._arrays, self._batch, paths
        for name in ("u", "transport", "exposure", "sources"):
            arrays[name][:] = 0
        arrays["factored"][:] = 1
        for lane, (state, path) in enumerate(zip(states, paths)):
            arrays["u"][:-1, lane] = state[0, self._nodes]
            batch.nonnegative[lane] = path.nonnegative
            batch.lowest_floor[lane], batch.highest_ceiling[lane] = path.lowest_floor[0], path.highest_ceiling[0]
            batch.floor[lane], batch.ceiling[lane] = path.floor[0], path.ceiling[0]
        batch.own_factors = 0
        batch.reaction = batch.noise = [0.0] * LANES
        self._sums = [BudgetSums(np.zeros(batch.watched_count), np.zeros(batch.fixed_count)) for _ in paths]

    def _set_stages(self, t: float) -> None:
        stages = stages_of([self._conditions], t, self._stepping.dt, self._gamma)
        self._offsets = [stage.time - t for stage in stages]
        for index, stage in enumerate(stages):
            self._held[index] = stage.held[self._fixed_order]
            self._loads[index, self._rows[self._conditions.loaded]] = self._load_scale * stage.load

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, str]:
        batch, arrays, dt, conditions = self._batch, self._arrays, self._stepping.dt, self._conditions
        if not conditions.steady:
            self._set_stages(t)
        plain = self._stepping.equation.timing.is_plain(t, t + dt)
        plain = plain and (conditions.steady or not conditions.held_jumps(t, t + dt))
        arrays["old"], arrays["u"], batch.old, batch.u = arrays["u"], arrays["old"], batch.u, batch.old
        batch.time = [t + offset for offset in self._offsets]
        batch.alive = [plain and lane in increments for lane in range(LANES)]
        for lane in range(LANES):
            dw = increments.get(lane)
            batch.increment[lane] = ffi.from_buffer("double[]", self._silence if dw is None else dw)
        self._kernel.advance(batch, t)
        causes = {
            lane: self._step_with_petsc(lane, t, dw) if batch.status[lane] == _IRREGULAR else self._accept(lane)
            for lane, dw in increments.items()
        }
        return {lane: cause for lane, cause in causes.items() if cause}

    def _lane(self, name: str, lane: int) -> Array:
        """One lane of an array, as a state."""
        return self._arrays[name][:, lane].take(self._rows)[None]

    def _accept(self, lane: int) -> str | None:
        batch, path = self._batch, self._paths[lane]
        low, high = batch.low[lane], batch.high[lane]
        path.count_work(batch.iterations[lane])
        path.budgeted_steps += 1
        path.least_shift = min(path.least_shift, batch.least_shift[lane])
        path.floor[0], path.ceiling[0] = batch.floor[lane], batch.ceiling[lane]
        if batch.status[lane] == _PAST_BOUND:
            new, tolerance = self._lane("u", lane), np.array([batch.tolerance[lane]])
            repaired = self._bounds.enforce(path, [self._sums[lane]], new, tolerance, lambda: self._sources(lane, new))
            path.repaired += repaired
            path.corrected += repaired
            self._arrays["u"][self._rows, lane] = new[0]
            low, high = new.min(), new.max()
        path.low[0], path.high[0] = min(path.low[0], low), max(path.high[0], high)
        return range_failure(low, high, self._stepping.case.transport.valid_range)

    def _sources(self, lane: int, new: Array) -> tuple[Array, Array]:
        """The old state, and what reaction and noise added. The noise did not overdraw, so they need not be parted."""
        old = self._lane("old", lane)
        if self._keeps_gain:
            return old, self._lane("gain", lane)
        return old, new - old - self._lane("transport", lane)

    @cached_property
    def _fallback(self) -> PetscEngine:
        return PetscEngine(self._stepping, self._operators, self._watched)

    def _step_with_petsc(self, lane: int, t: float, dw: Array | None) -> str | None:
        engine, batch, path = self._fallback, self._batch, self._paths[lane]
        path.retries += batch.iterations[lane] >= batch.max_iterations
        engine.start([self._lane("old", lane)], [path])
        if failures := engine.step(t, {0: dw}):
            return failures[0]
        self._arrays["u"][self._rows, lane] = engine.states()[0, :, 0]
        self._arrays["transport"][:, lane] = 0
        batch.floor[lane], batch.ceiling[lane] = path.floor[0], path.ceiling[0]
        self._sums[lane] = _added(self._sums[lane], engine.sums(0)[0])
        return None

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        return self._arrays["u"].take(self._rows[nodes], axis=0)[None]

    def sums(self, lane: int) -> list[BudgetSums]:
        exposure, sources = self._arrays["exposure"][:, lane], self._arrays["sources"][:, lane]
        totals = self._batch.reaction[lane], self._batch.noise[lane]
        return [_added(self._sums[lane], BudgetSums(exposure, sources[np.argsort(self._fixed_order)], *totals))]

    def destroy(self) -> None:
        if "_fallback" in self.__dict__:
            self._fallback.destroy()


def _added(one: BudgetSums, other: BudgetSums) -> BudgetSums:
    return BudgetSums(**{name: value + getattr(other, name) for name, value in vars(one).items()})


def _laws(stepping: Stepping) -> tuple[str, list[float]]:
    """The C definitions of the reaction and of the noise's amplitude, and the numbers that they read."""
    definitions, numbers = "", list[float]()
    equation = stepping.equation
    for name, processes, targets in (("REACTION", equation.reactions, "f j"), ("AMPLITUDE", equation.noises, "b db")):
        tree = next((one.rate.tree for one in processes if isinstance(one.rate, ExpressionRate)), 0.0)
        statements, own = Program([tree, derivative(tree, "u")]).as_c([f"{target}[l]" for target in targets.split()])
        definitions += f"#define {name} {{ const double *number = k->number + {len(numbers)}; {statements} }}\n"
        numbers += own
    return definitions, numbers
