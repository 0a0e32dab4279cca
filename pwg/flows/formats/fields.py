"""Applies a file's masks to its fields, and joins scalar fields that are a vector's components."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.errors import InputError
from pwg.flows.grid import Grid

GHOST_ARRAY = "vtkGhostType"
"""The array whose bits say which points and cells are hidden or belong to another piece."""
DUPLICATE_CELL = 1
"""The bit of a cell that another piece of a parallel run owns."""
_HIDDEN_POINT, _REFINED_CELL, _HIDDEN_CELL = 2, 8, 32
"""The bits of a blanked point, of a cell that finer cells replace, and of a blanked cell."""
_VALIDITY_ARRAYS = ("vtkvalidpointmask", "iblank")
"""The arrays, in lower case, that are 0 where there are no data."""
_BOOKKEEPING = re.compile(
    r"vtk[A-Z_].*|(?i:iblank)|avtGhostZones|HigherOrderDegrees|Normals|TCoords|Texture ?Coordinates"
)
"""The names of arrays that describe the mesh or its display, and are not data."""
_AXIS_LETTERS = ("xyz", "XYZ", "uvw", "UVW", "012", "123")
"""The characters by which the names of a vector's components differ."""
_VELOCITY = re.compile(r"(?i).*vel.*|[uv]([\W_].*|mean)?")
"""The names that are usual for a velocity."""
_COORDINATES = re.compile(r"(?i)(points?|coord\w*|pos(ition)?|cent(re|er|roid)s?|normals?|c|n)")
"""The names of vectors that are part of the geometry."""


def ghost_cells(grid: Grid) -> Flags:
    """Flag the cells that another piece owns, or that finer cells replace."""
    is_ghost = _has_bits(grid.cell_data, len(grid.types), DUPLICATE_CELL | _REFINED_CELL)
    if "avtGhostZones" in grid.cell_data:
        is_ghost |= grid.cell_data["avtGhostZones"][:, 0] > 0
    return is_ghost


def with_masks_applied(path: Path, grid: Grid) -> Grid:
    """Return the grid with NaN where the file marks values as invalid, and with only its data."""
    on_points, point_causes = _masked(grid.point_data, len(grid.points), _HIDDEN_POINT)
    on_cells, cell_causes = _masked(grid.cell_data, len(grid.types), _HIDDEN_CELL)
    if causes := " and ".join(dict.fromkeys(point_causes + cell_causes)):
        cell_of_node = np.repeat(np.arange(len(grid.types)), np.diff(grid.offsets))
        # A cell is blanked with any of its points, and a point with all of its cells.
        is_in_masked_cell = on_cells[cell_of_node]
        on_cells[cell_of_node[on_points[grid.connectivity]]] = True
        is_enclosed = np.zeros(len(grid.points), bool)
        is_enclosed[grid.connectivity[is_in_masked_cell]] = True
        is_enclosed[grid.connectivity[~is_in_masked_cell]] = False
        on_points |= is_enclosed
    point_data, cell_data = _data(grid.point_data, on_points), _data(grid.cell_data, on_cells)
    counts = [
        f"{flags.sum():,} of the {len(flags):,} {noun}"
        for flags, noun, fields in (
            (on_points, "points", point_data),
            (on_cells, "cells", cell_data),
        )
        if flags.any() and fields
    ]
    notes = grid.notes
    if counts:
        notes += (
            f"In {path.name}, {' and '.join(counts)} are masked by {causes}. "
            "Their values are not used.",
        )
    if counts and on_points.all():
        raise InputError(f"{path}: all of its points are masked by {causes}, so it has no data")
    return replace(grid, point_data=point_data, cell_data=cell_data, notes=notes)


def _has_bits(fields: Mapping[str, Floats], count: int, bits: int) -> Flags:
    """Flag the rows whose ghost array has any of the bits."""
    if GHOST_ARRAY not in fields:
        return np.zeros(count, bool)
    return np.nan_to_num(fields[GHOST_ARRAY][:, 0]).astype(int) & bits > 0


def _masked(fields: Mapping[str, Floats], count: int, hidden_bit: int) -> tuple[Flags, list[str]]:
    """Return which points or cells are masked, and the names of the arrays that mask them."""
    masks = {name: fields[name][:, 0] == 0 for name in fields if name.lower() in _VALIDITY_ARRAYS}
    masks[GHOST_ARRAY] = _has_bits(fields, count, hidden_bit)
    return np.logical_or.reduce(list(masks.values())), [name for name in masks if masks[name].any()]


def _data(fields: Mapping[str, Floats], is_masked: Flags) -> dict[str, Floats]:
    """Return the fields that are data, with NaN in the masked rows."""
    return {
        name: np.where(is_masked[:, None], np.nan, values) if is_masked.any() else values
        for name, values in fields.items()
        if not _BOOKKEEPING.fullmatch(name)
    }


def with_vectors_from_components(grid: Grid) -> Grid:
    """Return the grid with vector fields made of scalars such as u and v, where it needs them.

    It does if it has no vector, or if the scalars are named like a velocity and no vector is.
    """
    fields = {**grid.point_data, **grid.cell_data}
    own = [name for name, values in fields.items() if values.shape[1] in (2, 3)]
    if any(_VELOCITY.fullmatch(name) for name in own):
        return grid
    on_points, on_cells = dict(_vectors(grid.point_data)), dict(_vectors(grid.cell_data))
    names = [*on_points, *on_cells]
    wanted = [name for name in names if _VELOCITY.fullmatch(name)] or ([] if own else names)

    def extended(scalars: Mapping[str, Floats], vectors: dict[str, Floats]) -> dict[str, Floats]:
        # A scalar may have the vector's name already, for its magnitude.
        names = {name: f"{name} vector" if name in fields else name for name in wanted}
        return {**scalars, **{names[name]: vectors[name] for name in vectors if name in names}}

    return replace(
        grid,
        point_data=extended(grid.point_data, on_points),
        cell_data=extended(grid.cell_data, on_cells),
    )


def _vectors(fields: Mapping[str, Floats]) -> Iterator[tuple[str, Floats]]:
    """Yield the name and the values, [row, 2 or 3], of each vector that the scalars make up."""
    scalars = {name: values for name, values in fields.items() if values.shape[1] == 1}
    used: set[str] = set()
    for letters in _AXIS_LETTERS:
        for name in scalars:
            for match in re.finditer(f"[{letters[:2]}]", name):
                before, after = name[: match.start()], name[match.end() :]
                components = [before + letter + after for letter in letters]
                present = [each for each in components if each in scalars]
                stem = _vector_name(before, letters, after)
                if stem is None or len(present) < 2 or used.intersection(present):
                    continue
                used.update(present)
                if components[2] not in scalars:
                    del components[2]
                zero = np.zeros_like(scalars[name])
                yield stem, np.hstack([scalars.get(each, zero) for each in components])


def _vector_name(before: str, letters: str, after: str) -> str | None:
    """Return the name of a vector from the text round its components' letters, or None."""
    words = re.findall(r"[^\W_]+", f"{before} {re.sub('(?i)component', '', after)}")
    stem = "_".join(words)
    if letters in ("uvw", "UVW"):
        is_word = not before[-1:].isalpha() or bool(_VELOCITY.fullmatch(stem))
        if not is_word:
            return None
        return stem if "vel" in stem.lower() else "_".join(["velocity", *words])
    if not stem or _COORDINATES.fullmatch(stem):
        return None
    # Numbered scalars such as T1 and T2 are seldom a vector.
    is_index = letters == "012" and before.endswith((":", "_", "[", " "))
    return stem if letters.isalpha() or is_index or _VELOCITY.fullmatch(stem) else None
