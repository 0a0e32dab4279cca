"""Constrained Delaunay triangulation, and the adjacency of polygons.

Qhull does the bulk. It cannot resolve close points or keep given edges, so those are added here,
in exact integer arithmetic.
"""

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.drawing.curves import Complexes, coordinates, tree_of
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.graphs import components

_FRAME = 3 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
"""Points round the others, once those are scaled into the unit disc."""
_SEPARATIONS = (1e-6, 1e-4, 1e-2, 3.0)
"""The least distances between the points that Qhull is given, tried in turn."""


class MeshingError(Exception):
    """The curves near a point could not be meshed."""

    def __init__(self, point: complex) -> None:
        super().__init__(point)
        self.point = point


def triangulate(points: Complexes, edges: Integers) -> tuple[Integers, Integers]:
    """Return anticlockwise triangles [triangle, 3] that have the `edges`, [edge, 2].

    Also return the indices of edges that cross others, and so may be missing. Triangles in the
    outermost layer have corners past the end of `points`.
    """
    from scipy.spatial import Delaunay

    centred = points - points[0]
    scaled = np.append(centred / 2 ** np.ceil(np.log2(np.abs(centred).max())), _FRAME)
    tree = tree_of(scaled[: len(points)])
    for separation in _SEPARATIONS:
        is_late = np.zeros(len(scaled), bool)
        nearest = tree.query(tree.data, k=2)[0][:, 1]
        is_late[: len(points)] = nearest < separation
        early = np.flatnonzero(~is_late)
        triangles = early[Delaunay(coordinates(scaled[early])).simplices]
        first, second = (scaled[triangles[:, 1:]] - scaled[triangles[:, :1]]).T
        is_sound = (first.conj() * second).imag > 1e-14 * np.abs(first * second)
        if is_sound.all() and len(triangles) == 2 * len(early) - 6:
            break
    missing = np.flatnonzero(find_edges(edges_of(triangles), edges) < 0)
    if not len(missing) and not is_late.any():
        return triangles, missing

    mesh = _Triangulation(scaled, triangles)
    previous = len(points)
    for point in np.flatnonzero(is_late).tolist():
        if not mesh.insert(point, previous):
            raise MeshingError(points[point])
        previous = point
    numbers = {frozenset(edge): index for index, edge in enumerate(edges.tolist())}
    crossing = []
    for index, (start, end) in enumerate(edges.tolist()):
        if end not in mesh.apex[start] and (blocked := mesh.connect(start, end, numbers)):
            crossing += [index, *(numbers[each] for each in blocked if each in numbers)]
    return mesh.triangles(), np.unique(np.array(crossing, int))


class _Triangulation:
    """Triangles that can be edited. `apex[a][b]` is the third corner to the left of edge a → b."""

    def __init__(self, points: Complexes, triangles: Integers) -> None:
        self._points = [(int(x), int(y)) for x, y in (coordinates(points) * 2.0**70).tolist()]
        self.apex: list[dict[int, int]] = [{} for _ in points]
        for triangle in triangles.tolist():
            self._add(*triangle)

    def triangles(self) -> Integers:
        fans = enumerate(self.apex)
        return np.array([(a, b, c) for a, fan in fans for b, c in fan.items() if a < min(b, c)])

    def _add(self, a: int, b: int, c: int) -> None:
        self.apex[a][b], self.apex[b][c], self.apex[c][a] = c, a, b

    def _remove(self, a: int, b: int, c: int) -> None:
        del self.apex[a][b], self.apex[b][c], self.apex[c][a]

    def _area(self, a: int, b: int, c: int) -> int:
        (ax, ay), (bx, by), (cx, cy) = self._points[a], self._points[b], self._points[c]
        return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)

    def _in_circle(self, a: int, b: int, c: int, point: int) -> bool:
        x, y = self._points[point]
        (ax, ay), (bx, by), (cx, cy) = (
            (u - x, v - y) for u, v in map(self._points.__getitem__, (a, b, c))
        )
        total = (ax * ax + ay * ay) * (bx * cy - by * cx) + (bx * bx + by * by) * (
            cx * ay - cy * ax
        )
        return total + (cx * cx + cy * cy) * (ax * by - ay * bx) > 0

    def insert(self, point: int, start: int) -> bool:
        """Insert a point by Lawson's flips, walking to it from `start`. Return whether it could."""
        a, (b, c) = start, next(iter(self.apex[start].items()))
        for _ in range(4 * len(self.apex)):
            exits = [edge for edge in ((a, b), (b, c), (c, a)) if self._area(*edge, point) < 0]
            if not exits:
                break
            b, a = exits[0]
            c = self.apex[a][b]
        if exits or self._points[point] in [self._points[each] for each in (a, b, c)]:
            return False
        self._remove(a, b, c)
        waiting = [(a, b), (b, c), (c, a)]
        while waiting:
            a, b = waiting.pop()
            beyond = self.apex[b].get(a)
            if (
                beyond is not None
                and self._in_circle(b, a, beyond, point)
                and (min(self._area(a, beyond, point), self._area(beyond, b, point)) > 0)
            ):
                self._remove(b, a, beyond)
                waiting += [(a, beyond), (beyond, b)]
            else:
                self._add(a, b, point)
        return True

    def connect(
        self, start: int, end: int, fixed: dict[frozenset[int], int]
    ) -> list[frozenset[int]]:
        """Make an edge between two points, or else return what is in the way."""
        for right, left in self.apex[start].items():
            if self._area(start, end, right) < 0 < self._area(start, end, left):
                break
        else:
            return [frozenset([start])]
        crossed, lefts, rights = [(start, right, left)], [start, left], [start, right]
        while True:
            if frozenset((left, right)) in fixed:
                return [frozenset((left, right))]
            beyond = self.apex[left][right]
            crossed.append((left, right, beyond))
            if beyond == end:
                break
            if not (side := self._area(start, end, beyond)):
                return [frozenset([beyond])]
            (lefts if side > 0 else rights).append(beyond)
            left, right = lefts[-1], rights[-1]
        for triangle in crossed:
            self._remove(*triangle)
        # Each chain lies to the left of the edge from its first point to its last.
        chains = [[*lefts, end], [end, *reversed(rights)]]
        while chains:
            if len(chain := chains.pop()) > 2:
                best = 1
                for trial in range(2, len(chain) - 1):
                    if self._in_circle(chain[0], chain[-1], chain[best], chain[trial]):
                        best = trial
                self._add(chain[0], chain[-1], chain[best])
                chains += [chain[: best + 1], chain[best:]]
        return []


def edges_of(polygons: Integers) -> Integers:
    """Return the directed edges, [polygon × corner, 2], that leave the corners of polygons."""
    return np.stack([polygons, np.roll(polygons, -1, axis=1)], axis=-1).reshape(-1, 2)


def find_edges(table: Integers, edges: Integers) -> Integers:
    """Return the row of `table` that equals each of the directed `edges`, or else -1."""
    keys, wanted = (each[:, 0].astype(np.int64) << 32 | each[:, 1] for each in (table, edges))
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def facing_edges(polygons: Integers, walls: Integers) -> Integers:
    """Return the edge that faces each of `edges_of(polygons)`; -1 if none, or along `walls`."""
    edges = edges_of(polygons)
    is_wall: Flags = np.isin(edge_keys(*edges.T), edge_keys(*walls.T))
    return np.where(is_wall, -1, find_edges(edges, edges[:, ::-1]))


def connected_parts(triangles: Integers, walls: Integers) -> Integers:
    """Label each triangle with the first that it reaches without crossing one of the `walls`."""
    facing = facing_edges(triangles, walls)
    inner = np.flatnonzero(facing >= 0)
    return components(len(triangles), inner // 3, facing[inner] // 3)


def fans(polygons: Integers, walls: Integers) -> Integers:
    """Number the fans of polygons round vertices, which end at `walls`, as [polygon, corner]."""
    facing, count = facing_edges(polygons, walls), polygons.shape[1]
    inner = np.flatnonzero(facing >= 0)
    same_corner = facing[inner] // count * count + (facing[inner] + 1) % count
    labels = components(polygons.size, inner, same_corner)
    return np.unique(labels, return_inverse=True)[1].reshape(polygons.shape)
