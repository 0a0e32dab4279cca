"""Finds the stretches of a layer that the base mesh does not resolve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Floats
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
    is_inside, cells, reference = flow.places(line.points)
    cell_widths = np.zeros(len(line))
    for half_span in flow.layout.mesh.maps[cells].tangents(reference[:, None]):
        cell_widths[is_inside] += 2 * np.abs(cross(line.tangents[:, is_inside], half_span[:, 0]))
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
