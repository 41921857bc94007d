"""A case's fields as values on the cells or nodes of a domain."""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from dolfinx import fem

from ..model.data import Files
from ..model.expressions.functions import Formula, SpaceTime, call, is_ufl
from ..model.fields import FieldValue, Regions, has_stack
from ..model.random_fields import Gaussian, LogNormal, RandomField
from ..model.stored_fields import GridArray, GridFile, MeshArray, StoredField
from ..readers.stacks import read_realisation
from ..runtime.arrays import Array, Mask, padded, place
from ..runtime.errors import InputError, bad, find_name
from .domain import Domain
from .jit import compiled
from .quadrature import cell_rule
from .random_fields import draw_field
from .stored_fields import from_array, from_grid, from_mesh

# A cell is left out of the domain if sample 0 of one of these has no data there. The value says whether 0 counts too.
_SHAPE_THE_DOMAIN = {
    "flow.permeability": True,
    "transport.porosity": True,
    "mesh.thickness": True,
    "flow.bottom": False,
}


@dataclass(frozen=True)
class Sampler:
    """Evaluates fields. Those with `per_sample` are drawn from the ensemble's `seed` and `sample`."""

    domain: Domain
    files: Files
    seed: int = 0
    sample: int = 0

    def on_cells(self, key: str, field: FieldValue | None, degree: int = 1) -> Array:
        """A scalar, vector or matrix for each cell: NaN where a file has no data.

        A formula is averaged by a rule of the given degree; degree 1 is its value at the centre.
        """
        if self.domain.whole:
            whole, cells, _ = self.domain.whole
            return replace(self, domain=whole).on_cells(key, field, degree)[cells]
        values = self._evaluate(key, field, degree)
        if self.sample and key in _SHAPE_THE_DOMAIN and has_stack(field):
            self._require_same_gaps(key, values, replace(self, sample=0)._evaluate(key, field, degree))
        return values

    def _evaluate(self, key: str, field: FieldValue | None, degree: int) -> Array:
        domain, count = self.domain, len(self.domain.cells)
        if isinstance(field, float):
            return np.broadcast_to(field, count)
        if isinstance(field, tuple):
            entries = [self._evaluate(key, entry, degree) for entry in field]
            if any(entry.ndim != 1 + isinstance(item, tuple) for entry, item in zip(entries, field)):
                raise InputError(f"{key}: each entry of a list must be a scalar field.")
            return np.stack(entries, axis=1)
        if isinstance(field, Regions):
            return self._by_region(key, field)
        if isinstance(field, GridFile):
            grid = self.files.grids[field]
            if field.is_stack and self.sample:
                grid = read_realisation(key, field, self.sample, grid)
            return from_grid(key, field, grid, domain)
        if isinstance(field, GridArray):
            return from_array(key, field, domain)
        if isinstance(field, MeshArray):
            values, nodal = from_mesh(key, field, domain)
            return values[domain.cells].mean(axis=1) if nodal else values
        if isinstance(field, LogNormal | Gaussian):
            return draw_field(key, field, domain, self.files, self.seed, self.sample, on_cells=True)
        assert field is not None and not isinstance(field, RandomField | StoredField)
        basis, weights = cell_rule(domain.dimension, degree)
        if is_ufl(field):
            return np.einsum("cq...,q->c...", self._from_ufl(key, field, basis), weights)
        corners = domain.points[domain.cells]
        return np.asarray(sum(w * _from_formula(key, field, row @ corners) for row, w in zip(basis, weights)))

    def on_nodes(self, key: str, field: FieldValue | None, density: Array | float = 1.0) -> Array:
        """A scalar for each node. Values given on cells are averaged so as to keep ∫ density × value."""
        domain = self.domain
        whole, _, nodes = domain.whole or (domain, None, slice(None))
        if isinstance(field, LogNormal | Gaussian):
            on, kept = (whole, nodes) if field.data else (domain, slice(None))  # the kriging system is the whole mesh's
            values = draw_field(key, field, on, self.files, self.seed, self.sample, on_cells=False)[kept]
        elif is_ufl(field):
            on_corners = Sampler(whole, self.files)._from_ufl(key, field, np.eye(domain.dimension + 1))
            values = np.empty((whole.size, *on_corners.shape[2:]))
            values[whole.cells] = on_corners
            values = values[nodes]
        elif isinstance(field, MeshArray) and (found := from_mesh(key, field, whole))[1]:
            values = found[0][nodes]
        elif isinstance(field, Regions | StoredField):
            values = domain.lump(density * self.scalar(key, field)) / domain.lump(density)
        else:
            assert field is not None and not isinstance(field, tuple | RandomField)
            values = _from_formula(key, field, domain.points)
        if values.ndim != 1:
            raise InputError(f"{key}: must be a scalar field, but has {values[0].size} components.")
        return np.array(values)

    def scalar(self, key: str, field: FieldValue | None) -> Array:
        """A finite scalar for each cell."""
        values = self.on_cells(key, field)
        if values.ndim != 1:
            raise InputError(f"{key}: must be a scalar field, but has {values[0].size} components.")
        self.require(key, values, np.isfinite(values), "must be a finite number in every cell")
        return values

    def vector(self, key: str, field: FieldValue | None) -> Array:
        """The mean of a vector field over each cell."""
        values = self.on_cells(key, field, degree=4)
        values, dimension = values.reshape(len(values), -1), self.domain.dimension
        if values.shape[1] == 3 and not values[:, dimension:].any():
            values = values[:, :dimension]
        if values.shape[1] != dimension:
            raise InputError(f"{key}: has {values.shape[1]} component(s). Give {dimension}, one for each axis.")
        self.require(key, values, np.isfinite(values), "must be finite in every cell")
        return values

    def tensor(self, key: str, field: FieldValue | None) -> Array:
        """A symmetric positive semi-definite matrix for each cell."""
        given = self.on_cells(key, field)
        values = as_tensor(key, given, self.domain.dimension)
        self.require(key, given, np.isfinite(given), "must be finite in every cell")
        if given.ndim < 3 and given[0].size <= self.domain.dimension:
            hint = "" if key != "flow.permeability" else " (for logarithms set log10, and for a marker nodata)"
            self.require(key, given, given >= 0, f"must not be negative{hint}")
            return values
        slack = 1e-12 * np.abs(values).max(axis=(1, 2))
        fine = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2)) <= slack
        fine &= np.linalg.eigvalsh(values)[:, 0] >= -slack
        self.require(key, values, fine, "must be a symmetric positive semi-definite matrix")
        return values

    def require(self, key: str, values: Array, fine: Mask, rule: str) -> None:
        """Refuse a field that breaks a rule in some cell. `fine` is for each cell, or for each of its components."""
        if not fine.all():
            fine = fine.reshape(len(fine), -1).all(axis=1)
            cell = int(fine.argmin())
            where = f", first at {place(self.domain.midpoints()[cell])}" if fine.any() else ""
            sample = f" of sample {self.sample}" if self.sample else ""
            raise bad(key, values[cell].tolist(), f"{rule}. It fails in {(~fine).sum():,} cell(s){sample}{where}.")

    def _require_same_gaps(self, key: str, values: Array, first: Array) -> None:
        def gaps(field: Array) -> Mask:
            rows = field.reshape(len(field), -1)
            return np.isnan(rows).any(axis=1) | (_SHAPE_THE_DOMAIN[key] & ~rows.any(axis=1))

        rule = "all samples share one domain, so every file must leave out the same cells as that of sample 0"
        self.require(key, values, gaps(values) == gaps(first), rule)

    def _by_region(self, key: str, field: Regions) -> Array:
        domain = self.domain
        parts = {name: self.on_cells(f"{key}.regions.{name}", part) for name, part in field.regions.items()}
        if len({part.shape for part in parts.values()}) > 1:
            parts = {name: as_tensor(key, part, domain.dimension) for name, part in parts.items()}
        values = np.zeros(next(iter(parts.values())).shape if parts else 0)
        covered = np.zeros(len(domain.cells), dtype=bool)
        for name in sorted(parts, key=lambda name: name.lower() != "everywhere"):
            cells = domain.regions[find_name(name, domain.regions, f"{key}.regions", "region")]
            values[cells], covered[cells] = parts[name][cells], True
        if not covered.all():
            missing = [name for name, cells in domain.regions.items() if not covered[cells].all()]
            raise InputError(
                f"{key}.regions: {(~covered).sum():,} cells get no value. Add one of: {', '.join(missing)}."
            )
        return values

    def _from_ufl(self, key: str, field: ufl.core.expr.Expr, basis: Array) -> Array:
        mesh = self.domain.mesh
        if any(other is not mesh.ufl_domain() for other in ufl.domain.extract_domains(field)):
            raise InputError(f"{key}: it is defined on another mesh. Pass that DOLFINx mesh as the case's mesh.")
        expression = compiled(fem.Expression, field, np.ascontiguousarray(basis[:, 1:]), mesh.comm)
        return expression.eval(mesh, np.arange(len(self.domain.cells), dtype=np.int32))


def as_tensor(key: str, values: Array, dimension: int) -> Array:
    """Scalars, diagonals or matrices as matrices."""
    flat = values.reshape(len(values), -1)
    if flat.shape[1] == dimension**2 and (values.ndim == 3 or dimension > 1):
        return flat.reshape(-1, dimension, dimension)
    if values.ndim == 3 or flat.shape[1] not in (1, dimension):
        raise bad(
            key,
            values[0].tolist(),
            f"the mesh is {dimension}D. Give one value, one for each axis, or a square matrix.",
        )
    tensor = np.zeros((len(flat), dimension, dimension))
    for axis in range(dimension):
        tensor[:, axis, axis] = flat[:, axis % flat.shape[1]]
    return tensor


def _from_formula(key: str, field: Formula, points: Array) -> Array:
    x = padded(points).T
    if not callable(field):
        return SpaceTime(key, field)(x)
    values = call(key, field, x)
    if values.ndim and values.shape[-1] != len(points):
        raise InputError(f"{key}: the function gave shape {values.shape}. Its last axis must run over the points.")
    return np.moveaxis(values, -1, 0) if values.ndim else np.full(len(points), values)
