"""Adds thin cells where a coefficient or a source varies fast across a thin sheet.

A split keeps a cell's shape, so a sheet of thickness t would cost about 1/t square cells. Here each
formula is followed along a bundle of three parallel lines, which are halved until a polynomial fits
on each piece. Cuts on which all three agree belong to a sheet, so a spot or an oblique front gets
none.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.mesh.build.box import grid_lines
from pwg.mesh.build.grading import cut_row
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.geometry.maps import CellMaps
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.monitor import Findings
from pwg.preprocess.mesh_fitting.grid_lines import with_grid_lines
from pwg.problem.analysis.sharp_data import Role, SharpDatum, find_sharp_data
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import QUANTITY_SENSITIVITY, Samples, search
from pwg.subcell.jump_search import jumps_within

_LINE_PARAMETERS = np.array([[0.07], [0.46], [0.93]])
"""The parameters along a side at which the three lines of a bundle start.

They are not symmetric, so that a symmetric spot cannot make the lines agree.
"""
_RULE = gauss(7)
"""The rule whose samples a polynomial is fitted to on each piece of a line."""
_MAX_HALVINGS = 32
_MAX_OPEN_PIECES = 12
"""A line with more pieces than this to halve crosses a fine pattern, not a sheet. Empirical."""
_MIN_ASPECT_RATIO = 15.0
"""A sheet whose cells would have a lower aspect ratio is left to refinement. Empirical."""
_MAX_MISFIT = 1e-5
"""The integral of the misfit allowed on a piece, over that of |formula| on a line. Empirical."""
_MAX_LOG_MISFIT = 1e-2
"""The misfit allowed in the logarithm of a diffusion. Empirical."""
_MAX_COATING_DEPTH = 0.3
"""A coating reaches at most this fraction of the way through a wall's cell. Empirical."""
_MAX_COATING_LAYERS = 6


class _Cuts(NamedTuple):
    """Places at which bundles of parallel lines are to be cut."""

    bundle: Integers
    fraction: Floats
    """The fraction of the way along the lines."""
    thinnest: Floats
    """The length of the shortest piece that the cuts leave in the same bundle."""


def fit_box_to_sheets(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout of a box with grid lines across each sheet along x or y."""
    mesh, wanted = layout.mesh, [[np.zeros(0)], [np.zeros(0)]]
    for sharp in _sharp_in_cells(layout, length):
        opposite_corners = mesh.cells[sharp.datum.support][:, [0, 2]]
        first, last = mesh.vertices[opposite_corners].T.swapaxes(0, 1)
        for axis, unit in enumerate(np.eye(2)[..., None]):
            along, beside = (last - first) * unit, (last - first) * (1 - unit)
            starts = first[:, None] + _LINE_PARAMETERS * beside[:, None]
            cuts = _agreed_cuts(sharp, starts, along[:, None], beside.sum(axis=0))
            wanted[axis].append(first[axis, cuts.bundle] + cuts.fraction * along[axis, cuts.bundle])
    lines: list[Floats] = [np.concatenate(each) for each in wanted]
    graded = with_grid_lines(layout, lines, length)
    if graded is not layout:
        new = map(np.setdiff1d, grid_lines(graded.mesh), grid_lines(mesh))
        # The note names the new line that lies closest to the next.
        places = [
            f"{name} = {at[np.diff(at, append=np.inf).argmin()]:.6g}"
            for name, at in zip("xy", new)
            if len(at)
        ]
        findings.note(_describe_added_cells(layout, graded, " and ".join(places)))
    return graded


def cut_along_coatings(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout with edges wherever a formula jumps just inside a wall."""
    graded, is_wall, deepest = layout, layout.mesh.across < 0, _MAX_COATING_DEPTH
    for _ in range(_MAX_COATING_LAYERS):
        walls = Sides.flagged(graded.mesh, is_wall)
        jumps = _jumps_near_walls(graded, walls, deepest, length)
        # The side before a wall ends at it, and the side after it starts there.
        fractions = jumps[[[1], [0]], walls.cell, (walls.side + np.array([[-1], [1]])) % 4]
        if not (is_coated := fractions.min(axis=0) > 0).any():
            break
        coated = walls[is_coated]
        is_wall[walls.cell, walls.side] = is_coated
        row = cut_row(coated, fractions[:, is_coated], jumps)
        graded, is_wall = graded.on(row), row.inherit(is_wall, False)
        # The next jump may lie anywhere within the row that was just cut off.
        deepest = 1 - 1e-7
    return layout if graded is layout else _unless_tangled(layout, graded, coated, findings)


def fit_walls_to_sheets(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout of any mesh with rows of cells across each sheet that lies along a wall."""
    mesh, depths = layout.mesh, [np.zeros(0)]
    thinnest = np.full(mesh.cells.shape, np.inf)
    for sharp in _sharp_in_cells(layout, length):
        walls = Sides.flagged(mesh, (mesh.across < 0) & sharp.datum.support[:, None])
        # With powers of two for lengths, the lines from all sides are cut at the same depths.
        reach = 2 ** np.floor(np.log2(walls.heights().min(axis=0, initial=np.inf)))
        inwards = -reach * walls.normals(_LINE_PARAMETERS)
        cuts = _agreed_cuts(sharp, walls.points(_LINE_PARAMETERS), inwards, walls.length)
        np.minimum.at(thinnest, (walls.cell[cuts.bundle], walls.side[cuts.bundle]), cuts.thinnest)
        depths.append(cuts.fraction * reach[cuts.bundle])
    # A row leaves slivers where it ends, so sides that need similar rows all get the same ones.
    thinnest[thinnest < 16 * thinnest.min()] = thinnest.min()
    graded, covered = layout, Sides.flagged(mesh, np.isfinite(thinnest))
    for depth in np.unique(np.concatenate(depths))[::-1]:
        walls = Sides.flagged(graded.mesh, thinnest < 1.5 * depth)
        fractions = depth / walls.heights()
        if (has_room := fractions.max(axis=0) < 0.95).any():
            row = cut_row(walls[has_room], fractions[:, has_room])
            graded, thinnest = graded.on(row), row.inherit(thinnest, np.inf)
    return layout if graded is layout else _unless_tangled(layout, graded, covered, findings)


def _sharp_in_cells(layout: Layout, length: float) -> list[SharpDatum]:
    """Return the sharp formulas of the equation, without those of the boundary conditions."""
    return [each for each in find_sharp_data(layout, length) if each.datum.support.ndim == 1]


def _agreed_cuts(sharp: SharpDatum, starts: Floats, steps: Floats, breadths: Floats) -> _Cuts:
    """Return the cuts that all lines of a bundle need, in those bundles that cross a thin sheet.

    The lines run from `starts` by the vectors `steps`, both [2, line, bundle]. `breadths` holds the
    width of the cell or wall side that each bundle stands for.
    """
    terms = np.zeros((3, 3, *starts.shape))
    terms[0, 0], terms[1, 0] = starts + steps / 2, steps / 2
    lines = Subcells(CellMaps(terms.reshape(3, 3, 2, -1)), 1)
    line, fraction, halvings = _cuts_along(sharp, lines)
    bundle = line % max(len(breadths), 1)
    cuts, line_counts = np.unique([bundle, fraction, halvings], axis=1, return_counts=True)
    bundle, fraction, halvings = cuts[:, line_counts == len(_LINE_PARAMETERS)]
    bundle, lengths = bundle.astype(np.intp), lines.sizes[: len(breadths)]
    thinnest = np.full(len(breadths), np.inf)
    np.minimum.at(thinnest, bundle, lengths[bundle] / 2**halvings)
    is_sheet = (_MIN_ASPECT_RATIO * thinnest < np.minimum(lengths, breadths))[bundle]
    return _Cuts(bundle[is_sheet], fraction[is_sheet], thinnest[bundle[is_sheet]])


def _cuts_along(sharp: SharpDatum, lines: Subcells) -> tuple[Integers, Floats, Floats]:
    """Halve lines until the formula fits. Return each cut's line, place and number of halvings."""
    is_diffusion = sharp.datum.role is Role.DIFFUSION
    pieces, line, middle = lines, np.arange(len(lines)), np.full(len(lines), 0.5)
    integrals, found = np.zeros(len(lines)), [np.zeros((4, 0))]

    def allowed() -> float:
        return _MAX_LOG_MISFIT if is_diffusion else _MAX_MISFIT * integrals.max(initial=0)

    for halvings in range(1, _MAX_HALVINGS + 1):
        if not len(line):
            break
        features = search(
            sharp.graph, pieces, _RULE, sharp.min_amplitude, sharp.resolution, QUANTITY_SENSITIVITY
        )
        misfit = (features.amplitude + features.misfit) * (1 if is_diffusion else pieces.sizes)
        # An open piece is halved again. That cannot help at a jump, or in a fine pattern.
        is_open = (misfit > allowed()) & ~features.may_jump & (pieces.sizes > 64 * sharp.resolution)
        is_open &= np.bincount(line, is_open)[line] <= _MAX_OPEN_PIECES
        # A piece is of no use unless it is open on all lines of its bundle.
        bundle = line % (len(lines) // len(_LINE_PARAMETERS))
        alike = np.unique(bundle + 1j * middle, return_inverse=True)[1]
        is_open &= np.bincount(alike, is_open)[alike] == len(_LINE_PARAMETERS)
        sizes = np.abs(Samples.of(sharp.graph, pieces, _RULE).values).mean(axis=0) * pieces.sizes
        np.add.at(integrals, line, sizes * ~is_open)
        found.append(np.array([line, middle, 0 * middle + halvings, misfit])[:, is_open])
        pieces, line = pieces[is_open].divided(2), line[is_open].repeat(2)
        middle = (middle[is_open, None] + np.array([-0.5, 0.5]) / 2**halvings).ravel()
    cuts = np.hstack(found)
    # The allowance has grown with the integrals, so some early cuts may no longer be needed.
    cut_line, fraction, depth, _ = cuts[:, cuts[3] > allowed()]
    return cut_line.astype(np.intp), fraction, depth


def _jumps_near_walls(layout: Layout, walls: Sides, deepest: float, length: float) -> Floats:
    """Return how far the deepest jump near a wall lies from each end of the sides that touch it.

    The result is [end, cell, side], as a fraction of the side, and 0 where there is no such jump.
    Jumps beyond the fraction `deepest` do not count.
    """
    mesh, jumps = layout.mesh, np.zeros((2, *layout.mesh.cells.shape))
    at_wall = walls.touched_vertices()[mesh.cells]
    touches = at_wall | np.roll(at_wall, -1, axis=1)
    for sharp in _sharp_in_cells(layout, length):
        sides = Sides.flagged(mesh, touches & sharp.datum.support[:, None])
        # A source may be infinite on an edge, where the solver never samples it.
        with suppress(InputError):
            sides, fractions, _ = jumps_within(sharp.datum.field, sides, length, 0.0)
            for found, distance in zip(jumps, (fractions, 1 - fractions)):
                np.maximum.at(found, (sides.cell, sides.side), distance * (distance < deepest))
    return jumps


def _unless_tangled(layout: Layout, graded: Layout, walls: Sides, findings: Findings) -> Layout:
    """Return `graded`, or `layout` if the cuts tangled a cell, and tell the user which."""
    place = position(walls.midpoints())
    if tangled_cells(graded.mesh).any():
        findings.note(
            f"The equation varies across a thin sheet near {place}, but the cells there cannot be "
            "cut so thin without tangling. The run may need many cells; make the mesh finer along "
            "that wall."
        )
        return layout
    findings.note(_describe_added_cells(layout, graded, place))
    return graded


def _describe_added_cells(layout: Layout, graded: Layout, place: str) -> str:
    return (
        f"Thin cells were added where the equation varies across a thin sheet, as near {place}, "
        f"{len(layout.mesh.cells):,} base cells becoming {len(graded.mesh.cells):,}."
    )
