"""Finds the points at which the Dirichlet data jump."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import potentials
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.field import Field
from pwg.monitor import Findings
from pwg.phrases import counted
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import dense_values, is_jump, jumps_within, limits_at, min_jump

_MAX_LISTED = 4
"""The most jumps that a note lists."""
_CELL_TO_JUMP_SPACING = 1.3
"""Refine at a jump until the cell is at most this many times the distance to the next jump.

Empirical. It is not a round number, so that rounding does not decide a tie.
"""


@dataclass(frozen=True, eq=False)
class SingularPoints:
    """Dirichlet jumps or point sources, each paired with every base cell that it touches."""

    points: Floats
    """The coordinates, [point, 2]."""
    sizes: Floats
    """The size of the jump at each point, or 0 for a point source, [point]."""
    point_index: Integers
    """The point of each (point, cell) pair, [pair]."""
    base_cells: Integers
    """The base cell of each pair, [pair]."""
    reference: Floats
    """The reference coordinates of the point in that cell, [2, pair]."""
    extra_depth: Integers
    """The number of splits that make that cell as small as the gap to the next point, [pair]."""


def find_jumps(layout: Layout, length: float) -> tuple[Floats, Floats]:
    """Return the points, [2, jump], and the sizes of the jumps. `length` is the domain's size."""
    mesh = layout.mesh
    # An inner edge has two sides, of which only one is searched.
    once = mesh.across < np.arange(mesh.cells.size).reshape(-1, 4)
    walls = [
        (condition.data, Sides.flagged(mesh, (layout.condition_of_side == index) & once))
        for index, condition in enumerate(layout.conditions)
        if condition.is_essential
    ]
    if not walls:
        return np.zeros((2, 0)), np.zeros(0)
    min_size = min_jump(np.concatenate([dense_values(*wall, length) for wall in walls]))
    found = [_jumps_at_vertices(layout, walls, length, min_size)]
    for data, sides in walls:
        if data.constant is None:
            within, parameters, sizes = jumps_within(data, sides, length, min_size)
            found.append((within.points(parameters[None])[:, 0], sizes))
    points, sizes = (np.concatenate(parts, axis=-1) for parts in zip(*found))
    order = np.lexsort(points[::-1])
    return points[:, order], sizes[order]


def place_jumps(mesh: BaseMesh, points: Floats, sizes: Floats) -> SingularPoints:
    """Pair each of the points, [2, point], with the cells of `mesh` that touch it."""
    if not len(sizes):
        none = np.zeros(0, int)
        return SingularPoints(points.T, sizes, none, none, np.zeros((2, 0)), none)
    jump, cells, reference = locate(mesh, points)
    distances = (np.hypot(*(points.T - point).T) for point in points.T)
    spacing = np.array([each[each > 0].min(initial=np.inf) for each in distances])
    corners = mesh.vertices[mesh.cells[cells]]
    longest = np.hypot(*(corners - np.roll(corners, 1, axis=1)).T).max(axis=0)
    excess = longest / (_CELL_TO_JUMP_SPACING * spacing[jump])
    extra_depth = np.ceil(np.log2(np.maximum(excess, 1))).astype(int)
    return SingularPoints(points.T, sizes, jump, cells, reference, extra_depth)


def note_jumps(jumps: SingularPoints, is_left_out: bool, findings: Findings) -> None:
    """Tell the user of the jumps, and whether the stopping test leaves them out."""
    if not len(jumps.sizes):
        return
    largest = np.sort(np.argsort(-jumps.sizes, kind="stable")[:_MAX_LISTED])
    listed = ", ".join(f"by {jumps.sizes[i]:.3g} at {position(jumps.points[i])}" for i in largest)
    if len(jumps.sizes) > _MAX_LISTED:
        listed += f", and at {counted(len(jumps.sizes) - _MAX_LISTED, 'more point')}"
    if is_left_out:
        consequence = "a tolerance applies to the rest of the domain"
    else:
        consequence = "the estimator will level off"
    findings.note(
        f"The boundary values jump {listed}. The error at a jump never vanishes, so {consequence}."
    )


def _jumps_at_vertices(
    layout: Layout, walls: list[tuple[Field, Sides]], length: float, min_size: float
) -> tuple[Floats, Floats]:
    """Return the points and sizes of the jumps between sides that meet at a vertex.

    At a jump, the data's limits along those sides differ by more than `min_size` and round-off.
    """
    mesh, vertices, limits = layout.mesh, [], []
    for data, sides in walls:
        vertices += [sides.vertex(end) for end in (0, 1)]
        limits += [limits_at(end, data, sides, length) for end in (0, 1)]
    vertex, values, every = (
        np.concatenate(vertices),
        np.hstack(limits),
        np.arange(len(mesh.vertices)),
    )
    joined = every if mesh.joined is None else mesh.joined
    # Periodic copies of a vertex are one, once the stated jump between them is taken off.
    seam, jumps = Sides.flagged(mesh, mesh.is_seam), layout.jump_of_side
    facing = Sides(mesh, *np.divmod(mesh.across[seam.cell, seam.side], 4))
    rises = jumps[seam.cell, seam.side] - jumps[facing.cell, facing.side]
    values[:2] -= potentials(len(every), facing.vertex(1), seam.vertex(0), rises)[vertex]
    vertex = joined[vertex]
    order = np.argsort(vertex)
    vertex, starts = np.unique(vertex[order], return_index=True)
    ordered = values[:, order]
    most = np.maximum.reduceat(ordered, starts, axis=1)
    near, far = most[:2] - np.minimum.reduceat(ordered[:2], starts, axis=1)
    sizes = np.zeros(len(every))
    sizes[vertex] = near * is_jump(near, far, min_size + most[2])
    found = np.flatnonzero(sizes[joined])
    return mesh.vertices[found].T, sizes[joined[found]]
