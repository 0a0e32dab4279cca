"""Finds the stretches of a layer that the base mesh does not resolve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.build.subdivision import are_slender
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.geometry.maps import cross
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.layers import Layer
from pwg.preprocess.interior_layers.streamlines import Streamline

MISS = 0.05
"""A cut may miss its streamline by this many layer widths. Empirical."""
THIN_RATIO = 13.0
"""A layer that must be resolved is thin in cells that are this many times as wide. Empirical."""
_OTHER_THIN_RATIO = 37.0
"""The same for any other layer, which square cells need not resolve so well. Empirical."""
_MIN_CELLS = 3
"""A stretch must be as long as this many of the narrowest cells in which it is thin. Empirical."""
_OFFSETS = -2.1, 2.1
"""The cells count that lie this many layer widths beside the streamline, which may be an edge."""
_GRAZING_SINE = 0.3
"""A line grazes a row of cells if it crosses it at an angle with a smaller sine. Empirical."""
_SHARED = 4.0
"""A layer within this many widths of another is served by that one's rows. Empirical."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a layer that is to get rows of thin cells."""

    layer: Layer
    line: Streamline
    cell_width: float
    """The greatest width, across the flow, of the cells that it runs through."""

    @cached_property
    def width(self) -> float:
        return self.line.typical_width

    @cached_property
    def curves(self) -> list[Curve]:
        """The curves to cut along. Each must be open, so a loop has two."""
        line, middle = self.line, len(self.line) // 2
        parts = [line[: middle + 1], line[middle:]] if line.is_closed else [line]
        return [part.curve(MISS * self.width) for part in parts]

    def distances(self, points: Floats) -> Floats:
        """Return the distance of each of some points, [2, point], from the stretch."""
        feet = (each.at(each.project(points)[0].clip(0, each.length))[0] for each in self.curves)
        return np.min([np.hypot(*(points - each)) for each in feet], axis=0)


def thin_stretches(
    flow: Flow, layer: Layer, line: Streamline, refine: int, earlier: Sequence[Stretch] = ()
) -> Iterator[Stretch]:
    """Yield the stretches of `line`, a part of a layer, whose cells are far too wide for it.

    The cells are yet to be halved `refine` times. What runs within one of the `earlier`
    stretches is left out.
    """
    if len(line) < 3:
        return
    # A layer that leaves a curved wall along its tangent is served by the wall's rows at first.
    if len(line := line[np.logical_or.accumulate(~_grazes_curved_rows(flow, line))]) < 3:
        return
    cell_widths = np.max([_cell_widths(flow, line, offset) for offset in _OFFSETS], axis=0)
    for other in earlier:
        cell_widths[other.distances(line.points) < _SHARED * other.width] = 0
    thin = np.flatnonzero(cell_widths > THIN_RATIO * 2**refine * line.widths)
    ratio = (THIN_RATIO if layer.must_be_resolved else _OTHER_THIN_RATIO) * 2**refine
    if not len(thin):
        return
    stations, gap = line.stations, float(cell_widths[thin].max())
    steps = np.gradient(stations)
    # A short gap is bridged, and so is one at either end, since a row that ends costs more cells.
    for own in np.split(thin, np.flatnonzero(np.diff(stations[thin]) > gap) + 1):
        first = 0 if stations[own[0]] < gap / 2 else own[0]
        last = len(line) - 1 if stations[-1] - stations[own[-1]] < gap / 2 else own[-1]
        if len(own) > 2 and steps[own].sum() > max(stations[last] - stations[first], gap) / 2:
            stretch = Stretch(layer, line[first : last + 1], float(cell_widths[own].max()))
            mean_cell_width = np.average(cell_widths[own], weights=steps[own])
            if min(mean_cell_width, steps[own].sum() / _MIN_CELLS) > ratio * stretch.width:
                yield stretch


def _cell_widths(flow: Flow, line: Streamline, offset: float) -> Floats:
    """Return the cells' widths across the flow, at `offset` layer widths to the left of a line."""
    shifts = offset * np.minimum(line.widths, line.typical_width)
    is_inside, cells, reference = flow.places(line.points + shifts * line.normals)
    widths = np.zeros(len(line))
    for half_span in flow.layout.mesh.maps[cells].tangents(reference[:, None]):
        widths[is_inside] += 2 * np.abs(cross(line.tangents[:, is_inside], half_span[:, 0]))
    return widths


def _grazes_curved_rows(flow: Flow, line: Streamline) -> Flags:
    """Flag the points at which a line runs almost along thin, curved cells."""
    mesh, flags = flow.layout.mesh, np.zeros(len(line), bool)
    is_inside, cells, reference = flow.places(line.points)
    first, second = (each[:, 0] for each in mesh.maps[cells].tangents(reference[:, None]))
    longer = np.where(np.hypot(*first) > np.hypot(*second), first, second)
    sines = np.abs(cross(line.tangents[:, is_inside], longer)) / np.hypot(*longer)
    flags[is_inside] = are_slender(mesh, cells) & (sines < _GRAZING_SINE)
    return flags
