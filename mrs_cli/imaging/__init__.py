"""Grids of voxels, masks and maps."""
