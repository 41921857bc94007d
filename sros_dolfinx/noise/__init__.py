"""Covariances of the Wiener process, and seeded paths."""
