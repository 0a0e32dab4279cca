"""Turns origins into layers: streamlines along which u may change within a small width."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.geometry.periodicity import periods_of
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.origins import Origin
from pwg.preprocess.interior_layers.streamlines import Start, Streamline, follow
from pwg.problem.goals import SensorLayer

_RING_RADIUS = 1e-4
"""The radius, over the domain's size, of the ring on which the flow from an origin is sampled."""
_RING_ANGLES = np.arange(128) * np.pi / 64
_MAX_PASSES = 8
"""The most times that a layer is followed through periodic sides."""
_SETTLING_RADII = 30
"""A streamline from a stagnation point has found its true course after so many of those radii."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A streamline, with the origin that may start a layer along it."""

    origin: Origin
    line: Streamline
    is_trapped: bool
    """Whether the streamline closes or ends at a stagnation point, as that round an eddy does."""
    sensors: Mapping[str, SensorLayer] = field(default_factory=dict)
    """The point quantities that lie in the layer, with the part of it that leads to each."""
    must_be_resolved: bool = False
    """Whether a tolerance needs u within the layer, and not only its effect elsewhere."""


def layers_from(flow: Flow, origin: Origin, length: float) -> Iterator[list[Layer]]:
    """Yield the layers that leave an origin, each as its passes through the domain.

    `length` is the size of the domain.
    """
    radius, point = _RING_RADIUS * length, origin.point.reshape(2, 1)
    ring = np.hstack([origin.along_walls, [np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)]])
    is_inside = flow.places(point + radius * ring).is_inside
    velocity = flow.velocity(np.hstack([point + radius * ring, point]))
    around, at_origin = velocity[:, :-1] * is_inside, velocity[:, -1:]
    speed = np.hypot(*around).max()
    # The flow at the origin itself is taken if it is much like that on the whole ring.
    if np.hypot(*(around - at_origin)[:, is_inside]).max(initial=0) < speed / 4:
        start = Start(point, length / 8, origin.width, origin.flow_rate)
        line, is_trapped = follow(flow, start, length)
        branches = [(line, is_trapped)] if len(line) > 2 else []
    else:
        starts = point + radius * _ways_out(ring, around, origin.along_walls.shape[1])
        branches = list(_settled_branches(flow, origin, starts, radius, length))
    for line, is_trapped in branches:
        if is_trapped or not origin.needs_eddy:
            yield list(_through_seams(flow, Layer(origin, line, is_trapped), length))


def _through_seams(flow: Flow, layer: Layer, length: float) -> Iterator[Layer]:
    """Yield a layer, and then its further passes through the domain from periodic sides."""
    yield layer
    mesh = flow.layout.mesh
    shifts = periods_of(mesh).T
    for _ in range(_MAX_PASSES if mesh.joined is not None else 0):
        end = layer.line[-1:]
        # The streamline ends just outside, so a copy of its end lies inside if it left by a seam.
        is_inside = flow.places(end.points + shifts).is_inside
        if flow.places(end.points).is_inside[0] or not is_inside.any():
            return
        start = Start(end.points + shifts[:, [is_inside.argmax()]], length / 8, end.widths[0])
        line, is_trapped = follow(flow, start, length)
        if len(line) < 3:
            return
        overshoot = 2 * layer.line[-2:].stations[-1]
        layer = Layer(layer.origin, line.reversed().extended(overshoot).reversed(), is_trapped)
        yield layer


def impacts_of(layers: Sequence[Layer]) -> Floats:
    """Return the stagnation points, [2, point], at which layers end. They may lie on walls."""
    ends = [
        each.line.points[:, -1] for each in layers if each.is_trapped and not each.line.is_closed
    ]
    return np.reshape(ends, (-1, 2)).T


def _ways_out(ring: Floats, velocity: Floats, wall_count: int) -> Floats:
    """Return the directions, [2, way], in which the flow leaves a stagnation point most directly.

    `ring` holds the directions at which `velocity` was sampled: those along walls, then a circle.
    """
    speeds = np.hypot(*velocity)
    outward = (velocity * ring).sum(axis=0)
    cosines = outward / np.where(speeds > 1e-3 * speeds.max(), speeds, np.inf)
    walls, circle = ring[:, :wall_count], ring[:, wall_count:]
    walls = walls[:, cosines[:wall_count] > 0.999]
    cosines = cosines[wall_count:]
    # A best direction on the circle counts unless a wall's own direction already stands for it.
    is_best = (cosines > 0.9) & (cosines > np.roll(cosines, 1)) & (cosines >= np.roll(cosines, -1))
    is_best &= (walls.T @ circle).max(axis=0, initial=0) < 0.95
    return np.hstack([walls, circle[:, is_best]])


def _settled_branches(
    flow: Flow, origin: Origin, starts: Floats, radius: float, length: float
) -> Iterator[tuple[Streamline, bool]]:
    """Yield the streamlines from points around a stagnation point, and whether each is trapped.

    They bend sharply at first, so that part is replaced by a straight one. The two that leave a
    saddle point are joined.
    """
    branches, gap = [], _SETTLING_RADII * radius
    for point in starts.T:
        line, is_trapped = follow(
            flow, Start(point[:, None], 3 * radius, 0.0, origin.flow_rate), length
        )
        if len(line) and len(line := line[line.stations > gap]) > 2:
            branches.append((line, is_trapped))
    if len(branches) == 2 and branches[0][0].tangents[:, 0] @ branches[1][0].tangents[:, 0] < -0.95:
        (first, first_is_trapped), (second, second_is_trapped) = branches
        yield first.reversed() + second, first_is_trapped or second_is_trapped
    else:
        yield from (
            (line.reversed().extended(1.5 * gap).reversed(), is_trapped)
            for line, is_trapped in branches
        )
