"""Assembles the blocks of a file into one conforming mesh with its regions and patches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pwg.errors import InputError
from pwg.flows.formats.cells import cell_dimensions, dimension_of, joined, with_cells
from pwg.flows.formats.conversion import with_common_cells
from pwg.flows.formats.duplicates import without_duplicates
from pwg.flows.formats.fields import ghost_cells, with_masks_applied, with_vectors_from_components
from pwg.flows.grid import Grid

_INTERIOR_NAMES = ("internal", "internalMesh")
"""What foamToVTK and ParaView call the cells of a region, beside its patches."""
_PATCH_TOLERANCE = 1e-5
"""A patch's points are the mesh's, to this share of the largest coordinate: six digits."""


@dataclass(frozen=True, eq=False)
class Block:
    """One data set of a file, as it is stored."""

    names: tuple[str, ...]
    """The names of the blocks that contain it, and its own. Pieces of one block have the same."""
    grid: Grid
    is_structured: bool = False
    """Whether it is a lattice, which has to repeat its points where it closes on itself."""


def assemble(path: Path, blocks: Sequence[Block], region: str | None) -> Grid:
    """Return the mesh of the blocks with the highest dimension, or of the region named.

    Blocks of one dimension less become its patches.
    """
    blocks = [block for block in blocks if len(block.grid.points)]
    if not blocks:
        raise InputError(f"{path}: it holds no points. Check that the export was complete")
    dimensions = [dimension_of(block.grid) for block in blocks]
    dimension = max(dimensions)
    if dimension == 1:
        raise InputError(
            f"{path}: it holds only lines, and pwg needs cells with an area, or points alone. "
            "Export the interior of the mesh"
        )
    interior = [block for block, own in zip(blocks, dimensions) if own == dimension]
    boundary = [block for block, own in zip(blocks, dimensions) if own == dimension - 1]
    labels = _region_names(interior)
    grid = joined([_as_region(block.grid, label, labels) for block, label in zip(interior, labels)])
    if region is not None:
        chosen = [each for each, label in zip(interior, labels) if region in (label, *each.names)]
        boundary = [block for block in boundary if not _is_of_another(block, chosen, interior)]
        grid = joined([block.grid for block in chosen]) if chosen else _tagged(path, grid, region)
    elif len(set(labels)) > 1:
        note = (
            f"The blocks of {path.name} are read as one mesh: {', '.join(dict.fromkeys(labels))}. "
            "To read only one, name it as `region`."
        )
        grid = replace(grid, notes=(*grid.notes, note))
    if dimension == 0:
        return with_vectors_from_components(with_masks_applied(path, _points_alone(path, grid)))
    grid = _own_cells(path, grid, dimension)
    grid = without_duplicates(path, grid, any(block.is_structured for block in interior))
    grid = with_vectors_from_components(with_common_cells(path, grid))
    if not len(grid.types):
        raise InputError(f"{path}: none of its cells has an area. Write it again")
    return replace(grid, patches=_patches(path, boundary, grid))


def _region_names(blocks: Sequence[Block]) -> list[str]:
    """Return for each block its own name if no other has that, and else its whole path."""
    paths = [
        tuple(name for name in block.names if name not in _INTERIOR_NAMES) or block.names or ("",)
        for block in blocks
    ]
    last_names = [path[-1] for path in set(paths)]
    return [path[-1] if last_names.count(path[-1]) == 1 else "/".join(path) for path in paths]


def _as_region(grid: Grid, name: str, all_names: list[str]) -> Grid:
    """Return a block's grid with all its cells in the region `name`, if there are other blocks."""
    if all(other == name for other in all_names):
        return grid
    return replace(grid, regions={**grid.regions, name: np.arange(len(grid.types))})


def _tagged(path: Path, grid: Grid, region: str) -> Grid:
    """Return the cells of one of the grid's regions."""
    if region in grid.regions:
        return with_cells(grid, grid.regions[region])
    known = ", ".join(grid.regions) or "no regions, so leave `region` out"
    raise InputError(f'{path}: it has no region "{region}"; it has {known}')


def _is_of_another(patch: Block, chosen: Sequence[Block], interior: Sequence[Block]) -> bool:
    """Return whether a patch is filed beside the cells of a region that is not chosen."""
    owners = [
        block
        for block in interior
        if len(block.names) > 1 and patch.names[: len(block.names) - 1] == block.names[:-1]
    ]
    return bool(owners and chosen) and not any(block in chosen for block in owners)


def _check_finite(path: Path, grid: Grid) -> None:
    """Refuse a grid that has a point at no finite place."""
    if count := np.count_nonzero(~np.isfinite(grid.points).all(axis=1)):
        raise InputError(
            f"{path}: the coordinates of {count:,} of its points are not finite. Write it again"
        )


def _own_cells(path: Path, grid: Grid, dimension: int) -> Grid:
    """Return the cells of the given dimension that are not ghosts, with the masks applied."""
    is_kept = (cell_dimensions(grid) == dimension) & ~ghost_cells(grid)
    if not is_kept.any():
        raise InputError(f"{path}: it has only ghost cells. Name the file that lists all pieces")
    grid = with_cells(grid, np.flatnonzero(is_kept))
    _check_finite(path, grid)
    return with_masks_applied(path, grid)


def _points_alone(path: Path, grid: Grid) -> Grid:
    """Return the grid without its vertex cells, whose values move to their points."""
    _check_finite(path, grid)
    point_data = dict(grid.point_data)
    if (np.diff(grid.offsets) == 1).all():
        for name in [name for name in grid.cell_data if name not in point_data]:
            point_data[name] = np.full((len(grid.points), grid.cell_data[name].shape[1]), np.nan)
            point_data[name][grid.connectivity] = grid.cell_data[name]
    none = np.zeros(0, int)
    return Grid(grid.points, none, np.zeros(1, int), none, {}, point_data, notes=grid.notes)


def _patches(path: Path, blocks: Sequence[Block], mesh: Grid) -> dict[str, Grid]:
    """Return by name the faces of the blocks whose points are all points of the mesh."""
    from scipy.spatial import KDTree

    if not blocks:
        return {}
    tree = KDTree(mesh.points, balanced_tree=False)
    tolerance = _PATCH_TOLERANCE * np.abs(mesh.points).max()
    pieces: dict[str, list[Grid]] = {}
    for block in blocks:
        faces = block.grid
        is_face = (cell_dimensions(faces) == dimension_of(faces)) & ~ghost_cells(faces)
        faces = with_cells(faces, np.flatnonzero(is_face))
        if not is_face.any():
            continue
        _check_finite(path, faces)
        is_near = tree.query(faces.points, distance_upper_bound=tolerance)[0] <= tolerance
        is_on_mesh = np.logical_and.reduceat(is_near[faces.connectivity], faces.offsets[:-1])
        if is_on_mesh.any():
            faces = with_masks_applied(path, with_cells(faces, np.flatnonzero(is_on_mesh)))
            name = block.names[-1] if block.names else "boundary"
            pieces.setdefault(name, []).append(with_common_cells(path, faces))
    return {name: with_vectors_from_components(joined(grids)) for name, grids in pieces.items()}
