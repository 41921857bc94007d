"""Multilevel Monte Carlo: many samples on a coarse mesh, corrected by a few pairs on ever finer ones."""
