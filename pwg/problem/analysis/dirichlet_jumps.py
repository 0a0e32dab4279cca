"""Points at which the Dirichlet data jump."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.field import Field
from pwg.monitor import Findings
from pwg.phrases import counted
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import dense_values, is_jump, jumps_within, least_jump, limits_at

_MOST_NAMED = 4
_CROWDED = 1.3
"""No round number, lest rounding decide a tie."""


@dataclass(frozen=True, eq=False)
class SingularPoints:
    """Points at which the Dirichlet data jump, and every base cell that touches one."""

    points: Floats
    """[jump, 2]."""
    sizes: Floats
    """[jump]."""
    point_of_contact: Integers
    base_cells: Integers
    """[contact]."""
    reference: Floats
    """[2, contact]: where the point lies in that base cell."""
    extra_depth: Integers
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
    least = least_jump(np.concatenate([dense_values(*wall, length) for wall in walls]))
    found = [_at_vertices(mesh, walls, length, least)]
    for data, sides in walls:
        if data.constant is None:
            within, shares, sizes = jumps_within(data, sides, length, least)
            found.append((within.points(shares[None])[:, 0], sizes))
    points, sizes = (np.concatenate(parts, axis=-1) for parts in zip(*found))
    order = np.lexsort(points[::-1])
    return points[:, order], sizes[order]


def place_jumps(mesh: BaseMesh, points: Floats, sizes: Floats) -> SingularPoints:
    """The jumps, with the cells of `mesh` that touch them."""
    if not len(sizes):
        none = np.zeros(0, int)
        return SingularPoints(points.T, sizes, none, none, np.zeros((2, 0)), none)
    jump, cells, reference = locate(mesh, points)
    distances = (np.hypot(*(points.T - point).T) for point in points.T)
    apart = np.array([each[each > 0].min(initial=np.inf) for each in distances])
    corners = mesh.vertices[mesh.cells[cells]]
    longest = np.hypot(*(corners - np.roll(corners, 1, axis=1)).T).max(axis=0)
    extra_depth = np.ceil(np.log2(np.maximum(longest / (_CROWDED * apart[jump]), 1))).astype(int)
    return SingularPoints(points.T, sizes, jump, cells, reference, extra_depth)


def note_jumps(jumps: SingularPoints, is_set_aside: bool, findings: Findings) -> None:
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


def _at_vertices(
    mesh: BaseMesh, walls: list[tuple[Field, Sides]], length: float, least: float
) -> tuple[Floats, Floats]:
    """Where the limits along the sides that meet at a vertex disagree."""
    vertices, limits = [], []
    for data, sides in walls:
        vertices += [sides.vertex(end) for end in (0, 1)]
        limits += [limits_at(end, data, sides, length) for end in (0, 1)]
    vertex = np.concatenate(vertices)
    order = np.argsort(vertex)
    vertex, starts = np.unique(vertex[order], return_index=True)
    ordered = np.hstack(limits)[:, order]
    most = np.maximum.reduceat(ordered, starts, axis=1)
    near, far = most[:2] - np.minimum.reduceat(ordered[:2], starts, axis=1)
    jumps = is_jump(near, far, least + most[2])
    return mesh.vertices[vertex[jumps]].T, near[jumps]
