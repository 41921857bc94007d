"""Discretisation in space with DOLFINx, once a mesh: meshes, fields, Darcy flow and operators."""

from ..runtime.stack import require_dolfinx

require_dolfinx()
