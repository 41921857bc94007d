"""The thickness of a map, or the cross-section of a column."""

import numpy as np

from ...model.mesh import Mesh
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from ..fields import Sampler


def mesh_thickness(mesh: Mesh, sampler: Sampler) -> Array:
    """`mesh.thickness` on each cell, or 1 if it is not given."""
    if mesh.thickness is None:
        return np.broadcast_to(1.0, len(sampler.domain.cells))
    if sampler.domain.dimension == 3:
        raise InputError("mesh.thickness: a 3D mesh has its own thickness. Remove this key.")
    thickness = sampler.scalar("mesh.thickness", mesh.thickness)
    sampler.require("mesh.thickness", thickness, thickness > 0, "must be greater than 0")
    return thickness
