"""The expression language: its parser, its calculus, and its evaluation in NumPy and C."""
