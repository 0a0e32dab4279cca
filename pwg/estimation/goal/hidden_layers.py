"""Keeps a sensor from getting a bar while it lies in a wake that the mesh has smeared.

Cells that are far wider than a layer spread it over their width at every degree. Its peak is then
too low by about the ratio of the widths, and so is every estimate that is made from u.
"""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.fem.form import Form
from pwg.mesh.geometry.maps import CORNERS

_MAX_WIDTHS = 9.7
"""A cell on the layer may be this many layer widths wide for each degree. Empirical."""


def smearing_cells(form: Form, name: str, cell_widths: Floats) -> Flags:
    """Flag the cells that are too wide for a layer which runs through them to the sensor `name`."""
    flags = np.zeros(len(cell_widths), bool)
    if name not in form.problem.sensor_layers:
        return flags
    curve, width, _ = form.problem.sensor_layers[name]
    if len(wide := np.flatnonzero(cell_widths > _MAX_WIDTHS * form.degree * width)):
        stations, offsets = curve.project(form.cells[wide].maps(form.problem.mesh).points(CORNERS))
        is_beside = (stations.max(axis=0) > 0) & (stations.min(axis=0) < curve.length)
        # Far from a bent curve the offset may change its sign without passing 0.
        is_near = np.abs(offsets).min(axis=0) < 2 * cell_widths[wide]
        is_crossed = (offsets.min(axis=0) < width) & (offsets.max(axis=0) > -width)
        flags[wide] = is_beside & is_near & is_crossed
    return flags
