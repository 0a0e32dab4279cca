"""Makes a base mesh the section of a body of revolution."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags
from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import Axisymmetry

_AXIS_TOLERANCE = 1e-9
"""A vertex within this fraction of the largest radius is moved onto the axis.

Mesh generators place points no more exactly.
"""


def revolved(key: str, mesh: BaseMesh, axis: str) -> BaseMesh:
    """Return the mesh as the section of a body of revolution about the "x" or "y" axis.

    `key` names the setting in the error that is raised if the mesh crosses the axis.
    """
    radial = "yx".index(axis)
    vertices = mesh.vertices.copy()
    radii = vertices[:, radial]
    radii[np.abs(radii) <= _AXIS_TOLERANCE * np.abs(radii).max()] = 0
    if radii.min() < 0 < radii.max():
        raise InputError(
            f"{key}: the mesh lies across the {axis} axis, with {'xy'[radial]} from "
            f"{radii.min():.6g} to {radii.max():.6g}. Mesh only the half on one side of it"
        )
    slope = 2 * np.pi if radii.max() > 0 else -2 * np.pi
    return replace(mesh, vertices=vertices, axisymmetry=Axisymmetry(radial, slope))


def sides_on_axis(mesh: BaseMesh) -> Flags:
    """Return whether each side lies on the axis of revolution, [cell, 4]."""
    starts_on_axis = mesh.axisymmetric_weights(mesh.vertices.T)[mesh.cells] == 0
    return (
        starts_on_axis
        & np.roll(starts_on_axis, -1, axis=1)
        & ~mesh.midnode_offsets[:, :4].any(axis=2)
    )
