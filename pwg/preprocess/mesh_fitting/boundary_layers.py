"""Finds the walls that carry thin layers, and fits the base mesh to them."""

from collections.abc import Iterator

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.mesh.build.grading import cells_in_rows, grade, grade_box, row_stride
from pwg.mesh.build.validity import check_cell_count, tangled_cells
from pwg.mesh.geometry.sides import Sides, position
from pwg.monitor import Findings
from pwg.preprocess.initial_degree import expected_degree
from pwg.problem.analysis.layer_walls import layer_walls, walls_at
from pwg.problem.analysis.layer_widths import LAYER_KINDS, layer_widths
from pwg.problem.layout.layout import Layout

_THIN_LAYER_RATIO = 4.7
"""A layer is thin if its cell is more than this many layer widths high.

Empirical. It is not a round number, so that rounding does not decide a tie.
"""
_MIN_RELATIVE_WIDTH = 2.0**-40
"""The least layer width that gets thin cells, as a fraction of the coordinates' magnitude.

In double precision, cells this thin can be split only once more.
"""
_MAX_LISTED = 6
"""The most walls that a note lists."""
_MAX_ROWS = 12
"""The number of rows of cells behind a wall that are searched for a tall cell."""


def fit_layers(case: Case, layout: Layout, impacts: Floats, findings: Findings) -> Layout:
    """Return the layout on a mesh graded towards its thin layers, or `layout` if there are none.

    `impacts`, [2, point], are where a plume or a wake runs into a wall, and then along it.
    """
    if case.mesh.layers == "off":
        return layout
    mesh, key = layout.mesh, f"{case.origin}: mesh.layers"
    widths, kinds = _thin_layers(layout, impacts, _allowed_sides(key, case, layout))
    _drop_too_thin(key, layout, widths, findings)
    if case.mesh.layers != "auto":
        for name in case.mesh.layers:
            if not np.isfinite(widths[layout.boundary(key, name)]).any():
                findings.note(f'No thin cells were added along "{name}": it needs none.')
    if not np.isfinite(widths).any():
        return layout
    check_cell_count(key, cells_in_rows(mesh, widths))
    stride = row_stride(expected_degree(case), case.adapt.relative_tolerance)
    grade_mesh = grade_box if case.mesh.grid else grade
    graded = grade_mesh(mesh, widths, stride)
    if (tangled := tangled_cells(graded.mesh)).any():
        place = position(mesh.maps.coefficients[0, 0][:, graded.parent[tangled]])
        findings.warning(
            f"{key}: no thin cells were added, since the cell at {place} cannot be cut so "
            "thin without tangling. The boundary layers may stay unresolved. Make the mesh finer "
            "there, or list only other walls in mesh.layers."
        )
        return layout
    findings.note(
        f"Thin cells were added for boundary layers, {len(mesh.cells):,} base cells becoming "
        f"{len(graded.parent):,}: {_describe_layers(layout, widths, kinds)}."
    )
    return layout.on(graded)


def _allowed_sides(key: str, case: Case, layout: Layout) -> Flags:
    """Return the sides, [cell, 4], along which `mesh.layers` permits thin cells."""
    if case.mesh.layers == "auto":
        return np.ones(layout.mesh.cells.shape, bool)
    allowed: Flags = np.any([layout.boundary(key, name) for name in case.mesh.layers], axis=0)
    return allowed


def _thin_layers(layout: Layout, impacts: Floats, allowed: Flags) -> tuple[Floats, Integers]:
    """Return the width of each side's thin layer, or infinity, and its kind, both [cell, 4]."""
    widths, kinds = np.full(allowed.shape, np.inf), np.zeros(allowed.shape, int)
    walls = list(layer_walls(layout))
    for wall in (*walls, walls_at(layout, impacts) & ~np.any(walls, axis=0)):
        if not (wall & allowed).any():
            continue
        extent = Sides.flagged(layout.mesh, wall).extent
        sides = Sides.flagged(layout.mesh, wall & allowed)
        width, kinds[wall & allowed] = layer_widths(layout, sides, extent)
        is_thin = _THIN_LAYER_RATIO * width < sides.heights().max(axis=0)
        widths[wall & allowed] = np.where(is_thin, width, np.inf)
        for behind, depth in _abrupt_cells(sides):
            width, kind = layer_widths(layout, behind, extent)
            reach = _THIN_LAYER_RATIO * width
            is_thin = (reach < behind.heights().max(axis=0)) & (depth < reach)
            place = behind.cell[is_thin], behind.side[is_thin]
            widths[place], kinds[place] = width[is_thin], kind[is_thin]
    return widths, kinds


def _abrupt_cells(sides: Sides) -> Iterator[tuple[Sides, Floats]]:
    """Yield, row by row, the cells that are much taller than their distance from a wall.

    Each is given by its side that faces the wall, with that distance. A layer that is wider than
    the mesh's own thin rows reaches into such cells.
    """
    mesh, depth = sides.mesh, sides.heights().mean(axis=0)
    for _ in range(_MAX_ROWS):
        facing = mesh.across[sides.cell, (sides.side + 2) % 4]
        sides = Sides(mesh, *np.divmod(facing[facing >= 0], 4))
        depth = depth[facing >= 0]
        height = sides.heights().mean(axis=0)
        if (is_abrupt := height > _THIN_LAYER_RATIO * depth).any():
            yield sides[is_abrupt], depth[is_abrupt]
        depth = depth + height


def _drop_too_thin(key: str, layout: Layout, widths: Floats, findings: Findings) -> None:
    """Set to infinity the widths that double precision cannot resolve, and warn of them.

    The upwind scheme does better with a layer that is not resolved at all than with one that is
    half resolved.
    """
    mesh = layout.mesh
    least = _MIN_RELATIVE_WIDTH * np.abs(mesh.vertices).max(axis=1)[mesh.cells].max(axis=1)
    is_too_thin = widths < least[:, None]
    if is_too_thin.any():
        thinnest = Sides.flagged(mesh, is_too_thin)[widths[is_too_thin].argmin(keepdims=True)]
        findings.warning(
            f"{key}: the layer at {position(thinnest.midpoints())} is {widths.min():.2g} wide, but "
            f"double precision holds no cell thinner than {least[thinnest.cell[0]]:.2g} there. It "
            "stays unresolved, so the estimator will stay large; u further in is still valid. "
            "If the mesh is far from the origin, move it there."
        )
        widths[is_too_thin] = np.inf


def _describe_layers(layout: Layout, widths: Floats, kinds: Integers) -> str:
    """Return a list for the user of the walls with thin layers, with their kinds and widths."""
    unlisted = np.isfinite(widths)
    named = [*layout.mesh.side_groups.items(), *layout.named_sides().items()]
    named.append(("inner edges", unlisted.copy()))
    parts = []
    for name, flags in named:
        if (own := flags & unlisted).any():
            kind = LAYER_KINDS[np.bincount(kinds[own]).argmax()]
            parts.append(f"{name} ({kind}, {widths[own].min():.2g} wide)")
            unlisted &= ~flags
    more = f" and {len(parts) - _MAX_LISTED} more" if len(parts) > _MAX_LISTED else ""
    return ", ".join(parts[:_MAX_LISTED]) + more
