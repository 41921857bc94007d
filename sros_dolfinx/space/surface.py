"""The surface of a mesh: its nearest point to a point outside, and how far off the true boundary may lie."""

import itertools

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Indices

_CORNER = np.radians(46)  # facets that meet at a wider angle form a corner, not a curve


def nearest_points(corners: Array, points: Array) -> tuple[Array, Array]:
    """For each simplex and its point, the barycentric weights of the simplex's nearest point, and the distance.

    `corners` has shape (simplices, corners, dimension). The nearest point is the projection on one of the faces.
    """
    count = corners.shape[1]
    corners = corners - points[:, None]
    weights, distances = np.zeros((len(points), count)), np.full(len(points), np.inf)
    for size in range(1, count + 1):
        for first, *others in itertools.combinations(range(count), size):
            edges = corners[:, others] - corners[:, [first]]
            trial = np.zeros_like(weights)
            trial[:, others] = -np.linalg.solve(edges @ edges.mT, edges @ corners[:, first, :, None])[:, :, 0]
            trial[:, first] = 1 - trial.sum(axis=1)
            distance = np.linalg.norm(np.einsum("sc,scd->sd", trial, corners), axis=1)
            better = (trial >= 0).all(axis=1) & (distance < distances)
            weights[better], distances[better] = trial[better], distance[better]
    return weights, distances


def bulges(points: Array, facets: Indices, normals: Array) -> Array:
    """A bound on the gap between each facet and the curved boundary that it stands for. It is 0 on a flat side.

    A chord of length L whose neighbours turn by θ lies Lθ/8 inside its arc. The bound Lθ/3 also covers a sphere,
    and the last chord before a tangent line. `normals` are outward and of unit length.
    """
    count, width = facets.shape
    slots = sp.csr_array((np.ones(facets.size), (np.arange(facets.size), facets.ravel())), (facets.size, len(points)))
    slot, other = (slots @ slots.T).nonzero()  # the pairs of facet corners that are at the same node
    facet, neighbour = slot // width, other // width
    angles = np.arccos(np.clip((normals[facet] * normals[neighbour]).sum(axis=1), -1, 1))
    centres = points[facets].mean(axis=1)
    convex = ((centres[neighbour] - centres[facet]) * normals[facet]).sum(axis=1) < 0
    smooth = (facet != neighbour) & (angles < _CORNER)
    turns = np.full(facets.size, np.nan)
    np.fmax.at(turns, slot[smooth], (angles * convex)[smooth])
    turn = np.nan_to_num(np.fmin.reduce(turns.reshape(count, width), axis=1))
    lengths = np.linalg.norm(points[facets] - points[np.roll(facets, 1, axis=1)], axis=2).max(axis=1)
    return lengths * turn / 3
