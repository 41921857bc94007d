"""Takes values, and their variances, from a coarse mesh to a finer one."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Sparse
from ...space.domain import Domain


def prolongation(coarse: Domain, fine: Domain) -> Sparse:
    """The matrix that interpolates at the fine nodes. One outside the coarse mesh takes the nearest coarse node."""
    matrix, inside = coarse.locate(fine.points)
    if len(outside := np.flatnonzero(~inside)):
        from scipy.spatial import KDTree

        nearest = KDTree(coarse.points).query(fine.points[outside])[1]
        matrix = matrix + sp.csr_array((np.ones(len(outside)), (outside, nearest)), matrix.shape)
    matrix.data[np.abs(matrix.data) < 1e-6] = 0
    matrix.eliminate_zeros()
    return sp.csr_array(matrix.multiply(1 / matrix.sum(axis=1)[:, None]))


@dataclass(frozen=True)
class Interpolation:
    """From a level's nodes to those of the finest mesh.

    The variance of an interpolated value also depends on how the nodes vary together. For weights that sum to 1,

        Var Σ wₐ uₐ = Σ wₐ Var uₐ − Σ wₐ wᵦ Var(uₐ − uᵦ),

    where the second sum is over the edges. So a level keeps the moments of its nodes and of its edges' differences.

    Attributes:
        values: Interpolates nodal values.
        with_edges: Gives the nodal values, followed by the difference along each edge.
        variances: Takes the variances of those to the variances on the finest mesh. It serves for covariances too.
    """

    values: Sparse
    with_edges: Sparse
    variances: Sparse

    @classmethod
    def of(cls, values: Sparse) -> "Interpolation":
        """That of a matrix whose rows sum to 1."""
        starts, ends = sp.triu(abs(values).T @ abs(values), k=1).nonzero()
        nodes, columns = sp.eye_array(values.shape[1], format="csr"), values.tocsc()
        products = columns[:, starts].multiply(columns[:, ends])
        with_edges = sp.vstack([nodes, nodes[starts] - nodes[ends]], format="csr")
        return cls(values, with_edges, sp.hstack([values, -products], format="csr"))
