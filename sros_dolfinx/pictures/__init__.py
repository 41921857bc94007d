"""Maps, charts and the viewer, drawn from a result folder alone."""
