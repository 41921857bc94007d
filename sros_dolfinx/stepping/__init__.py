"""Time stepping: a file for each scheme, and the PETSc and batched engines."""

from ..stack import require_dolfinx

require_dolfinx()
