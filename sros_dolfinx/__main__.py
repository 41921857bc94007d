"""`python -m sros_dolfinx` is `sros`."""

from .cli import main

main()
