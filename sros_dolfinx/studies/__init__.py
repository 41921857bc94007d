"""Convergence, and work against precision."""
