"""Measures of base meshes, for tests."""

import numpy as np

from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides


def areas(mesh):
    """Of each cell, by a rule that is exact on curved ones."""
    nodes, weights = np.polynomial.legendre.leggauss(9)
    reference = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    return np.outer(weights, weights).ravel() @ cross(*mesh.maps.tangents(reference))


def length(mesh, flags):
    """Of the chords of the flagged sides."""
    return Sides.flagged(mesh, flags).length.sum()
