"""What is solved: the case, its boundary conditions, fields and expressions."""
