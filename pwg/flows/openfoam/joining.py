"""Joins the meshes of processors and regions into one, with one patch for each name."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import Grid
from pwg.flows.openfoam.polymesh import Patch, PolyMesh

_POLYGON, _POLYHEDRON = 7, 42
"""VTK's numbers for these types of cells."""
_MATCH_TOLERANCE = 1e-3
"""Points of two parts are the same within this fraction of the shortest edge at either."""


@dataclass(frozen=True, eq=False)
class JoinedMesh:
    """Meshes whose points and cells are numbered on from one to the next."""

    meshes: list[PolyMesh]

    @cached_property
    def first_points(self) -> Integers:
        """The number of each mesh's first point, and then the number of all points."""
        return np.cumsum([0, *(len(mesh.points) for mesh in self.meshes)])

    @cached_property
    def points(self) -> Floats:
        """The coordinates, [point, 3]."""
        return np.vstack([mesh.points for mesh in self.meshes])

    @cached_property
    def patches(self) -> dict[str, list[tuple[int, Patch]]]:
        """The pieces of each boundary that the user knows, each with the number of its mesh."""
        found = defaultdict(list)
        for number, mesh in enumerate(self.meshes):
            for patch in mesh.patches:
                if not patch.is_front_or_back and patch.type != "processor":
                    found[patch.entries.word("referPatch") or patch.name].append((number, patch))
        return dict(found)

    @cached_property
    def cyclic_patches(self) -> tuple[str, ...]:
        """The boundaries that are paired with others."""
        names = set()
        for mesh in self.meshes:
            for name, entries in mesh.boundary.items():
                if "cyclic" in entries.word("type").lower():
                    # The Foundation's non-conformal patches lie on the faces of an ordinary one.
                    names |= {name, entries.word("originalPatch")}
        return tuple(name for name in self.patches if name in names)

    @cached_property
    def regions(self) -> dict[str, Integers]:
        """The cells of each region that has a name."""
        names = [mesh.part.region for mesh in self.meshes]
        of_cells = np.repeat([names.index(name) for name in names], self._cell_counts)
        return {name: np.flatnonzero(of_cells == names.index(name)) for name in names if name}

    @cached_property
    def thin_direction(self) -> int:
        """The coordinate that is normal to the front, or z if no patch is marked as the front."""
        fronts = [each for mesh in self.meshes for each in mesh.patches if each.is_front_or_back]
        if not fronts:
            return 2
        largest = max(fronts, key=lambda patch: len(patch.cells))
        return int(np.abs(largest.normals).sum(axis=0).argmax())

    @property
    def _cell_counts(self) -> list[int]:
        return [mesh.cell_count for mesh in self.meshes]

    def cell_grid(self, path: Path) -> Grid:
        """Return the cells, without fields. Parts share the points at which they meet."""
        nodes = [mesh.cells.nodes + first for mesh, first in zip(self.meshes, self.first_points)]
        counts = np.concatenate([mesh.cells.counts for mesh in self.meshes])
        connectivity = np.concatenate(nodes)
        if len(self.meshes) > 1:
            connectivity = self._shared_points(path)[connectivity]
        elif any(patch.type == "processor" for patch in self.meshes[0].patches):
            raise _not_joined(path, self.meshes, self.meshes[0], None)
        types = np.full(len(counts), _POLYHEDRON)
        return Grid(self.points, types, np.append(0, counts.cumsum()), connectivity, {}, {})

    def patch_grid(self, name: str) -> Grid:
        """Return the faces of a boundary, without fields."""
        pieces = self.patches[name]
        nodes = np.concatenate([each.faces.nodes + self.first_points[n] for n, each in pieces])
        counts = np.concatenate([each.faces.counts for _, each in pieces])
        used, connectivity = np.unique(nodes, return_inverse=True)
        types, offsets = np.full(len(counts), _POLYGON), np.append(0, counts.cumsum())
        return Grid(self.points[used], types, offsets, connectivity, {}, {})

    def _shared_points(self, path: Path) -> Integers:
        """Return the point that stands for each point, or refuse parts that do not fit together."""
        from scipy.spatial import KDTree

        reach = np.full(len(self.points), np.inf)
        for mesh, first in zip(self.meshes, self.first_points):
            for patch in mesh.patches:
                if not patch.is_front_or_back:
                    faces = patch.faces
                    lengths = np.linalg.norm(faces.chords(mesh.points), axis=1)
                    for nodes in (faces.nodes, faces.nodes[faces.following]):
                        np.minimum.at(reach, first + nodes, _MATCH_TOLERANCE * lengths)
        outer = np.flatnonzero(np.isfinite(reach))
        tree = KDTree(self.points[outer])
        pairs = outer[tree.query_pairs(reach[outer].max(initial=0), output_type="ndarray").T]
        gaps = np.linalg.norm(self.points[pairs[0]] - self.points[pairs[1]], axis=1)
        parts = np.searchsorted(self.first_points, pairs, side="right") - 1
        is_match = (gaps <= reach[pairs].min(axis=0)) & (parts[0] != parts[1])
        pairs, parts = pairs[:, is_match], parts[:, is_match]

        self._check_fit(path, np.bincount(pairs.ravel(), minlength=len(reach)) > 0, parts)
        same = np.arange(len(reach))
        np.minimum.at(same, pairs[1], pairs[0])
        return same

    def _check_fit(self, path: Path, is_matched: Flags, touching: Integers) -> None:
        """Refuse a coupled patch with unmatched points, and a region that touches no other.

        `touching` holds the pairs of meshes that have a point in common, [2, pair].
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        names = [mesh.part.region for mesh in self.meshes]
        for mesh, first in zip(self.meshes, self.first_points):
            others = set(names) - {mesh.part.region, ""}
            for patch in mesh.patches:
                is_coupled = patch.type == "processor" or patch.other_region in others
                if is_coupled and not is_matched[first + patch.faces.nodes].all():
                    raise _not_joined(path, self.meshes, mesh, patch)
        listed, region = np.unique(names, return_inverse=True)
        links = coo_array((np.ones(touching.shape[1]), tuple(region[touching])), 2 * listed.shape)
        if connected_components(links, directed=False)[0] > 1:
            raise InputError(
                f"{path}: its regions {', '.join(listed)} do not all meet at common points, so "
                "they make no single mesh. Choose one with `region`"
            )


def _not_joined(
    path: Path, meshes: list[PolyMesh], mesh: PolyMesh, patch: Patch | None
) -> InputError:
    """Return the error for a patch of `mesh` that no other part matches."""
    if patch and patch.type != "processor":
        listed = ", ".join(dict.fromkeys(each.part.region for each in meshes))
        return InputError(
            f"{path}: its regions {listed} make no single mesh, because the faces of {patch.name} "
            f"do not match those of {patch.other_region}. Choose one with `region`"
        )
    return InputError(
        f"{path}: processor {mesh.part.rank} has a neighbour that is missing or does not match it. "
        "Copy all processor folders of one decomposition, or run reconstructPar"
    )
