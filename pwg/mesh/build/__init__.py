"""Builds the base mesh from a box or a file, and cuts thin rows of cells into it."""
