"""Cuts polygons into quadrilaterals, and base meshes along curves."""
