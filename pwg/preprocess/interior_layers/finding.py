"""Finds the interior layers that matter to a case, before the mesh is fitted to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pwg.case.case import Case
from pwg.mesh.geometry.maps import cross
from pwg.monitor import Findings
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.layers import Layer, impacts_of, layers_from
from pwg.preprocess.interior_layers.origins import (
    Origin,
    at_jumps_within_sides,
    at_point_sources,
    in_narrow_data,
)
from pwg.preprocess.interior_layers.relevance import Relevance
from pwg.preprocess.interior_layers.saddles import at_saddles
from pwg.preprocess.interior_layers.streamlines import Streamline
from pwg.preprocess.interior_layers.stretches import THIN_RATIO
from pwg.preprocess.interior_layers.wall_origins import WallFlow
from pwg.problem.goals import SensorLayer
from pwg.problem.layout.coefficients import Scales
from pwg.problem.layout.layout import Layout

_MAX_ORIGINS = 40
"""The most origins whose streamlines are followed."""
_FEW_ORIGINS = 12
"""More origins than this are first ranked by how near they lie to the flow into a sensor."""
_MAX_BODIES = 3
"""The most insulated bodies in a row that a layer is followed round."""
_WITHIN = 8
"""A sensor counts as lying in a layer within this many widths of its streamline. Empirical."""


def find_layers(case: Case, layout: Layout, scales: Scales, findings: Findings) -> list[Layer]:
    """Return the layers that may be thin and that matter, the most important first."""
    has_sensors = any(not isinstance(each.target, str) for each in case.quantities.values())
    if not scales.speed or not (case.mesh.layers == "auto" or has_sensors):
        return []
    # This is the width of a layer in the fastest flow, a tenth of the domain from its origin.
    thinnest = np.sqrt(0.2 * scales.least_diffusion * scales.length / scales.speed)
    corners = layout.mesh.vertices[layout.mesh.cells]
    if THIN_RATIO * thinnest > np.hypot(*(corners[:, :2] - corners[:, 2:]).T).max():
        return []
    length, walls = scales.length, WallFlow(layout, np.zeros((2, 0)))
    if not (origins := _find_origins(case, layout, walls, length, thinnest / 20)):
        return []
    flow = Flow(layout)
    relevance = Relevance(case, flow, length)
    if len(origins) > _MAX_ORIGINS and case.mesh.layers == "auto":
        findings.note(
            f"Thin layers may start at {len(origins):,} points of the flow, and pwg follows only "
            f"{_MAX_ORIGINS} of them. The others get square cells, and may need many."
        )
    layers, followed = list[Layer](), set[tuple[float, ...]]()
    for _ in range(_MAX_BODIES + 1):
        if len(origins) > _FEW_ORIGINS:
            origins = relevance.ranked(origins)[:_MAX_ORIGINS]
        new = [
            each for origin in origins for each in _mattering(case, flow, relevance, origin, length)
        ]
        layers += new
        if not impacts_of(new).size:
            break
        # A layer that runs into an insulated wall goes along it, and leaves it again further on.
        followed |= {tuple(each.point) for each in origins if not each.needs_eddy}
        walls = WallFlow(layout, impacts_of(layers))
        origins = [*walls.origins_at_vertices(length), *walls.origins_within_sides()]
        origins = [each for each in origins if each.flow_rate and tuple(each.point) not in followed]
    return layers


def _mattering(
    case: Case, flow: Flow, relevance: Relevance, origin: Origin, length: float
) -> Iterator[Layer]:
    """Yield the layers from an origin that matter, and those passes of them that lead there."""
    for passes in layers_from(flow, origin, length):
        sensors = [_sensors_in(case, each.line) for each in passes]
        must_be_resolved = any(sensors) or (relevance.is_everywhere and origin.is_in_data)
        matters = [bool(own) or relevance.matters(each) for each, own in zip(passes, sensors)]
        for index, (layer, own) in enumerate(zip(passes, sensors)):
            if any(matters[index:]):
                yield replace(layer, sensors=own, must_be_resolved=must_be_resolved)


def layers_at_sensors(layers: Sequence[Layer]) -> dict[str, SensorLayer]:
    """Return the thinnest layer that each point quantity lies in, by the quantity's name."""
    pairs = (pair for layer in layers for pair in layer.sensors.items())
    return dict(sorted(pairs, key=lambda pair: -pair[1].width))


def _find_origins(
    case: Case, layout: Layout, walls: WallFlow, length: float, finest: float
) -> list[Origin]:
    """Return the origins of layers, the likeliest first.

    `length` is the size of the domain. Steep data are placed to within the distance `finest`.
    """
    exact = [*at_point_sources(case), *at_jumps_within_sides(layout, walls.inlets, length)]
    exact += walls.origins_at_vertices(length)
    # The search for narrow data finds the jumps again, less exactly.
    jumps = [each.point for each in exact if each.needs_rings]
    narrow = [
        each
        for each in in_narrow_data(layout, walls.inlets, finest)
        if all(np.hypot(*(each.point - jump)) > 3 * each.width for jump in jumps)
    ]
    origins = [*exact, *narrow, *walls.origins_within_sides(), *at_saddles(layout, length)]
    return sorted(origins, key=lambda each: not each.is_in_data)


def _sensors_in(case: Case, line: Streamline) -> dict[str, SensorLayer]:
    """Return the point quantities that lie in a layer, with the part that leads to each."""
    found = {}
    for name, quantity in case.quantities.items():
        if isinstance(quantity.target, str):
            continue
        offsets = np.reshape(quantity.target, (2, 1)) - line.points
        nearest = int(np.hypot(*offsets).argmin())
        # The streamline is taken as a parabola between its points.
        around = line[max(nearest - 1, 0) : nearest + 2]
        span, tangent = around.stations[-1], line.tangents[:, nearest]
        curvature = cross(around.tangents[:, 0], around.tangents[:, -1]) / span
        along, across = offsets[:, nearest] @ tangent, cross(tangent, offsets[:, nearest])
        width = float(line.widths[nearest])
        offset = float(abs(across - curvature * along**2 / 2) / width)
        if abs(along) < span and offset < _WITHIN:
            upstream = line[: nearest + 2]
            found[name] = SensorLayer(upstream.curve(width / 20), width, offset)
    return found
