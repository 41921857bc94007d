"""The batched engine: eight samples side by side in vector registers. `kernel.c` has the method."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...model.expressions.program import Program
from ...runtime.arrays import Array, Indices, Sparse
from ...schemes.failure import StepFailure, range_failure
from ...schemes.scheme import Scheme, recipe_of
from ...schemes.summary import PathSummary
from ...space.budget import BudgetSums
from ...space.discretisation import Discretisation
from ...space.operators import Operators, row_scale
from ..engine import Stepping
from ..petsc.linear import MAX_ITERATIONS, LinearSolver
from .kernel import ffi, load_kernel

LANES = 8
_SOLVED, _NOT_FINITE = 0, 1


def _by_lane(counts: dict[str, int], dtype: DTypeLike) -> dict[str, Array]:
    """Aligned arrays of zeros, cut from one block so that NumPy asks for huge pages."""
    rows = np.cumsum([0, *(count + count % 2 for count in counts.values())])
    raw = np.zeros(rows[-1] * LANES * np.dtype(dtype).itemsize + 64, dtype=np.uint8)
    block = raw[-raw.ctypes.data % 64 :][: len(raw) - 64].view(dtype).reshape(-1, LANES)
    return {name: block[start : start + count] for start, (name, count) in zip(rows, counts.items())}


def _pack(triangles: list[Sparse]) -> tuple[list[Array], Array, Array, list[int]]:
    """Row starts, columns and entries of the two triangles, and their widths if padding them costs little."""
    size = triangles[0].shape[0]
    counts = [np.diff(triangle.indptr) for triangle in triangles]
    widths = [max(int(count.max()), 1) for count in counts]
    if sum(widths) * size > 1.3 * sum(triangle.nnz for triangle in triangles):
        widths = [0, 0]
    starts, columns, entries, offset = [], [], [], 0
    for triangle, count, width, backwards in zip(triangles, counts, widths, (False, True)):
        triangle.sort_indices()
        start = np.arange(size + 1) * width if width else triangle.indptr
        rows = np.repeat(np.arange(size), count)
        within = np.arange(triangle.nnz) - triangle.indptr[rows]
        places = start[rows + 1] - 1 - (within if backwards else count[rows] - 1 - within)
        columns.append(np.full(start[-1], size))
        entries.append(np.zeros(start[-1]))
        columns[-1][places], entries[-1][places] = triangle.indices, triangle.data
        starts.append(start + offset)
        offset += start[-1]
    return starts, np.concatenate(columns), np.concatenate(entries), widths


class BatchedEngine:
    """Steps up to eight samples. Each lane converges and fails on its own."""

    width: ClassVar[int] = LANES

    def __init__(self, stepping: Stepping, operators: Operators, watched: Indices) -> None:
        problem, covariance, dt, layout = stepping.problem, stepping.covariance, stepping.dt, stepping.layout
        case, recipe = problem.case, recipe_of(stepping.scheme)
        assert recipe
        self._problem, self._dt, self._conditions = problem, dt, operators.conditions
        size = problem.domain.size
        self._layout, self._scale, matrix = layout, row_scale(operators), layout.matrix(operators, dt)
        self._nodes, self._rows = nodes, rows = layout.nodes, layout.rows
        starts, columns, entries, widths = _pack([sp.tril(matrix, -1, format="csr"), sp.triu(matrix, 1, format="csr")])
        # Rounding in a product with the matrix limits what one round can be trusted to gain.
        norm = max(float(abs(matrix).sum(axis=1).max()), 16.0)
        real = np.float32 if norm < 1e4 else np.float64
        stratonovich = bool(case.noise and case.noise.interpretation == "stratonovich")
        laws, numbers = _laws(problem)
        self._kernel = load_kernel(
            f"typedef {'float' if real is np.float32 else 'double'} real;\n#define LAWS {laws}\n"
            f"#define JACOBIAN {int(recipe.jacobian)}\n#define MILSTEIN {int(recipe.milstein)}\n"
            f"#define STRATONOVICH {int(stratonovich)}\n"
            f"#define LOWER_WIDTH {widths[0]}\n#define UPPER_WIDTH {widths[1]}\n"
        )
        self._batch = batch = ffi.new("struct batch *")
        batch.n, batch.watched_count, batch.max_iterations = size, len(watched), MAX_ITERATIONS
        batch.dt, batch.rtol, batch.reach = (
            dt,
            case.solver.rtol,
            min(4 * norm * float(np.finfo(real).eps), 0.01),
        )
        self._fixed_order = np.argsort(rows[self._conditions.fixed])
        needs_variance = covariance and (stratonovich or recipe.milstein)
        self._arrays: dict[str, Array] = {}
        integers = {
            "lower": starts[0], "upper": starts[1], "column": columns, "place": np.full(size + 1, -1), "node": nodes,
            "fixed": np.r_[np.sort(rows[self._conditions.fixed]), size], "watched": rows[watched],
        }  # fmt: skip
        doubles = {
            "entry": entries, "diagonal": matrix.diagonal(), "mass": operators.rule.weights[nodes],
            "number": numbers, "load": np.zeros(size), "fixed_value": np.zeros(len(self._fixed_order)),
            "expected_square": dt * covariance.variance()[nodes] if covariance and needs_variance else np.zeros(size),
            **dict(zip("xyz", problem.domain.x[:, nodes])),
        }  # fmt: skip
        for dtype, table in ((np.int32, integers), (np.float64, doubles), (real, {"short_entry": entries})):
            for name, values in table.items():
                self._share(name, np.ascontiguousarray(values, dtype=dtype))
        by_node = dict.fromkeys(("u", "b", "shift", "transport"), size + 1)
        wide = _by_lane(by_node | {"exposure": len(watched), "sources": len(self._fixed_order)}, np.float64)
        krylov = ("lane_diagonal", "lane_pivot", "factored", "r", "shadow", "p", "v", "t", "change")
        narrow = _by_lane(dict.fromkeys(krylov, size + 1) | {"lane_factor": len(entries)}, real)
        for name, array in (wide | narrow).items():
            self._share(name, array)
        self._arrays["factored"][:] = 1
        self._kernel.factorise(batch)
        for name in ("factor", "pivot"):
            self._share(name, self._arrays["lane_" + name][:, 0].copy())
        self._silence = np.zeros(size)

    @staticmethod
    def obstacle(problem: Discretisation, scheme: type[Scheme]) -> str | None:
        case = problem.case
        if case.transport.mass != "lumped":
            return 'it needs transport.mass = "lumped", so that samples differ only on the diagonal'
        if not recipe_of(scheme):
            return f"it has no kernel for the scheme {scheme.name}"
        if problem.varies:
            return "its samples share one matrix, and per_sample gives each its own"
        for law in filter(None, (problem.reaction, problem.amplitude)):
            if not law.trees:
                return f"it compiles {law.key}, which must be an expression and not a Python function"
        return "it has no KSP for solver.petsc_options to act on" if case.solver.petsc_options else None

    def _share(self, name: str, array: Array) -> None:
        self._arrays[name] = array
        setattr(self._batch, name, ffi.cast(ffi.typeof(getattr(self._batch, name)), array.ctypes.data))

    def start(self, states: Sequence[Array]) -> None:
        """Begin up to eight samples."""
        arrays, batch = self._arrays, self._batch
        for name in ("u", "transport", "exposure", "sources"):
            arrays[name][:] = 0
        arrays["factored"][:] = 1
        for lane, initial in enumerate(states):
            arrays["u"][:-1, lane] = initial[self._nodes]
        batch.own_factors = 0
        batch.reaction = batch.noise = batch.least_shift = [0.0] * LANES
        empty = BudgetSums(np.empty(0), np.empty(0))
        self._records = [PathSummary(empty, float(initial.min()), float(initial.max())) for initial in states]
        self._set_boundary(0.0)

    def _set_boundary(self, t: float) -> None:
        values, load = self._conditions.at(t)
        loaded = self._conditions.loaded
        self._arrays["fixed_value"][:] = values[self._fixed_order]
        self._arrays["load"][self._rows[loaded]] = self._dt * load * self._scale[loaded]

    def step(self, t: float, increments: Mapping[int, Array | None]) -> dict[int, str]:
        """Take the step from t in the lanes that `increments` names. Returns the cause of each failure."""
        batch, failures = self._batch, {}
        if not self._conditions.steady:
            self._set_boundary(t + self._dt)
        batch.alive = [lane in increments for lane in range(LANES)]
        for lane in range(LANES):
            dw = increments.get(lane)
            batch.increment[lane] = ffi.from_buffer("double[]", self._silence if dw is None else dw)
        self._kernel.advance(batch, t)
        for lane in increments:
            try:
                iterations = batch.iterations[lane] + (batch.status[lane] != _SOLVED and self._retry(lane))
            except StepFailure as failure:
                failures[lane] = str(failure)
                continue
            record = self._records[lane]
            record.budgeted_steps += 1
            record.iterations += iterations
            record.most = max(record.most, iterations)
        self._kernel.finish(batch)
        for lane in increments.keys() - failures.keys():
            record, low, high = self._records[lane], batch.low[lane], batch.high[lane]
            record.low, record.high = min(record.low, low), max(record.high, high)
            if cause := range_failure(low, high, self._problem.case.transport.valid_range):
                failures[lane] = cause
        return failures

    @cached_property
    def _fallback(self) -> LinearSolver:
        return LinearSolver(self._problem.operators, self._dt, self._layout, self._problem.case.solver)

    def _retry(self, lane: int) -> int:
        """Hand one lane's system to PETSc, for a fresh ILU and then a direct solve."""
        if self._batch.status[lane] == _NOT_FINITE:
            raise StepFailure("the reaction, its derivative or the noise is not finite")
        b, shift = (self._arrays[name][self._rows, lane] for name in ("b", "shift"))
        self._fallback.restart()
        u, iterations = self._fallback.solve(b, b, shift, retry=True)
        u[self._conditions.fixed] = b[self._conditions.fixed]
        self._arrays["u"][self._rows, lane] = u
        self._records[lane].retries += 1
        return iterations

    def states(self, nodes: Indices | slice = slice(None)) -> Array:
        """The state at some nodes, with shape (nodes, lanes)."""
        return self._arrays["u"].take(self._rows[nodes], axis=0)

    def summary(self, lane: int) -> PathSummary:
        """The totals of a lane."""
        record, batch = self._records[lane], self._batch
        sources = self._arrays["sources"][np.argsort(self._fixed_order), lane]
        record.sums = BudgetSums(
            self._arrays["exposure"][:, lane].copy(), sources, batch.reaction[lane], batch.noise[lane]
        )
        record.least_shift = batch.least_shift[lane]
        return record

    def destroy(self) -> None:
        """Free the PETSc objects, if any were needed."""
        if "_fallback" in self.__dict__:
            self._fallback.destroy()


def _laws(problem: Discretisation) -> tuple[str, list[float]]:
    assert problem.reaction.trees
    amplitude = problem.amplitude.trees if problem.amplitude else (0.0, 0.0)
    assert amplitude
    return Program([*problem.reaction.trees, *amplitude]).as_c(["f[l]", "j[l]", "b[l]", "db[l]"])
