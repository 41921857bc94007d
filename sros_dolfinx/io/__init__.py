"""Files: cases, meshes, grids, result folders and figures."""
