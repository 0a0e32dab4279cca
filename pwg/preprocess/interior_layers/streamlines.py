"""Follows streamlines, with the width that a layer has along them.

Across a layer u varies as a Gaussian or an error function, whose standard deviation σ is the
layer's width. Diffusion widens it, and a flow that speeds up squeezes it. Let s be the arc length,
b the velocity, ε the diffusion across the streamline, and r the axisymmetric weight or else 1. The
flow rate within one width is q = σ |b| r, and grows as

    d(q²)/ds = 2 ε |b| r².
"""

from dataclasses import dataclass, fields

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.cutting.curves import Curve, Segment, SmoothCurve
from pwg.mesh.geometry.maps import cross
from pwg.preprocess.interior_layers.flow import Flow
from pwg.problem.layout.coefficients import diffusion_across

_STEPS = 64
"""The number of equal steps in one span of a streamline. All of its points are found together."""
_MAX_SPANS = 300
_MAX_ITERATIONS = 10
"""The most Picard iterations on one span. Only the part that has converged by then is kept."""
_ACCURACY = 0.01
"""The error allowed in one span, in layer widths. Empirical."""
_MAX_TURN = 0.03
"""The largest angle, in radians, by which a smooth streamline may turn in one step."""
_MIN_BEND_RADIUS = 10
"""A layer ends where it turns with a radius of fewer widths than this. Empirical."""
_STAGNANT_SPEED = 0.3
"""A streamline ends at a stagnation point if it has slowed to this fraction there. Empirical."""
_AXIS_ITERATIONS = 6
"""The number of fixed-point iterations for the width of a layer round an axis."""
_FADED_WIDTH = 0.05
"""A layer ends once it is wider than this fraction of the domain."""
_MAX_LENGTH = 6
"""A streamline is followed for at most this many times the size of the domain."""
_TINY = np.finfo(float).tiny
_LEAST_SPEED = 1e-75
"""A speed that stands in for 0, and whose square can still be divided by."""


@dataclass(frozen=True, eq=False)
class Streamline:
    """Points along a streamline. Vectors have the shape [2, point]."""

    points: Floats
    tangents: Floats
    """The unit vectors in the direction of the later points."""
    widths: Floats
    """The layer's width σ."""

    def __len__(self) -> int:
        return len(self.widths)

    def __getitem__(self, chosen: slice | Flags | Integers) -> "Streamline":
        return Streamline(*(getattr(self, each.name)[..., chosen] for each in fields(self)))

    def __add__(self, other: "Streamline") -> "Streamline":
        names = [each.name for each in fields(self)]
        return Streamline(*(np.hstack([getattr(self, n), getattr(other, n)]) for n in names))

    @property
    def stations(self) -> Floats:
        """The distance of each point from the first, along the streamline."""
        return np.append(0, np.hypot(*np.diff(self.points)).cumsum())

    @property
    def normals(self) -> Floats:
        """The unit vectors to the left of the tangents."""
        return np.array([-self.tangents[1], self.tangents[0]])

    @property
    def is_closed(self) -> bool:
        return bool((self.points[:, 0] == self.points[:, -1]).all())

    @property
    def typical_width(self) -> float:
        """The median of the width over the length."""
        stations, order = self.stations, np.argsort(self.widths, kind="stable")
        covered = np.gradient(stations)[order].cumsum()
        return float(self.widths[order[np.searchsorted(covered, covered[-1] / 2)]])

    def curve(self, tolerance: float) -> Curve:
        """Return a curve through the points, which is straight if `tolerance` allows."""
        if not self.is_closed:
            chord = Segment(self.points[:, 0], self.points[:, -1])
            if np.abs(chord.project(self.points)[1]).max() <= tolerance:
                return chord
        return SmoothCurve(self.points, self.tangents)

    def reversed(self) -> "Streamline":
        return Streamline(self.points[:, ::-1], -self.tangents[:, ::-1], self.widths[::-1])

    def extended(self, distance: float) -> "Streamline":
        """Return the streamline with a straight piece after its end."""
        last = self[-1:]
        return self + Streamline(last.points + distance * last.tangents, last.tangents, last.widths)


@dataclass(frozen=True, eq=False)
class Start:
    """Where a streamline is to be followed from."""

    point: Floats
    """The coordinates, [2, 1]."""
    span: float
    """A length over which the flow there is likely to be smooth."""
    width: float = 0.0
    """The width that the layer has already."""
    flow_rate: float = 0.0
    """The flow rate q within one width of the layer, if that is known in place of the width."""


class _Spreading:
    """The width of a layer, as it grows from one span of its streamline to the next."""

    def __init__(self, flow: Flow, start: Start, speed: float, length: float) -> None:
        self._layout = flow.layout
        mesh = flow.layout.mesh
        # Round an axis, the layer's own width adds to its mean radius.
        self._weight_per_width = np.pi if mesh.axisymmetry else 0.0
        weight = mesh.axisymmetric_weights(start.point)[0] + self._weight_per_width * start.width
        self._initial = start.flow_rate**2 + (speed * weight * start.width) ** 2
        self._grown, self._width = 0.0, 1e-6 * length

    def along(self, points: Floats, velocity: Floats, cells: Integers, step: float) -> Floats:
        """Return the widths at the points of the next span, [2, point].

        The first row is the width that diffusion alone has given, and the second the whole width.
        """
        normals = _unit(np.array([-velocity[1], velocity[0]]))[:, None]
        diffusion = diffusion_across(self._layout, cells, points[:, None], normals)[0]
        speeds = np.maximum(np.hypot(*velocity), _LEAST_SPEED)
        weights = self._layout.mesh.axisymmetric_weights(points)
        widths = np.full((2, len(speeds)), self._width)
        for _ in range(_AXIS_ITERATIONS if self._weight_per_width else 1):
            rates = 2 * diffusion * speeds * (weights + self._weight_per_width * widths[1]) ** 2
            squares = self._grown + step * rates.cumsum()
            areas = np.sqrt([squares, squares + self._initial]) / speeds
            # This solves σ (weight + weight_per_width × σ) = q/|b| for σ.
            roots = np.sqrt(weights**2 + 4 * self._weight_per_width * areas)
            widths = 2 * areas / (weights + roots)
        self._grown, self._width = squares[-1] - step * rates[-1], widths[1, -1]
        return widths


def follow(flow: Flow, start: Start, length: float, sense: int = 1) -> tuple[Streamline, bool]:
    """Return the streamline from a start, and whether it is trapped in the domain.

    It runs downstream, or upstream if `sense` is -1. `length` is the size of the domain. A
    streamline ends where it leaves the domain or its layer has faded. It is trapped if it ends at a
    stagnation point or on its own start instead.
    """
    point = start.point
    velocity = sense * flow.velocity(point)
    spreading = _Spreading(flow, start, np.hypot(*velocity[:, 0]), length)
    line = Streamline(point[:, :0], point[:, :0], np.zeros(0))
    tangent, span, covered, width = _unit(velocity), start.span, 0.0, 0.0
    for _ in range(_MAX_SPANS if tangent.any() else 0):
        allowed, step = _ACCURACY * (width or 1e-5 * span), span / _STEPS
        points, velocity = _span(flow, sense, point, tangent, span, allowed)
        if points.shape[1] < 3:
            if (span := span / 6) < width:
                break
            continue
        is_inside, cells, _ = flow.places(points)
        if not (count := int(np.append(is_inside, False).argmin())):
            break
        points, velocity = points[:, :count], velocity[:, :count]
        diffused, widths = spreading.along(points, velocity, cells[:count], step)
        part = Streamline(points, _unit(velocity), widths)
        stations = covered + step * np.arange(count)
        if (is_back := _is_back(part, (line + part)[:1], stations)).any():
            return _closed_if_near(line + part[: is_back.argmax()]), True
        if (ends := _ends(part, diffused, stations, step, length)).any():
            return _ended_inside(flow, line + part[: ends.argmax()])
        if count < len(is_inside):
            return (line + part).extended(2 * step), False
        line, point, tangent = line + part[:-1], points[:, -1:], part.tangents[:, -1:]
        width, covered = diffused[-1], stations[-1]
        span = min(span * max(2.5 * (count - 1) / _STEPS, 0.4), length / 2)
    return _ended_inside(flow, line)


def _ended_inside(flow: Flow, line: Streamline) -> tuple[Streamline, bool]:
    """Return a streamline that has ended in the domain, and whether a stagnation point traps it.

    If that point lies on the boundary, the streamline is extended through it.
    """
    if len(line) < 3:
        return line, False
    speeds = np.hypot(*flow.velocity(line.points))
    if speeds[-1] > _STAGNANT_SPEED * speeds.max():
        return line, False
    remaining = line[-2:].stations[-1] * speeds[-1] / max(speeds[-2] - speeds[-1], _LEAST_SPEED)
    longer = line.extended(min(1.5 * remaining, 2 * _MIN_BEND_RADIUS * line.widths[-1]))
    return line if flow.places(longer.points[:, -1:]).is_inside[0] else longer, True


def _span(
    flow: Flow, sense: int, start: Floats, tangent: Floats, span: float, allowed: float
) -> tuple[Floats, Floats]:
    """Return the points and velocities of a streamline at equal steps, as far as they are accurate.

    The points solve x(s) = start + ∫ b/|b| ds by Picard's iteration, from a straight line.
    """
    step = span / _STEPS
    points = start + tangent * step * np.arange(_STEPS + 1)
    for _ in range(_MAX_ITERATIONS):
        velocity = sense * flow.velocity(points)
        # Where there is no flow, as beyond the boundary, the line goes straight on.
        moves = velocity.any(axis=0)
        latest = np.maximum.accumulate(np.arange(_STEPS + 1) * moves)
        tangents = _unit(velocity)[:, latest]
        earlier, points = points, start + step * _running_integral(tangents)
        changes = np.hypot(*(points - earlier))
        if changes.max() < allowed / 10:
            break
    coarse = start + 2 * step * _running_integral(tangents[:, ::2])
    errors = changes + np.hypot(*(points[:, ::2] - coarse)).repeat(2)[:-1] / 4
    turns = np.hypot(*np.diff(tangents, prepend=tangents[:, :1]))
    # A kink, as between two cells of data, is passed once the steps are short enough.
    is_rough = (errors > allowed) | ((turns > _MAX_TURN) & (turns * step > allowed)) | (turns > 1)
    count = np.append(is_rough, True).argmax()
    return points[:, :count], velocity[:, :count]


def _running_integral(values: Floats) -> Floats:
    """Return the integrals up to each of some values at unit steps, [2, point], to fourth order."""
    slopes = np.gradient(values, axis=1, edge_order=2)
    return values.cumsum(axis=1) - (values + values[:, :1]) / 2 - (slopes - slopes[:, :1]) / 12


def _ends(
    part: Streamline, diffused: Floats, stations: Floats, step: float, length: float
) -> Flags:
    """Flag the points of a span that a layer does not reach as a thin one.

    `diffused` is the width that diffusion alone has given it, and `stations` are the distances
    from the streamline's start.
    """
    # The turn is taken over many steps, so that a small kink does not count as a sharp bend.
    earlier = part.tangents[:, (np.arange(len(part)) - 16).clip(0)]
    radii = 16 * step / np.maximum(np.abs(cross(earlier, part.tangents)), 1e-9)
    is_clear = stations > 4 * _MIN_BEND_RADIUS * diffused
    is_blunt = is_clear & (radii < _MIN_BEND_RADIUS * diffused)
    return is_blunt | (diffused > _FADED_WIDTH * length) | (stations > _MAX_LENGTH * length)


def _is_back(part: Streamline, beginning: Streamline, stations: Floats) -> Flags:
    """Flag the points of a span at which the streamline is about to pass its beginning again."""
    is_near = np.hypot(*(part.points - beginning.points)) < 0.02 * stations
    return is_near & (beginning.tangents[:, 0] @ part.tangents > 0.9)


def _closed_if_near(line: Streamline) -> Streamline:
    """Return a streamline that has come back joined to its beginning, unless it is a spiral."""
    mean_tangent = _unit(line.tangents[:, 0] + line.tangents[:, -1])
    miss = abs(cross(mean_tangent, line.points[:, 0] - line.points[:, -1]))
    if miss > line.widths[-1]:
        return line
    return line + Streamline(line.points[:, :1], line.tangents[:, :1], line.widths[-1:])


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.hypot(*vectors), _TINY)
