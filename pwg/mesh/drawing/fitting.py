"""Fits a path with curves in arc length, whatever its own parameter, and finds its corners."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from pwg.arrays import Flags, Floats
from pwg.mesh.drawing.curves import (
    DEGREE,
    EPSILON,
    NODES,
    TO_COEFFICIENTS,
    Complexes,
    Curve,
    straight,
)

Path = Callable[[Floats], Complexes]
"""The points of a curve as a function of some parameter."""

_ARC_TURNING = np.radians(15)
"""The turning after which a new arc begins."""
_SAMPLE_TURNING = np.radians(5)
"""Samples are added where the path turns by more than this. If it still does, that is a corner."""
_SHORTEST_STEP = 1e-12
"""The distance between samples at which a corner counts as found, relative to the path's size."""
_SHORTEST_ARC = 1e-9
"""The length, relative to the path's size, below which an arc is taken to be straight."""
_CORNER_REACH = 3e-7
"""The distance, relative to the size, within which rounding can make one corner look like many."""
_LARGEST_JUMP = 1e-3
"""The widest gap, relative to the size, that rounding the parameter explains, as in |s|^(1/4)."""
_MAX_ARCS = 10_000
_SLOPE = chebyshev.chebval(NODES, chebyshev.chebder(np.eye(DEGREE + 1)))
"""The matrix [coefficient, node] from Chebyshev coefficients to derivatives at the nodes."""


class PathError(Exception):
    """A path cannot be fitted. The message is a predicate, such as "is not finite"."""

    def __init__(self, fault: str, parameter: float) -> None:
        super().__init__(fault)
        self.parameter = parameter


def fit_path(
    path: Path, samples: Floats, breaks: Floats, is_closed: bool, scatter: float = 0.0
) -> list[Curve]:
    """Return the smooth parts of a path, in order.

    `samples` are rising values of the parameter, from end to end, which resolve the path roughly.
    `breaks` are those at which it is known not to be smooth. `scatter` is how far the path's
    points are known to stray from the true curve.
    """

    def finite_path(u: Floats) -> Complexes:
        points = path(u)
        if not (is_finite := np.isfinite(points)).all():
            raise PathError("is not finite", float(u.flat[is_finite.argmin()]))
        return points

    points = finite_path(samples)
    size = float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))
    noise = EPSILON * (16 * size + 4 * float(np.abs(points).max())) + scatter
    if size <= 1e3 * noise:
        raise PathError("stays at one point", samples[0])
    u, points, turning = _resolved(finite_path, samples, max(_SHORTEST_STEP * size, 100 * noise))
    sharp = u[1:-1][np.argsort(-turning, kind="stable")[: (turning > _SAMPLE_TURNING).sum()]]
    reach = _CORNER_REACH * size + 1e3 * noise
    cuts = _distinct(finite_path, samples[[0, -1]], [*breaks, *sharp], reach)

    steps = np.floor(turning.cumsum() / _ARC_TURNING)
    joints = u[1:-1][np.diff(steps, prepend=0) > 0]
    at_cuts = finite_path(cuts)
    if is_closed:
        at_cuts[-1] = at_cuts[0]
    curves = []
    for (low, high), (start, end) in zip(pairwise(cuts), pairwise(at_cuts)):
        inner = joints[(low < joints) & (joints < high)]
        at_inner = finite_path(inner)
        is_clear = np.minimum(abs(at_inner - start), abs(at_inner - end)) > reach
        knots = np.array([low, *inner[is_clear], high])
        at_knots = np.array([start, *at_inner[is_clear], end])
        curves.append(_fit_smooth(finite_path, knots, at_knots, size, noise))
    if is_closed and len(curves) == 1 and _joins_smoothly(only := curves[0]):
        return [Curve(only.anchor, only.coefficients, only.lengths, None, noise)]
    return curves


def _resolved(path: Path, u: Floats, shortest: float) -> tuple[Floats, Complexes, Floats]:
    """Return samples that close in on sharp bends, their points, and the inner ones' turning."""
    for _ in range(60):
        points = path(u)
        is_new = np.append(True, np.abs(np.diff(points)) > shortest / 8)
        u, points = u[is_new], points[is_new]
        chords = np.diff(points)
        turning = np.abs(np.angle(chords[1:] * chords[:-1].conj()))
        is_sharp = np.pad(turning > _SAMPLE_TURNING, 1)
        is_coarse = (is_sharp[1:] | is_sharp[:-1]) & (np.abs(chords) > shortest)
        if len(u) > 20 * _MAX_ARCS:
            raise PathError("has too many bends", u[is_coarse.argmax()])
        if not is_coarse.any():
            break
        coarse, u = u, np.union1d(u, ((u[1:] + u[:-1]) / 2)[is_coarse])
    else:
        u = coarse
    return u, points, turning


def _distinct(path: Path, ends: Floats, candidates: list[float], reach: float) -> Floats:
    """Return the ends and the candidates, sorted, less those that repeat an earlier one."""
    kept = list(ends)
    for u in candidates:
        place = int(np.searchsorted(kept, u).clip(1, len(kept) - 1))
        points = path(np.linspace(u, kept[place - 1 : place + 1], 8))
        if np.abs(points - points[0]).max(axis=0).min() > reach:
            kept.insert(place, u)
    return np.array(kept)


def _joins_smoothly(curve: Curve) -> bool:
    leaving, arriving = curve.coefficients[0] @ _SLOPE[:, 0], curve.coefficients[-1] @ _SLOPE[:, -1]
    return bool(abs(np.angle(leaving / arriving)) < 1e-9 + 1e3 * curve.noise / curve.lengths.sum())


def _fit_smooth(path: Path, knots: Floats, points: Complexes, size: float, noise: float) -> Curve:
    """Return the curve through `points` at the parameters `knots`, halving arcs until they fit."""
    anchor = complex(points[0])
    spans = np.stack([knots[:-1], knots[1:]], axis=1)
    ends = np.stack([points[:-1], points[1:]], axis=1)
    found = []
    for depth in range(200):
        half = (ends[:, 1] - ends[:, 0]) / 2
        if len(spans) > _MAX_ARCS or not half.all():
            break
        u, local = _samples_over_chords(path, spans, ends)
        # Halving does not help where the formula loses digits, as asin(sin(s)) does at its peaks.
        allowed = min(noise * 2.0 ** max(depth - 4, 0), noise + _SHORTEST_ARC * size) / np.abs(half)
        heights, fits = _heights(local, allowed)
        is_stuck = np.diff(spans)[:, 0] <= 8 * EPSILON * np.abs(knots).max()
        if (is_jump := is_stuck & (np.abs(half) > _LARGEST_JUMP * size)).any():
            raise PathError("jumps", spans[is_jump.argmax(), 0])
        is_tiny = is_stuck | (np.abs(half) < max(_SHORTEST_ARC * size, 100 * noise))
        heights[is_tiny] = 0
        shapes, lengths = _in_arc_length(heights)
        fits = is_tiny | fits & (np.abs(shapes[:, -2:]).max(axis=1) < allowed)
        coefficients = shapes * half[:, None]
        coefficients[:, 0] += ends[:, 0] - anchor + half
        found.append((spans[fits, 0], coefficients[fits], (lengths * np.abs(half))[fits]))
        if fits.all():
            starts, coefficients, lengths = (np.concatenate(each) for each in zip(*found))
            order = np.argsort(starts)
            last = complex(points[-1])
            curve = Curve(anchor, coefficients[order], lengths[order], (anchor, last), noise)
            return _straightened(curve, anchor, last, path(knots[:2].mean(keepdims=True))[0])
        spans, ends, middle = spans[~fits], ends[~fits], u[~fits, DEGREE // 2]
        margin = np.diff(spans)[:, 0] / 16
        middle = middle.clip(spans[:, 0] + margin, spans[:, 1] - margin)
        spans, ends = _halved(spans, middle), _halved(ends, path(middle))
    raise PathError("is too rough", spans[0, 0])


def _halved(pairs: np.ndarray, middles: np.ndarray) -> np.ndarray:
    return np.stack([pairs[:, 0], middles, middles, pairs[:, 1]], axis=1).reshape(-1, 2)


def _samples_over_chords(path: Path, spans: Floats, ends: Complexes) -> tuple[Floats, Complexes]:
    """Return parameters and points, [arc, node], that lie nearly over `NODES` on each chord.

    The points are in a frame in which the chord runs from -1 to 1.
    """
    half = (ends[:, 1:] - ends[:, :1]) / 2
    low, high = (np.repeat(each[:, None], DEGREE + 1, axis=1) for each in spans.T)
    for _ in range(55):
        u = (low + high) / 2
        local = (path(u) - ends[:, :1]) / half - 1
        local[:, 0], local[:, -1] = -1, 1
        if np.abs(local.real - NODES).max() < 1e-3:
            break
        is_short = local.real < NODES
        low, high = np.where(is_short, u, low), np.where(is_short, high, u)
    return u, local


def _heights(local: Complexes, noise: Floats) -> tuple[Floats, Flags]:
    """Return the Chebyshev series of each arc's height over its chord, and whether it converged."""
    is_graph = (np.abs(local.real - NODES).max(axis=1) < 5e-3) & (abs(local.imag).max(1) < 0.12)
    abscissae = np.where(is_graph[:, None], local.real, NODES)
    heights = np.linalg.solve(chebyshev.chebvander(abscissae, DEGREE), local.imag[..., None])
    heights = heights[..., 0] * is_graph[:, None]
    is_flat = np.abs(heights @ _SLOPE).max(axis=1) < 0.3
    fits = is_graph & is_flat & (np.abs(heights[:, -3:]).max(axis=1) < noise)
    heights[~fits | (np.abs(local.imag).max(axis=1) < noise / 4)] = 0
    return heights, fits


def _in_arc_length(heights: Floats) -> tuple[Complexes, Floats]:
    """Return the series in arc length, and the lengths, of graphs over [-1, 1]."""
    speed = (np.hypot(1, heights @ _SLOPE) @ TO_COEFFICIENTS).T[..., None]
    distance = chebyshev.chebint(speed, lbnd=-1)
    lengths = distance.sum(axis=0)
    x = np.tile(NODES, (len(heights), 1))
    for _ in range(4):
        excess = chebyshev.chebval(x, distance, tensor=False) - lengths * (NODES + 1) / 2
        x -= excess / chebyshev.chebval(x, speed, tensor=False)
    shapes = (x + 1j * chebyshev.chebval(x, heights.T[..., None], tensor=False)) @ TO_COEFFICIENTS
    shapes[~heights.any(axis=1)] = np.eye(DEGREE + 1)[1]
    return shapes, lengths[:, 0]


def _straightened(curve: Curve, start: complex, end: complex, sample: complex) -> Curve:
    """Return a straight curve as such, and exactly parallel to an axis if it nearly is."""
    if start == end:
        return curve
    points = curve.coefficients @ chebyshev.chebvander(NODES, DEGREE).T
    if np.abs((points / (end - start)).imag).max() * abs(end - start) > curve.noise:
        return curve
    if abs((end - start).real) <= curve.noise:
        return straight(complex(sample.real, start.imag), complex(sample.real, end.imag))
    if abs((end - start).imag) <= curve.noise:
        return straight(complex(start.real, sample.imag), complex(end.real, sample.imag))
    return straight(start, end)
