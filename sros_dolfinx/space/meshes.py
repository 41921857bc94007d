"""Make a `Domain` from a box, a file's contents or a user's DOLFINx mesh, and name its parts."""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..model.expressions.functions import Formula, SpaceTime
from ..model.mesh import Mesh, rim_condition
from ..model.mesh_file import MeshFile
from ..runtime.arrays import Array, Indices, Mask, Sparse, find_rows, padded
from ..runtime.errors import InputError, bad, find_name
from .domain import Boundary, Domain
from .refinement import refine
from .simplices import Simplices, separate_corners, simplify


@dataclass(frozen=True)
class _Rim(Boundary):
    """The facets next to left-out cells where a condition holds. It is empty until cells are left out."""

    key: str
    condition: str


@dataclass(frozen=True)
class _Unrefined:
    """The nodes of a mesh file, and the matrix that interpolates from them to the nodes of the refined mesh."""

    points: Array
    interpolation: Sparse

    def surrounded(self, key: str, selector: Formula) -> Mask:
        """The refined nodes that lie between nodes of the file at all of which a selector holds."""
        return self.interpolation @ ~_holds(key, selector, self.points) == 0


def make_domain(spec: Mesh, contents: MeshFile | None) -> Domain:
    """The domain of a case's mesh table."""
    unrefined = None
    if contents is not None:
        coarse = simplify(contents, f"mesh.file {spec.file}")
        fine, interpolation = refine(coarse, spec.refine or 0)
        domain, _, nodes = _from_simplices(fine)
        unrefined = _Unrefined(coarse.points, interpolation[nodes]) if spec.refine else None
    else:
        domain = _from_dolfinx(spec) if spec.dolfinx is not None else Domain(_box(spec))
    for name, selector in spec.boundaries.items():
        key = f"mesh.boundaries.{name}"
        if isinstance(selector, int):
            domain.boundaries[name] = domain.boundary(str(selector), key)[1]
            continue
        domain.boundaries[name] = _select(domain, key, selector, unrefined)
    for name, selector in spec.regions.items():
        key = f"mesh.regions.{name}"
        if isinstance(selector, int):
            domain.regions[name] = domain.regions[find_name(str(selector), domain.regions, key, "region")]
            continue
        domain.regions[name] = np.flatnonzero(_holds(key, selector, domain.midpoints()))
        if not len(domain.regions[name]):
            raise bad(key, selector, f"holds at no cell's centre. The mesh spans {domain.bounds.T.tolist()}.")
    _name_sides(domain)
    return domain


def _select(domain: Domain, key: str, selector: Formula, unrefined: _Unrefined | None) -> Boundary:
    """The outer facets where a selector holds, or if there are none, the nodes where it does."""
    if condition := rim_condition(selector):
        empty = np.empty(0, dtype=int)
        return _Rim(empty, empty, empty, key, condition)
    nodes = _holds(key, selector, domain.points)
    if unrefined:  # new nodes lie on the chords of a curve, where the curve's equation does not hold
        nodes |= unrefined.surrounded(key, selector)
    if (facets := _facets_where(domain, key, selector, nodes)).any():
        return domain.make_boundary([domain.facet_nodes[facets]])
    if nodes.any():
        return domain.make_boundary([np.flatnonzero(nodes)[:, None]])
    span = f"The mesh spans {domain.bounds.T.tolist()}."
    fix = 'For a point or line inside it, allow for rounding: "abs(x - 0.3) < 1e-6".'
    raise bad(key, selector, f"holds on no boundary facet and at no node. {span} {fix}")


def _facets_where(domain: Domain, key: str, selector: Formula, nodes: Mask) -> Mask:
    """By its centre a facet counts where most of it does; by its nodes, on a curve that it cuts inside."""
    chosen = _holds(key, selector, domain.points[domain.facet_nodes].mean(axis=1))
    return chosen | nodes[domain.facet_nodes].all(axis=1)


def _holds(key: str, selector: Formula, points: Array) -> Mask:
    return np.nan_to_num(SpaceTime(key, selector)(padded(points).T)) != 0


def _name_sides(domain: Domain) -> None:
    for axis, column in enumerate(domain.points.T):
        for side, bound in zip(("min", "max"), domain.bounds[:, axis]):
            on = np.abs(column - bound) <= 2e-7 * np.ptp(column)
            facets = domain.facet_nodes[on[domain.facet_nodes].all(axis=1)]
            rows = facets if len(facets) else np.flatnonzero(on)[:, None]
            domain.boundaries.setdefault("xyz"[axis] + side, domain.make_boundary([rows]))
    domain.boundaries.setdefault("everywhere", domain.make_boundary([domain.facet_nodes]))
    domain.regions.setdefault("everywhere", np.arange(len(domain.cells), dtype=np.int32))


def _box(spec: Mesh) -> dolfinx.mesh.Mesh:
    assert spec.size
    low = np.array(spec.origin or [0.0] * len(spec.size))
    high = low + spec.size
    widths = np.divide(spec.size, spec.box_cells)
    if (widths < 1e-9 * np.abs(high)).any() or widths.min() < 1e-12 or widths.max() > 1e30:
        raise bad("mesh.size", list(spec.size), "gives cells too small or too large to compute with. Rescale.")
    if len(low) == 1:
        return dolfinx.mesh.create_interval(MPI.COMM_SELF, spec.box_cells[0], [low[0], high[0]])
    create = dolfinx.mesh.create_rectangle if len(low) == 2 else dolfinx.mesh.create_box
    return create(MPI.COMM_SELF, [low, high], list(spec.box_cells))


def _from_dolfinx(spec: Mesh) -> Domain:
    mesh = spec.dolfinx
    dimension = mesh.topology.dim
    if mesh.comm.size != 1:
        raise InputError("mesh: it is split over ranks, and each rank needs all of it. Create it on MPI.COMM_SELF.")
    if mesh.geometry.dofmaps[0].shape[1] != dimension + 1 or mesh.geometry.dim != dimension:
        raise InputError(
            "mesh: a DOLFINx mesh must be of first-order simplices, with as many coordinates as dimensions. "
            "Save it as XDMF and give mesh.file, which splits, reduces and flattens cells."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"mesh: its coordinates are {mesh.geometry.x.dtype}. Create it with dtype=numpy.float64.")
    domain = Domain(mesh)
    if (tags := spec.facet_tags) is not None:
        if tags.dim >= dimension:
            raise InputError("mesh.facet_tags: these are tags of cells. Pass them as cell_tags.")
        for number in np.unique(tags.values):
            domain.boundaries[str(number)] = domain.make_boundary([domain.entity_nodes(tags.dim, tags.find(number))])
    if (tags := spec.cell_tags) is not None:
        if tags.dim != dimension:
            raise InputError("mesh.cell_tags: these are not tags of cells. Pass them as facet_tags.")
        domain.regions = {str(number): tags.find(number) for number in np.unique(tags.values)}
    return domain


def _from_simplices(data: Simplices) -> tuple[Domain, Indices, Indices]:
    """The domain, and the index in `data` of each of its cells and nodes."""
    dimension = data.points.shape[1]
    element = basix.ufl.element(
        "Lagrange", ("interval", "triangle", "tetrahedron")[dimension - 1], 1, shape=(dimension,)
    )
    cells, points = np.ascontiguousarray(data.cells, dtype=np.int64), np.ascontiguousarray(data.points)
    domain = Domain(dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points))
    old_cells = np.array(domain.mesh.topology.original_cell_index)
    old_nodes = np.asarray(domain.mesh.geometry.input_global_indices)[domain.vertices]
    new_cells, new_nodes = np.argsort(old_cells), np.argsort(old_nodes)
    domain.boundaries = {
        name: domain.make_boundary([new_nodes[rows] for rows in parts]) for name, parts in data.boundaries.items()
    }
    domain.regions = {name: new_cells[rows] for name, rows in data.regions.items()}
    domain.point_arrays = {name: values[old_nodes] for name, values in data.point_arrays.items()}
    domain.cell_arrays = {name: values[old_cells] for name, values in data.cell_arrays.items()}
    return domain, old_cells, old_nodes


def restrict(whole: Domain, active: Mask) -> Domain:
    """The domain of the active cells alone. Boundaries keep what is left of them."""
    kept = np.flatnonzero(active)
    cells, nodes = separate_corners(whole.cells[kept])
    domain, old_cells, old_nodes = _from_simplices(Simplices(whole.points[nodes], cells))
    parents = nodes[old_nodes]
    domain.whole, domain.bounds = (whole, kept[old_cells], parents), whole.bounds
    outer = find_rows(parents[domain.facet_nodes], whole.facet_nodes)
    for name, boundary in whole.boundaries.items():
        if isinstance(boundary, _Rim):
            on = _holds(boundary.key, boundary.condition, domain.points)
            chosen = (outer < 0) & _facets_where(domain, boundary.key, boundary.condition, on)
            domain.boundaries[name] = domain.make_boundary([domain.facet_nodes[chosen]])
            continue
        on = np.isin(parents, boundary.loose)
        old = np.isin(outer, boundary.facets)
        # A line that ran between two cells may now be exterior, so match facets by their nodes.
        facets = domain.facet_nodes[old | on[domain.facet_nodes].all(axis=1)]
        domain.boundaries[name] = domain.make_boundary([facets, np.flatnonzero(on)[:, None]])
    domain.boundaries["everywhere"] = domain.make_boundary([domain.facet_nodes])
    return domain
