"""Reads the boundary faces of a polyMesh. In a mesh one cell thick, they hold all its points."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.flows.openfoam.dictionary import Dictionary
from pwg.flows.openfoam.files import Archive, Part, reading
from pwg.flows.openfoam.lists import Damaged
from pwg.flows.openfoam.parser import Parser
from pwg.mesh.cutting.outlines import Outlines

MESH_FILES = ("points", "faces", "owner", "neighbour", "boundary")
_REMEDY = "Make or copy the mesh again"


@dataclass(frozen=True, eq=False)
class Patch:
    """A part's faces in one patch."""

    name: str
    entries: Dictionary
    """What the file `boundary` says of it."""
    faces: Outlines
    cells: Integers
    """The cell of each face."""
    points: Floats
    """All points of the part, [point, 3]."""

    @property
    def type(self) -> str:
        """OpenFOAM's name for the kind of patch, such as "wall"."""
        return self.entries.word("type")

    @property
    def is_front_or_back(self) -> bool:
        """Whether it lies across the direction in which the case is not solved."""
        return self.type in ("empty", "wedge")

    @property
    def other_region(self) -> str:
        """The region to which it is coupled, or no text."""
        return self.entries.word("sampleRegion") or self.entries.word("neighbourRegion")

    @cached_property
    def centres(self) -> Floats:
        """The mean of each face's points, [face, 3]."""
        sums = np.add.reduceat(self.points[self.faces.nodes], self.faces.starts)
        return sums / self.faces.counts[:, None]

    @cached_property
    def normals(self) -> Floats:
        """The outward unit normals, [face, 3]; 0 for a face without an area."""
        spokes = self.points[self.faces.nodes] - self.centres[self.faces.owner]
        areas = np.add.reduceat(np.cross(spokes, spokes[self.faces.following]), self.faces.starts)
        return areas / np.linalg.norm(areas, axis=1, keepdims=True).clip(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class PolyMesh:
    """The mesh of one part."""

    part: Part
    points: Floats
    """The coordinates, [point, 3]."""
    cells: Outlines
    """The points of each cell, those of its front or its back first and in order."""
    patches: list[Patch]
    """The patches that have faces."""
    boundary: dict[str, Dictionary]
    """What the file `boundary` says of each patch, even of one without faces."""

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return len(self.cells.counts)

    @cached_property
    def centres(self) -> Floats:
        """The mean of each cell's points, [cell, 3]."""
        sums = np.add.reduceat(self.points[self.cells.nodes], self.cells.starts)
        return sums / self.cells.counts[:, None]

    def wall_distances(self, patch: Patch) -> Floats:
        """Return how far each face of a patch is from its cell's centre, [face, 1]."""
        offsets = patch.centres - self.centres[patch.cells]
        return np.abs((offsets * patch.normals).sum(axis=1, keepdims=True))


def read_mesh(path: Path, archive: Archive, part: Part, time: float | None) -> PolyMesh:
    """Read a part's mesh as it is at a time. `path` names the case in messages."""
    files = {}
    for name in MESH_FILES:
        if not (found := part.mesh_file(name, time)):
            missing = part.expected("constant", f"polyMesh/{name}")
            raise InputError(f"{path}: its mesh lacks the file {missing}. {_REMEDY}")
        files[name] = found

    def numbers(name: str, kind: str) -> Integers:
        with reading(files[name][0], _REMEDY):
            return archive.open(*files[name])[1].numbers(kind)

    points = np.array(numbers("points", "vector"), float)
    owner, neighbour = (numbers(name, "label")[:, 0] for name in ("owner", "neighbour"))
    with reading(files["faces"][0], _REMEDY):
        kind, cursor = archive.open(*files["faces"])
        offsets, nodes = cursor.faces(is_compact="Compact" in kind)
    with reading(files["boundary"][0], _REMEDY):
        listed = Parser(files["boundary"][0], archive.open(*files["boundary"])[1])
        entries = listed.named_dictionaries().entries
        boundary = {name: each for name, each in entries.items() if isinstance(each, Dictionary)}
        ranges = {name: _face_range(name, each) for name, each in boundary.items()}
    with reading(files["faces"][0].parent, _REMEDY):
        # Very old versions list a neighbour of -1 for each boundary face.
        neighbour = neighbour[neighbour >= 0]
        _check(points, offsets, nodes, owner, neighbour, list(ranges.values()))

    patches = []
    for name, faces in ranges.items():
        if len(faces):
            own = offsets[faces.start : faces.stop + 1]
            face_of_node = np.repeat(np.arange(len(faces)), np.diff(own))
            outlines = Outlines(face_of_node, nodes[own[0] : own[-1]].copy())
            cells = owner[faces.start : faces.stop].copy()
            patches.append(Patch(name, boundary[name], outlines, cells, points))
    cell_count = max(owner.max(initial=-1), neighbour.max(initial=-1)) + 1
    if (np.bincount(owner[len(neighbour) :], minlength=cell_count) < 2).any():
        raise InputError(
            f"{path}: the mesh is 3D, and pwg solves in 2D. It must be one cell thick along x, y "
            "or z, as extrudeMesh makes it"
        )
    return PolyMesh(part, points, _points_of_cells(patches, len(points)), patches, boundary)


def _face_range(name: str, entries: Dictionary) -> range:
    start, count = entries.word("startFace"), entries.word("nFaces")
    if not all(each.isascii() and each.isdigit() and len(each) < 15 for each in (start, count)):
        raise Damaged(f"the patch {name} lacks startFace or nFaces")
    return range(int(start), int(start) + int(count))


def _check(
    points: Floats,
    offsets: Integers,
    nodes: Integers,
    owner: Integers,
    neighbour: Integers,
    patches: list[range],
) -> None:
    """Refuse files that do not belong to one mesh."""
    if not len(owner) and not any(patches):  # A processor may have no share of a region.
        return
    if len(offsets) != len(owner) + 1:
        raise Damaged(f"it has {max(len(offsets) - 1, 0):,} faces, but {len(owner):,} owners")
    if offsets[0] != 0 or offsets[-1] != len(nodes) or (np.diff(offsets) < 3).any():
        raise Damaged("a face has fewer than 3 points")
    if not len(nodes) or nodes.min() < 0 or nodes.max() >= len(points):
        raise Damaged(f"its faces need other points than the {len(points):,} that it has")
    if not np.isfinite(points).all():
        raise Damaged("a point is not finite")
    if owner.min() < 0 or max(owner.max(), neighbour.max(initial=0)) >= len(owner):
        raise Damaged("a face belongs to a cell that cannot exist")
    patches = sorted(filter(None, patches), key=lambda faces: faces.start)
    starts = [*(faces.start for faces in patches), len(owner)]
    if starts != [len(neighbour), *(faces.stop for faces in patches)]:
        raise Damaged("its patches do not match its boundary faces")


def _points_of_cells(patches: list[Patch], point_count: int) -> Outlines:
    """Return each cell's points, in the order in which its boundary faces first list them."""
    patches = sorted(patches, key=lambda patch: not patch.is_front_or_back)
    pairs = [each.cells[each.faces.owner] * point_count + each.faces.nodes for each in patches]
    keys = np.concatenate([np.zeros(0, int), *pairs])
    keys = keys[np.sort(np.unique(keys, return_index=True)[1])]
    cells, nodes = np.divmod(keys, max(point_count, 1))
    order = np.argsort(cells, kind="stable")
    return Outlines(cells[order], nodes[order])
