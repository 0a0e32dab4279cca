"""Points at which the Dirichlet data jump."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.formula.intervals import enclose
from pwg.mesh.base import BaseMesh
from pwg.mesh.locate import locate
from pwg.mesh.sides import Sides, position
from pwg.model.equation import Field
from pwg.problem.findings import Findings, counted
from pwg.problem.groups import Layout

_SECTIONS = 16
_STRETCHES_WANTED = 256
_LEAST_SIZE = 1e-6
"""Against the range of the data."""
_FAR = 64
"""A jump is as large across the resolution as across this many; steep data are not."""
_MOST_NAMED = 4
_MOST_SECTIONS = 4096
_CROWDED = 1.3
"""No round number, lest rounding decide a tie."""


@dataclass(frozen=True, eq=False)
class Jumps:
    """Points at which the Dirichlet data jump, and every base cell that touches one."""

    points: Floats
    """[jump, 2]."""
    sizes: Floats
    """[jump]."""
    base_cells: Integers
    """[contact]."""
    reference: Floats
    """[2, contact]: where the point lies in that base cell."""
    crowding: Integers
    """[contact]: how many halvings make that cell as small as the way to the next jump."""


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
        if condition.is_essential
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
        return Jumps(points.T, sizes, np.zeros(0, int), np.zeros((2, 0)), np.zeros(0, int))
    jump, cells, reference = locate(mesh, points)
    distances = (np.hypot(*(points.T - point).T) for point in points.T)
    apart = np.array([each[each > 0].min(initial=np.inf) for each in distances])
    corners = mesh.vertices[mesh.cells[cells]]
    longest = np.hypot(*(corners - np.roll(corners, 1, axis=1)).T).max(axis=0)
    crowding = np.ceil(np.log2(np.maximum(longest / (_CROWDED * apart[jump]), 1))).astype(int)
    return Jumps(points.T, sizes, cells, reference, crowding)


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
    """Cut each stretch of a side into sections, and go on with those that may hold a jump."""
    count = _stretches(sides)
    which, stretch = np.divmod(np.arange(len(sides) * count), count)
    sides = sides[which]
    edge = _resolution(sides, length)
    width = (1 - 2 * edge) / count
    ends = edge + np.array([stretch, stretch + 1]) * width
    steps = np.linspace(0, 1, _SECTIONS + 1)[:, None]
    size, most = np.zeros(len(sides)), 4 * len(sides) + _MOST_SECTIONS
    while np.any(ends[1] - ends[0] > edge / _FAR):
        shares = (1 - steps) * ends[0] + steps * ends[1]
        rises = np.diff(data(*sides.points(shares)), axis=0)
        excess = np.abs(rises - np.sort(rises, axis=0)[_SECTIONS // 2])
        is_open = _may_jump(data, sides, shares, excess, least)
        section, kept = np.divmod(np.flatnonzero(is_open), len(sides))
        largest = np.argsort(-excess[section, kept], kind="stable")[:most]
        section, kept = section[largest], kept[largest]
        ends, size = shares[[section, section + 1], kept], np.abs(rises[section, kept])
        sides, edge = sides[kept], edge[kept]
    if not len(sides):
        return np.zeros((2, 0)), size
    around = sides.points(np.clip(ends + np.array([[-1], [1]]) * edge, edge, 1 - edge))
    far = np.abs(np.subtract(*data(*around)))
    jumps = _is_jump(size, far, least + _noise(data, around).max(axis=0)) & (far > 0.9 * size)
    return sides.points(ends[:1])[:, 0, jumps], size[jumps]


def _may_jump(data: Field, sides: Sides, shares: Floats, excess: Floats, least: float) -> Flags:
    """[section, side]: where the rise stands out, or where the formula may switch."""
    is_odd = (excess == excess.max(axis=0)) | (excess > 4 * np.median(excess, axis=0))
    is_odd &= excess > least
    if data.formula is None:
        return is_odd
    ends, middles = sides.points(shares), sides.points((shares[1:] + shares[:-1]) / 2)
    spans = np.array([np.diff(ends, axis=1) / 2, (ends[:, 1:] + ends[:, :-1]) / 2 - middles])
    bounds = enclose(data.formula, middles.reshape(2, -1), spans.reshape(2, 2, -1))
    return is_odd | (bounds.may_jump & (bounds.width > least)).reshape(excess.shape)
