"""`python -m sros_dolfinx` is `sros`."""

from .commands.cli import main

main()
