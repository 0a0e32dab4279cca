"""Which base cells hold given points, and where in them."""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import CellMaps, cross, in_basis

_BRANCHES = 4
_BATCH = 8192
_NEWTON_STEPS = 30
_ROUND_OFF = 8 * np.finfo(float).eps


def locate(mesh: BaseMesh, points: Floats) -> tuple[Integers, Integers, Floats]:
    """Every contact of a point, of [2, point], with a cell: point, cell and reference [2, contact].

    Contacts are sorted by point. A point outside the mesh has none, unless it misses the boundary
    by no more than the mesh misses the true wall; it is then moved onto the boundary.
    """
    points = np.asarray(points, float)
    slack = _wall_slack(mesh)
    tree = _bounding_boxes(mesh, slack.max(axis=1))
    found = []
    for first in range(0, max(points.shape[1], 1), _BATCH):
        batch = points[:, first : first + _BATCH]
        point, cell = _candidates(tree, batch)
        maps = mesh.maps[cell]
        roundoff_level = _ROUND_OFF * np.abs(maps.coefficients).sum(axis=(0, 1)).max(axis=0)
        reference, miss = invert(maps, batch[:, point], roundoff_level)
        touches = np.all(np.abs(miss) <= roundoff_level, axis=0)
        is_near_wall = np.any(_on_sides(reference) & (np.hypot(*miss) <= slack[cell].T), axis=0)
        is_inside = np.bincount(point[touches], minlength=batch.shape[1]) > 0
        hit = touches | (is_near_wall & ~is_inside[point])
        found.append((point[hit] + first, cell[hit], reference[:, hit]))
    point, cell, reference = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    return point, cell, reference


def _wall_slack(mesh: BaseMesh) -> Floats:
    """[cell, 4]: how far the true wall may lie from each side; 0 for inner sides."""
    cell, side = np.nonzero(mesh.across < 0)
    ends = mesh.vertices[mesh.cells[cell, side]], mesh.vertices[mesh.cells[cell, (side + 1) % 4]]
    chord, midnode_offset = (
        np.hypot(*(ends[1] - ends[0]).T),
        np.hypot(*mesh.midnode_offsets[cell, side].T),
    )
    slack = np.zeros(mesh.cells.shape)
    # A parabola misses a curve whose curvature changes on its own scale by bulge² / (2 chord).
    slack[cell, side] = 2 * midnode_offset**2 / chord + 1e-10 * chord
    return slack


def _bounding_boxes(mesh: BaseMesh, margin: Floats) -> list[Floats]:
    """Boxes round runs of cells, longest runs first, as [(x, y, -x, -y) least, run, branch]."""
    corners = mesh.vertices.T[:, mesh.cells.T]
    margin = margin + 2 * _ROUND_OFF * np.abs(corners).max(axis=(0, 1))
    if mesh.midnode_offsets.any():
        margin = margin + np.abs(mesh.midnode_offsets).sum(axis=1).T
    boxes = np.concatenate([corners.min(axis=1) - margin, -corners.max(axis=1) - margin])
    tree: list[Floats] = []
    while not tree or boxes.shape[1] > 1:
        empty = np.full((4, -boxes.shape[1] % _BRANCHES), np.inf)
        tree.insert(0, np.hstack([boxes, empty]).reshape(4, -1, _BRANCHES))
        boxes = tree[0].min(axis=2)
    return tree


def _candidates(tree: list[Floats], points: Floats) -> tuple[Integers, Integers]:
    """The pairs of a point and a cell whose bounding box holds it."""
    point = np.flatnonzero(np.isfinite(points).all(axis=0))
    run = np.zeros_like(point)
    signed = np.concatenate([points, -points])
    for boxes in tree:
        holds = np.all(boxes.take(run, axis=1) <= signed.take(point, axis=1)[..., None], axis=0)
        pair, branch = np.nonzero(holds)
        point, run = point[pair], run[pair] * _BRANCHES + branch
    return point, run


def invert(maps: CellMaps, targets: Floats, roundoff_level: Floats) -> tuple[Floats, Floats]:
    """Newton's method, held inside the cell: reference coordinates, and the vector left over."""
    terms = maps.coefficients.copy()
    terms[0, 0] -= targets
    reference = np.zeros_like(targets)
    active = np.arange(len(maps))
    moving = CellMaps(terms)
    for _ in range(_NEWTON_STEPS):
        old = reference[:, active]
        miss = moving.points(old[:, None])[:, 0]
        first, second = (tangent[:, 0] for tangent in moving.tangents(old[:, None]))
        area = cross(first, second)
        new = np.clip(old - in_basis(miss, first, second), -1, 1)
        # How far round-off in the point moves each coordinate: much, across a thin cell.
        quadrature_error = np.abs([second, first]).sum(axis=1) * roundoff_level[active] / (4 * area)
        reference[:, active] = np.where(1 - np.abs(new) <= quadrature_error, np.sign(new), new)
        is_moving = np.any(np.abs(reference[:, active] - old) > quadrature_error, axis=0)
        if not is_moving.any():
            break
        active, moving = active[is_moving], moving[is_moving]
    return reference, CellMaps(terms).points(reference[:, None])[:, 0]


def _on_sides(reference: Floats) -> Flags:
    xi, eta = reference
    return np.array([eta == -1, xi == 1, eta == 1, xi == -1])
