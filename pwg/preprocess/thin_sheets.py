"""Thin cells for thin data: a coefficient or a source that varies fast across a sheet.

A split keeps a cell's shape, so a sheet of thickness t would cost about 1/t square cells. Here the
formulas are followed along lines, which are halved until a polynomial fits on each piece. Cuts on
which three parallel lines agree belong to a sheet. A spot or an oblique front gets none.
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
from pwg.preprocess.grid_lines import with_grid_lines
from pwg.problem.analysis.sharp_data import Role, SharpDatum, find_sharp_data
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import QUANTITY_SENSITIVITY, Samples, search
from pwg.subcell.jump_search import jumps_within

_LINE_SHARES = np.array([[0.07], [0.46], [0.93]])
"""Where the parallel lines cross a cell or leave a wall. They are not symmetric, as data may be."""
_RULE = gauss(7)
_MOST_HALVINGS, _MOST_OPEN_PIECES = 32, 12
_LEAST_ASPECT_RATIO = 7.0
"""A sheet that needs no thinner cells than this is left to the refinement. Empirical."""
_MISFIT = 1e-5
"""The integral of the misfit that a piece may keep, over that of the formula along a line."""
_LOG_MISFIT = 1e-2
"""The misfit that the logarithm of a diffusion may keep."""
_DEEPEST_JUMP, _MOST_JUMPS = 0.3, 6
"""A coating reaches at most this fraction of the way through a wall's cell, in so many layers."""


class _Cuts(NamedTuple):
    """Places at which bundles of parallel lines are to be cut."""

    bundle: Integers
    share: Floats
    """The fraction of the way along the lines."""
    thinnest: Floats
    """The length of the shortest piece that the cuts leave in the same bundle."""


def fit_box_to_sheets(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout of a box with grid lines across each sheet along x or y."""
    mesh, wanted = layout.mesh, [[np.zeros(0)], [np.zeros(0)]]
    for sharp in _sharp_in_cells(layout, length):
        first, last = mesh.vertices[mesh.cells[sharp.datum.support][:, [0, 2]]].T.swapaxes(0, 1)
        for axis, unit in enumerate(np.eye(2)[..., None]):
            along, beside = (last - first) * unit, (last - first) * (1 - unit)
            starts = first[:, None] + _LINE_SHARES * beside[:, None]
            cuts = _agreed_cuts(sharp, starts, along[:, None], beside.sum(axis=0))
            wanted[axis].append(first[axis, cuts.bundle] + cuts.share * along[axis, cuts.bundle])
    lines: list[Floats] = [np.concatenate(each) for each in wanted]
    graded = with_grid_lines(layout, lines, length)
    if graded is not layout:
        new = map(np.setdiff1d, grid_lines(graded.mesh), grid_lines(mesh))
        places = [
            f"{name} = {at[np.diff(at, append=np.inf).argmin()]:.6g}"
            for name, at in zip("xy", new)
            if len(at)
        ]
        findings.note(_added(layout, graded, " and ".join(places)))
    return graded


def cut_along_coatings(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout with edges wherever a formula jumps just inside a wall."""
    graded, is_wall, deepest = layout, layout.mesh.across < 0, _DEEPEST_JUMP
    for _ in range(_MOST_JUMPS):
        walls = Sides.flagged(graded.mesh, is_wall)
        jumps = _jumps_near_walls(graded, walls, deepest, length)
        shares = jumps[[[1], [0]], walls.cell, (walls.side + np.array([[-1], [1]])) % 4]
        if not (is_coated := shares.min(axis=0) > 0).any():
            break
        coated = walls[is_coated]
        is_wall[walls.cell, walls.side] = is_coated
        row = cut_row(coated, shares[:, is_coated], jumps)
        # The next jump may lie anywhere within the row that was just cut off.
        graded, is_wall, deepest = graded.on(row), row.inherit(is_wall, False), 1 - 1e-7
    return layout if graded is layout else _unless_tangled(layout, graded, coated, findings)


def fit_walls_to_sheets(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return the layout of any mesh with rows of cells across each sheet that lies along a wall."""
    mesh, depths = layout.mesh, [np.zeros(0)]
    thinnest = np.full(mesh.cells.shape, np.inf)
    for sharp in _sharp_in_cells(layout, length):
        walls = Sides.flagged(mesh, (mesh.across < 0) & sharp.datum.support[:, None])
        # With powers of two for lengths, the lines from all sides are cut at the same depths.
        reach = 2 ** np.floor(np.log2(walls.heights().min(axis=0, initial=np.inf)))
        inwards = -reach * walls.normals(_LINE_SHARES)
        cuts = _agreed_cuts(sharp, walls.points(_LINE_SHARES), inwards, walls.length)
        np.minimum.at(thinnest, (walls.cell[cuts.bundle], walls.side[cuts.bundle]), cuts.thinnest)
        depths.append(cuts.share * reach[cuts.bundle])
    # A row that ends leaves slivers, so sides that want nearly the same rows get the same.
    thinnest[thinnest < 16 * thinnest.min()] = thinnest.min()
    graded, covered = layout, Sides.flagged(mesh, np.isfinite(thinnest))
    for depth in np.unique(np.concatenate(depths))[::-1]:
        walls = Sides.flagged(graded.mesh, thinnest < 1.5 * depth)
        shares = depth / walls.heights()
        if (has_room := shares.max(axis=0) < 0.95).any():
            row = cut_row(walls[has_room], shares[:, has_room])
            graded, thinnest = graded.on(row), row.inherit(thinnest, np.inf)
    return layout if graded is layout else _unless_tangled(layout, graded, covered, findings)


def _sharp_in_cells(layout: Layout, length: float) -> list[SharpDatum]:
    return [each for each in find_sharp_data(layout, length) if each.datum.support.ndim == 1]


def _agreed_cuts(sharp: SharpDatum, starts: Floats, steps: Floats, breadths: Floats) -> _Cuts:
    """Return the cuts that all lines of a bundle need, in those bundles that cross a thin sheet.

    The lines run from `starts` by `steps`, both [2, line, bundle]. `breadths` are the bundles'.
    """
    terms = np.zeros((3, 3, *starts.shape))
    terms[0, 0], terms[1, 0] = starts + steps / 2, steps / 2
    lines = Subcells(CellMaps(terms.reshape(3, 3, 2, -1)), 1)
    line, share, halvings = _cuts_along(sharp, lines)
    cuts, votes = np.unique(
        [line % max(len(breadths), 1), share, halvings], axis=1, return_counts=True
    )
    bundle, share, halvings = cuts[:, votes == len(_LINE_SHARES)]
    bundle, lengths = bundle.astype(np.intp), lines.sizes[: len(breadths)]
    thinnest = np.full(len(breadths), np.inf)
    np.minimum.at(thinnest, bundle, lengths[bundle] / 2**halvings)
    is_sheet = (_LEAST_ASPECT_RATIO * thinnest < np.minimum(lengths, breadths))[bundle]
    return _Cuts(bundle[is_sheet], share[is_sheet], thinnest[bundle[is_sheet]])


def _cuts_along(sharp: SharpDatum, lines: Subcells) -> tuple[Integers, Floats, Floats]:
    """Halve lines until the formula fits. Return each cut's line, place and number of halvings."""
    is_diffusion = sharp.datum.role is Role.DIFFUSION
    pieces, line, middle = lines, np.arange(len(lines)), np.full(len(lines), 0.5)
    integrals, found = np.zeros(len(lines)), [np.zeros((4, 0))]

    def allowed() -> float:
        return _LOG_MISFIT if is_diffusion else _MISFIT * integrals.max(initial=0)

    for halvings in range(1, _MOST_HALVINGS + 1):
        if not len(line):
            break
        features = search(
            sharp.graph,
            pieces,
            _RULE,
            sharp.least,
            sharp.resolution,
            QUANTITY_SENSITIVITY,
        )
        misfit = (features.amplitude + features.misfit) * (1 if is_diffusion else pieces.sizes)
        # No halving fits a jump, and a line with many open pieces crosses a fine pattern.
        is_open = (misfit > allowed()) & ~features.may_jump & (pieces.sizes > 64 * sharp.resolution)
        is_open &= np.bincount(line, is_open)[line] <= _MOST_OPEN_PIECES
        sizes = np.abs(Samples.of(sharp.graph, pieces, _RULE).values).mean(axis=0) * pieces.sizes
        np.add.at(integrals, line, sizes * ~is_open)
        found.append(np.array([line, middle, 0 * middle + halvings, misfit])[:, is_open])
        pieces, line = pieces[is_open].halved(), line[is_open].repeat(2)
        middle = (middle[is_open, None] + np.array([-0.5, 0.5]) / 2**halvings).ravel()
    cuts = np.hstack(found)
    cut_line, share, depth, _ = cuts[:, cuts[3] > allowed()]
    return cut_line.astype(np.intp), share, depth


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
            sides, shares, _ = jumps_within(sharp.datum.field, sides, length, 0.0)
            for found, distance in zip(jumps, (shares, 1 - shares)):
                np.maximum.at(found, (sides.cell, sides.side), distance * (distance < deepest))
    return jumps


def _unless_tangled(layout: Layout, graded: Layout, walls: Sides, findings: Findings) -> Layout:
    place = position(walls.midpoints())
    if tangled_cells(graded.mesh).any():
        findings.note(
            f"The equation varies across a thin sheet near {place}, but the cells there cannot be "
            "cut so thin without tangling. The run may need many cells; a finer wall would help."
        )
        return layout
    findings.note(_added(layout, graded, place))
    return graded


def _added(layout: Layout, graded: Layout, place: str) -> str:
    return (
        f"Thin cells were added where the equation varies across a thin sheet, as near {place}, "
        f"{len(layout.mesh.cells):,} base cells becoming {len(graded.mesh.cells):,}."
    )
