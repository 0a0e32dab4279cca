"""Collects the functions and tags of an XDMF file on their meshes, and chooses among these."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pwg.flows.formats.blocks import Block, assemble
from pwg.flows.formats.cells import check_consistency, dimension_of
from pwg.flows.formats.xdmf.attributes import is_vector, with_attributes
from pwg.flows.formats.xdmf.data_items import arrays_of
from pwg.flows.formats.xdmf.document import Document, option
from pwg.flows.formats.xdmf.grids import UniformGrid, at_time, leading_time, uniform_grids
from pwg.flows.formats.xdmf.meshes import is_structured, read_mesh
from pwg.flows.formats.xdmf.tags import Tags, tagged_patches, tagged_regions
from pwg.flows.grid import Grid


@dataclass(eq=False)
class _Mesh:
    """A mesh of the file, with the grids that lie on it and its tags."""

    cells: Grid
    grids: list[UniformGrid] = field(default_factory=list)
    tags: list[Tags] = field(default_factory=list)
    name: str = ""

    @property
    def attributes(self) -> dict[str, Element]:
        """Its attributes by name. One that was written twice has its later values."""
        return {name: each for grid in self.grids for name, each in grid.attributes.items()}


def read_xdmf(path: Path, time: float | None, region: str | None) -> Grid:
    """Return the mesh and fields of an XDMF file at `time`, or else at their last times."""
    document = Document(path)
    grids = uniform_grids(document)
    if not grids:
        raise document.error("it holds no grid. Check that the run wrote a mesh to it")
    current, time = at_time(document, grids, time)
    meshes = _meshes(document, current)
    dimension = max(dimension_of(mesh.cells) for mesh in meshes)
    interior = [mesh for mesh in meshes if dimension_of(mesh.cells) == dimension]
    if named := _named(interior, region):
        chosen, region = named, None
    else:
        chosen = _with_current_fields(interior, time)
    _check_one_mesh(document, chosen, region)
    boundary = [mesh for mesh in meshes if dimension_of(mesh.cells) == dimension - 1]
    blocks = [block for mesh in chosen + boundary for block in _blocks(document, mesh)]
    if region is not None and len(interior) > 1 and not any(b.grid.regions for b in blocks):
        _check_one_mesh(document, interior, region)
    grid = assemble(path, blocks, region)
    used = [each for mesh in chosen for each in mesh.grids]
    time = leading_time(used)
    notes = _time_notes(path, grids, used, time)
    if len(chosen) < len(interior) and not named:
        notes += (f"Of the {len(interior)} meshes in {path.name}, {chosen[0].name} is read.",)
    return replace(grid, time=time, notes=grid.notes + notes)


def _meshes(document: Document, grids: Sequence[UniformGrid]) -> list[_Mesh]:
    """Return the distinct meshes of the grids, each with a name of its own."""
    meshes: list[_Mesh] = []
    known: dict[tuple[Element, Element], Grid] = {}
    for grid in grids:
        key = grid.topology, grid.geometries[0]
        if key not in known:
            known[key] = _cells(document, grid)
        cells = known[key]
        on_points = [mesh for mesh in meshes if np.array_equal(mesh.cells.points, cells.points)]
        same = [each for each in on_points if _has_same_cells(each.cells, cells)]
        tags = _tags(document, grid, cells)
        is_only_tags = bool(tags) and len(tags) == len(grid.attributes) and not grid.is_piece
        if on_points and is_only_tags and not (same and grid.topology == same[0].grids[0].topology):
            (same or on_points)[0].tags += tags
            continue
        if not same:
            meshes.append(_Mesh(cells))
        mesh = same[0] if same else meshes[-1]
        mesh.grids.append(grid)
        mesh.tags += tags
    names = [mesh.grids[0].name or "grid" for mesh in meshes]
    for index, (mesh, name) in enumerate(zip(meshes, names)):
        mesh.name = name if names.count(name) == 1 else f"{name}_{names[:index].count(name) + 1}"
    return meshes


def _cells(document: Document, grid: UniformGrid) -> Grid:
    """Return the points and cells of a grid, on the first geometry that is large enough."""
    for geometry in grid.geometries:
        cells = read_mesh(document, grid.topology, geometry)
        if cells.connectivity.max(initial=0) < len(cells.points):
            break
    check_consistency(document.path, cells)
    return cells


def _has_same_cells(first: Grid, second: Grid) -> bool:
    return np.array_equal(first.connectivity, second.connectivity) and np.array_equal(
        first.types, second.types
    )


def _tags(document: Document, grid: UniformGrid, cells: Grid) -> list[Tags]:
    """Return the attributes of a grid that are integers on its cells, and do not vary in time."""
    found = []
    for name, attribute in grid.attributes.items():
        if grid.time is None and option(attribute, "Center") == "cell":
            values = arrays_of(document, attribute)[0].ravel()
            # DOLFINx declares no type for the tags in a text file.
            is_whole = values.dtype.kind in "iu" or (name == grid.name and (values % 1 == 0).all())
            if is_whole and len(values) == len(cells.types):
                found.append(Tags(name, cells, values.astype(int)))
    return found


def _named(meshes: Sequence[_Mesh], region: str | None) -> list[_Mesh]:
    """Return the meshes that have the name, or else those with a grid of that name."""
    return [mesh for mesh in meshes if mesh.name == region] or [
        mesh for mesh in meshes if any(grid.name == region for grid in mesh.grids)
    ]


def _with_current_fields(meshes: list[_Mesh], time: float | None) -> list[_Mesh]:
    """Leave out the meshes that hold no fields, or only scalars of another time."""
    if all(mesh.grids[0].is_piece and mesh.grids[0].time == time for mesh in meshes):
        return meshes
    current = [
        mesh
        for mesh in meshes
        if any(grid.attributes and grid.time in (None, time) for grid in mesh.grids)
        or any(map(is_vector, mesh.attributes.values()))
    ]
    return current or meshes


def _check_one_mesh(document: Document, meshes: Sequence[_Mesh], region: str | None) -> None:
    """Refuse several meshes, unless the file says that they are the pieces of one."""
    are_pieces = all(any(grid.is_piece for grid in mesh.grids) for mesh in meshes)
    if len(meshes) == 1 or (are_pieces and len({leading_time(each.grids) for each in meshes}) == 1):
        return
    listed = ", ".join(
        f"{mesh.name} (with {', '.join(mesh.attributes) or 'no fields'})" for mesh in meshes
    )
    if region is not None:
        raise document.error(f'it has no region "{region}"; it has the meshes {listed}')
    raise document.error(f"it has several meshes: {listed}. Name one as `region`")


def _blocks(document: Document, mesh: _Mesh) -> list[Block]:
    """Return a mesh with its fields and regions, and then its patches."""
    cells = replace(mesh.cells, regions=tagged_regions(mesh.cells, mesh.tags))
    grid = with_attributes(document, cells, mesh.attributes)
    patches = tagged_patches(mesh.cells, mesh.tags)
    return [
        Block((mesh.name,), grid, is_structured(mesh.grids[0].topology)),
        *(Block((name,), facets) for name, facets in patches.items()),
    ]


def _time_notes(
    path: Path, grids: Sequence[UniformGrid], used: Sequence[UniformGrid], time: float | None
) -> tuple[str, ...]:
    """Return notes on the functions that are taken at another time, or are left out."""
    taken = {name: grid.time for grid in used for name in grid.attributes}
    notes = [
        f"{name} of {path.name} is taken at the time {own:g}, the last at which it was saved."
        for name, own in taken.items()
        if own is not None and own != time
    ]
    timed = [name for grid in grids if grid.time is not None for name in grid.attributes]
    if time is not None and (
        missing := [name for name in dict.fromkeys(timed) if name not in taken]
    ):
        notes.append(
            f"{path.name} does not have {', '.join(missing)} on this mesh at the time {time:g}."
        )
    return tuple(notes)
