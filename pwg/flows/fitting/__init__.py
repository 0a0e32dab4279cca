"""Turns the values in a file into polynomials on the cells of a mesh."""
