"""Chooses the cells to split and the degree for the next level."""
