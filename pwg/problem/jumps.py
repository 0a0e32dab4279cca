"""Points at which the Dirichlet data jump."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.model import Field
from pwg.mesh.base import BaseMesh
from pwg.mesh.locate import locate
from pwg.mesh.sides import Sides, position
from pwg.problem.findings import Findings, counted
from pwg.problem.groups import Layout
from pwg.problem.model import Jumps

_SECTIONS = 16
_STRETCHES_WANTED = 256
_LEAST_SIZE = 1e-6
"""Against the range of the data."""
_FAR = 64
"""A jump is as large across the resolution as across this many; steep data are not."""
_MOST_NAMED = 4


def find_jumps(layout: Layout, length: float) -> tuple[Floats, Floats]:
    """The points, [2, jump], and the sizes. `length` is the size of the domain."""
    mesh = layout.mesh
    own_number = np.arange(mesh.cells.size).reshape(-1, 4)
    walls = [
        (
            condition.data,
            Sides.flagged(mesh, (layout.condition_of_side == index) & (mesh.across < own_number)),
        )
        for index, condition in enumerate(layout.conditions)
        if condition.kind == "value"
    ]
    if not walls:
        return np.zeros((2, 0)), np.zeros(0)
    values = np.concatenate([dense_values(data, sides, length) for data, sides in walls])
    least = _LEAST_SIZE * np.ptp(values) + 1e-12 * np.abs(values).max()
    found = [_at_vertices(mesh, walls, length, least)]
    found += [_inside_sides(*wall, length, least) for wall in walls if wall[0].constant is None]
    points, sizes = (np.concatenate(parts, axis=-1) for parts in zip(*found))
    order = np.lexsort(points[::-1])
    return points[:, order], sizes[order]


def place_jumps(mesh: BaseMesh, points: Floats, sizes: Floats) -> Jumps:
    """The jumps, with the cells of `mesh` that touch them."""
    if not len(sizes):
        return Jumps(points.T, sizes, np.zeros(0, int), np.zeros((2, 0)))
    return Jumps(points.T, sizes, *locate(mesh, points)[1:])


def note_jumps(jumps: Jumps, is_set_aside: bool, findings: Findings) -> None:
    """Tell the user of the jumps, and whether the stopping test leaves them out."""
    if not len(jumps.sizes):
        return
    largest = np.sort(np.argsort(-jumps.sizes, kind="stable")[:_MOST_NAMED])
    listed = ", ".join(f"by {jumps.sizes[i]:.3g} at {position(jumps.points[i])}" for i in largest)
    if len(jumps.sizes) > _MOST_NAMED:
        listed += f", and at {counted(len(jumps.sizes) - _MOST_NAMED, 'more point')}"
    consequence = (
        "a tolerance is judged on the rest" if is_set_aside else "the estimator will level off"
    )
    findings.note(
        f"The boundary values jump {listed}. The error at a jump never vanishes, so {consequence}."
    )


def dense_values(data: Field, sides: Sides, length: float) -> Floats:
    """The data at many points along the sides, up to their very ends."""
    if data.constant is not None:
        return np.array([data.constant])
    edge = _resolution(sides, length)
    steps = np.linspace(0, 1, _SECTIONS * _stretches(sides) + 1)[:, None]
    return data(*sides.points(edge + (1 - 2 * edge) * steps)).ravel()


def _resolution(sides: Sides, length: float) -> Floats:
    """The share of each side within which points count as one."""
    distance = 1e-12 * length + 1e-14 * np.abs(sides.start).max(axis=0)
    return np.minimum(distance / sides.length, 0.1 / _FAR)


def _stretches(sides: Sides) -> int:
    return -(-_STRETCHES_WANTED // max(len(sides), 1))


def _noise(data: Field, points: Floats) -> Floats:
    """How much the data can change by round-off in the points alone."""
    if data.constant is not None:
        return np.zeros(points.shape[1:])
    slope = np.nan_to_num(np.hypot(*data.with_gradient(*points)[1:]), posinf=0)
    return 1e-14 * np.abs(points).max(axis=0) * slope


def _is_jump(near: Floats, far: Floats, least: Floats) -> Flags:
    return (near > least) & (near > 0.9 * far)


def _at_vertices(
    mesh: BaseMesh, walls: list[tuple[Field, Sides]], length: float, least: float
) -> tuple[Floats, Floats]:
    """Where the limits along the sides that meet at a vertex disagree."""
    vertices, limits = [], []
    for data, sides in walls:
        offsets = np.array([[1.0], [_FAR]]) * _resolution(sides, length)
        for end, shares in enumerate((offsets, 1 - offsets)):
            points = sides.points(shares)
            vertices.append(sides.vertex(end))
            limits.append(np.vstack([data(*points), _noise(data, points[:, 1])]))
    vertex = np.concatenate(vertices)
    order = np.argsort(vertex)
    vertex, starts = np.unique(vertex[order], return_index=True)
    ordered = np.hstack(limits)[:, order]
    most = np.maximum.reduceat(ordered, starts, axis=1)
    near, far = most[:2] - np.minimum.reduceat(ordered[:2], starts, axis=1)
    jumps = _is_jump(near, far, least + most[2])
    return mesh.vertices[vertex[jumps]].T, near[jumps]


def _inside_sides(data: Field, sides: Sides, length: float, least: float) -> tuple[Floats, Floats]:
    """Narrow each stretch of a side to the section whose rise stands out most, while one does."""
    count = _stretches(sides)
    which, stretch = np.divmod(np.arange(len(sides) * count), count)
    sides = sides[which]
    edge = _resolution(sides, length)
    width = (1 - 2 * edge) / count
    ends = edge + np.array([stretch, stretch + 1]) * width
    steps = np.linspace(0, 1, _SECTIONS + 1)[:, None]
    size = np.zeros(len(sides))
    while np.any(ends[1] - ends[0] > edge / _FAR):
        shares = (1 - steps) * ends[0] + steps * ends[1]
        rises = np.diff(data(*sides.points(shares)), axis=0)
        excess = np.abs(rises - np.sort(rises, axis=0)[_SECTIONS // 2])
        kept = np.flatnonzero(excess.max(axis=0) > least)
        section = excess[:, kept].argmax(axis=0)
        ends, size = shares[[section, section + 1], kept], np.abs(rises[section, kept])
        sides, edge = sides[kept], edge[kept]
    if not len(sides):
        return np.zeros((2, 0)), size
    around = sides.points(np.clip(ends + np.array([[-1], [1]]) * edge, edge, 1 - edge))
    far = np.abs(np.subtract(*data(*around)))
    jumps = _is_jump(size, far, least + _noise(data, around).max(axis=0))
    return sides.points(ends[:1])[:, 0, jumps], size[jumps]
