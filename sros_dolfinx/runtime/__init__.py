"""What every layer stands on: errors, the machine, finding DOLFINx, and launchers."""
