"""Turns the mesh tags of FEniCS and DOLFINx into regions and patches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.flows.formats.cells import CellType, cell_dimensions, cell_groups, dimension_of, with_cells
from pwg.flows.formats.duplicates import CORNER_COUNTS, corner_keys
from pwg.flows.grid import Grid
from pwg.mesh.geometry.base import edge_keys

_MAX_TAGS = 200
"""An integer field with more values than this numbers the cells and is no tag. Empirical."""


@dataclass(frozen=True, eq=False)
class Tags:
    """A whole number on each of some cells or facets of a mesh."""

    name: str
    entities: Grid
    """The tagged cells or facets, on the points of the mesh."""
    values: Integers


def tagged_regions(mesh: Grid, all_tags: Sequence[Tags]) -> dict[str, Integers]:
    """Return the cells of the mesh that have each tag."""
    if not all_tags:
        return {}
    keys = corner_keys(mesh)
    regions: dict[str, Integers] = {}
    for tags, flags_by_name in _named(all_tags, dimension_of(mesh)):
        tagged_keys = corner_keys(tags.entities)
        for name, flags in flags_by_name.items():
            regions[name] = np.flatnonzero(np.isin(keys, tagged_keys[flags]))
    return regions


def tagged_patches(mesh: Grid, all_tags: Sequence[Tags]) -> dict[str, Grid]:
    """Return the facets that have each tag."""
    patches = {}
    for tags, flags_by_name in _named(all_tags, dimension_of(mesh) - 1):
        facets = replace(tags.entities, point_data={}, cell_data={})
        is_inner, inner_count = _inner_edges(mesh, facets)
        for name, flags in flags_by_name.items():
            # FEniCS lists every facet, so the value of most inner ones stands for no tag.
            if 2 * np.count_nonzero(flags & is_inner) <= inner_count:
                patches[name] = with_cells(facets, np.flatnonzero(flags))
    return patches


def _named(all_tags: Sequence[Tags], dimension: int) -> Iterator[tuple[Tags, dict[str, Flags]]]:
    """Yield the sets of tags with entities of a dimension, and those entities by the tag's name.

    The name is the number. If several sets have that number, the set's name comes before it.
    """
    found = []
    for tags in all_tags:
        has_dimension = cell_dimensions(tags.entities) == dimension
        if 0 < len(numbers := np.unique(tags.values[has_dimension])) <= _MAX_TAGS:
            found.append((tags, has_dimension, numbers.tolist()))
    used = [number for _, _, numbers in found for number in numbers]
    for tags, has_dimension, numbers in found:
        names = [str(n) if used.count(n) == 1 else f"{tags.name}_{n}" for n in numbers]
        yield tags, {name: has_dimension & (tags.values == n) for name, n in zip(names, numbers)}


def _inner_edges(mesh: Grid, facets: Grid) -> tuple[Flags, int]:
    """Return which facets lie between two cells of a plane mesh, and how many edges do."""
    if dimension_of(mesh) != 2:
        return np.zeros(len(facets.types), bool), 0
    sides = [np.zeros(0, int)]
    for cell_type, _, nodes in cell_groups(mesh):
        if cell_type not in (CellType.POLY_VERTEX, CellType.POLY_LINE, CellType.QUADRATIC_LINE):
            corners = nodes[:, : CORNER_COUNTS.get(cell_type)]
            sides.append(edge_keys(corners, np.roll(corners, -1, axis=1)).ravel())
    keys, uses = np.unique(np.concatenate(sides), return_counts=True)
    first = facets.offsets[:-1]
    ends = facets.connectivity[first], facets.connectivity.take(first + 1, mode="clip")
    return np.isin(edge_keys(*ends), keys[uses > 1]), int(np.count_nonzero(uses > 1))
