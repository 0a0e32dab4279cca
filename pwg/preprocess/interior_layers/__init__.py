"""Finds thin layers along streamlines, such as wakes, and fits the base mesh to them."""
