"""The default engine: one sample at a time, with a PETSc KSP."""
