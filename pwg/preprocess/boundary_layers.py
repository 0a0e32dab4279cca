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
from pwg.problem.analysis.layer_walls import layer_walls
from pwg.problem.analysis.layer_widths import KINDS, layer_widths
from pwg.problem.layout.layout import Layout

_THIN = 4.7
"""A cell this many widths high cannot follow its layer. No round number, to avoid ties."""
_THINNEST = 2.0**-40
"""Against the coordinates. Cells this thin can be split only once more."""
_MOST_NAMED, _MOST_ROWS = 6, 12


def fit_layers(case: Case, layout: Layout, findings: Findings) -> Layout:
    """The layout on a mesh graded towards its thin layers; `layout` itself if there are none."""
    if case.mesh.layers == "off":
        return layout
    mesh, key = layout.mesh, f"{case.origin}: mesh.layers"
    widths, kinds = _thin_layers(layout, _allowed_sides(key, case, layout))
    _drop_too_thin(key, layout, widths, findings)
    if case.mesh.layers != "auto":
        for name in case.mesh.layers:
            if not np.isfinite(widths[layout.boundary(key, name)]).any():
                findings.note(f'No thin cells were added along "{name}": it needs none.')
    if not np.isfinite(widths).any():
        return layout
    check_cell_count(key, cells_in_rows(mesh, widths))
    stride = row_stride(expected_degree(case), case.adapt.relative_tolerance)
    graded = (grade_box if case.mesh.grid else grade)(mesh, widths, stride)
    if (tangled := tangled_cells(graded.mesh)).any():
        place = position(mesh.maps.coefficients[0, 0][:, graded.parent[tangled]])
        findings.warning(
            f"{key}: no thin cells were added, since the cell at {place} cannot be cut so "
            "thin without tangling. Mesh it finer there, or name other walls."
        )
        return layout
    findings.note(
        f"Thin cells were added for boundary layers, {len(mesh.cells):,} base cells becoming "
        f"{len(graded.parent):,}: {_listed(layout, widths, kinds)}."
    )
    return layout.on(graded)


def _allowed_sides(key: str, case: Case, layout: Layout) -> Flags:
    if case.mesh.layers == "auto":
        return np.ones(layout.mesh.cells.shape, bool)
    allowed: Flags = np.any([layout.boundary(key, name) for name in case.mesh.layers], axis=0)
    return allowed


def _thin_layers(layout: Layout, allowed: Flags) -> tuple[Floats, Integers]:
    """The width of the thin layer along each side, or else infinity, and its kind."""
    widths, kinds = np.full(allowed.shape, np.inf), np.zeros(allowed.shape, int)
    for wall in layer_walls(layout):
        if not (wall & allowed).any():
            continue
        extent = Sides.flagged(layout.mesh, wall).extent
        sides = Sides.flagged(layout.mesh, wall & allowed)
        width, kinds[wall & allowed] = layer_widths(layout, sides, extent)
        is_thin = _THIN * width < sides.heights().max(axis=0)
        widths[wall & allowed] = np.where(is_thin, width, np.inf)
        for behind, depth in _abrupt_cells(sides):
            width, kind = layer_widths(layout, behind, extent)
            is_thin = (_THIN * width < behind.heights().max(axis=0)) & (depth < _THIN * width)
            place = behind.cell[is_thin], behind.side[is_thin]
            widths[place], kinds[place] = width[is_thin], kind[is_thin]
    return widths, kinds


def _abrupt_cells(sides: Sides) -> Iterator[tuple[Sides, Floats]]:
    """The near sides of tall cells behind a wall's thin rows, and how far in they lie."""
    mesh, depth = sides.mesh, sides.heights().mean(axis=0)
    for _ in range(_MOST_ROWS):
        facing = mesh.across[sides.cell, (sides.side + 2) % 4]
        sides, depth = Sides(mesh, *np.divmod(facing[facing >= 0], 4)), depth[facing >= 0]
        height = sides.heights().mean(axis=0)
        if (is_abrupt := height > _THIN * depth).any():
            yield sides[is_abrupt], depth[is_abrupt]
        depth = depth + height


def _drop_too_thin(key: str, layout: Layout, widths: Floats, findings: Findings) -> None:
    """Half resolved, a layer gains nothing: the upwind scheme does better to step over it."""
    mesh = layout.mesh
    least = _THINNEST * np.abs(mesh.vertices).max(axis=1)[mesh.cells].max(axis=1)
    is_lost = widths < least[:, None]
    if is_lost.any():
        lost = Sides.flagged(mesh, is_lost)[widths[is_lost].argmin(keepdims=True)]
        findings.warning(
            f"{key}: the layer at {position(lost.midpoints())} is {widths.min():.2g} wide, but "
            f"double precision holds no cell thinner than {least[lost.cell[0]]:.2g} there. It "
            "stays unresolved, so the estimator will stay large; u further in is still valid. "
            "If the mesh is far from the origin, move it there."
        )
        widths[is_lost] = np.inf


def _listed(layout: Layout, widths: Floats, kinds: Integers) -> str:
    left = np.isfinite(widths)
    named = [*layout.mesh.side_groups.items(), *layout.named_sides().items()]
    named.append(("inner edges", left.copy()))
    parts = []
    for name, flags in named:
        if (own := flags & left).any():
            kind = KINDS[np.bincount(kinds[own]).argmax()]
            parts.append(f"{name} ({kind}, {widths[own].min():.2g} wide)")
            left &= ~flags
    more = f" and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return ", ".join(parts[:_MOST_NAMED]) + more
