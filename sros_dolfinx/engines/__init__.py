"""Time stepping: a file for each scheme, and the PETSc and batched engines."""

from ..runtime.stack import require_dolfinx

require_dolfinx()
