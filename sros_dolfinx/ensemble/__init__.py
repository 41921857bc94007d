"""Samples over MPI ranks: scheduling, moments and checkpoints. Only this layer talks to other ranks."""
