"""Case files, meshes and grids, read into the data of `model`."""
