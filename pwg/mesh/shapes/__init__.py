"""Meshes the shapes of a case with quadrilaterals that follow their true curves.

`meshing.mesh_shapes` is the entry. Within this package a point (x, y) is the number x + iy.
"""
