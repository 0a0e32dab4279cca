"""The plane section of a CFD mesh that is flat, or one cell thick."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import Grid
from pwg.mesh.build.gmsh import base_mesh
from pwg.mesh.build.msh import Block, MshFile
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.sides import position

# VTK's numbers for cell types.
_LINES, _PIXEL = (0, 1, 2, 3, 4, 21, 35, 68), 8
_FACES, _SOLIDS = (5, 7, 8, 9, 22, 23, 28, 69, 70), (11, 12, 13, 42)
_NODE_COUNTS = (3, 4, 6, 8, 9)
_FLAT = 1e-6
"""Of the mesh's size. Coordinates are often in single precision."""


class PolygonError(InputError):
    """The data can still serve as scattered points."""


@dataclass(frozen=True, eq=False)
class Elements:
    """Those with the same number of nodes, which are in Gmsh's order."""

    cells: Integers
    """Their numbers in the file."""
    nodes: Integers


class Section:
    def __init__(self, path: Path, grid: Grid, scale: float = 1.0) -> None:
        self.path, self.grid = path, grid
        is_solid = ~np.isin(grid.types, _LINES[1:] + _FACES)
        self.cells = np.flatnonzero(is_solid if is_solid.any() else np.isin(grid.types, _FACES))
        self.normal, self._is_front = self._thin_direction(bool(is_solid.any()))
        self._scale, self._is_solid = scale, is_solid.any()
        self.points = self.projected(grid.points)

    @property
    def is_wedge(self) -> bool:
        """Whether its thickness varies, as it does where it stands for a body of revolution."""
        depths = self.grid.points[:, self.normal]
        return bool(self._is_solid and np.ptp(depths[self._is_front]) > 0.02 * np.ptp(depths))

    def projected(self, points: Floats) -> Floats:
        """[point, 2]."""
        return self._scale * np.delete(points, self.normal, axis=1)

    def in_plane(self, values: Floats) -> Floats:
        """The components of vectors that lie in the section."""
        return np.delete(values, self.normal, axis=1) if values.shape[1] == 3 else values

    @cached_property
    def centres(self) -> Floats:
        """[cell, 2], the mean of the nodes."""
        sums = np.add.reduceat(self.points[self.grid.connectivity], self.grid.offsets[:-1])
        return (sums / np.diff(self.grid.offsets)[:, None])[self.cells]

    @cached_property
    def elements(self) -> list[Elements]:
        grid = self.grid
        is_kept = self._is_front[grid.connectivity]
        counts = np.add.reduceat(is_kept.astype(int), grid.offsets[:-1])
        starts, kept = counts.cumsum() - counts, grid.connectivity[is_kept]
        is_polygon = self._is_solid | (grid.types == 7)
        is_usable = np.isin(counts, _NODE_COUNTS) & ~(is_polygon & (counts > 4))
        if not is_usable[self.cells].all():
            first = int(is_usable[self.cells].argmin())
            raise PolygonError(
                f"{self.path}: the cell at {position(self.centres[first])} has "
                f"{counts[self.cells[first]]} nodes in the plane: it is a polygon, or of an order "
                "above 2, and pwg needs triangles or quadrilaterals. Give a Gmsh mesh as "
                "mesh.file, and keep this file for the velocity"
            )
        found = []
        for count in np.unique(counts[self.cells]):
            cells = self.cells[counts[self.cells] == count]
            nodes = kept[starts[cells, None] + np.arange(count)]
            if self._is_solid or (grid.types[cells] == _PIXEL).any():
                x, y = (self.points[nodes] - self.points[nodes].mean(axis=1, keepdims=True)).T
                nodes = np.take_along_axis(nodes, np.argsort(np.arctan2(y, x).T), axis=1)
            found.append(Elements(cells, nodes))
        return found

    @cached_property
    def _merged(self) -> tuple[Floats, Integers]:
        """Some programs give each cell its own points. Those of the back are left out."""
        _, first, number = np.unique(
            self.points[self._is_front] @ [1, 1j], return_index=True, return_inverse=True
        )
        numbers = np.full(len(self.points), -1)
        numbers[self._is_front] = number
        return self.points[self._is_front][first], numbers

    @cached_property
    def patch_edges(self) -> dict[str, tuple[Integers, Integers]]:
        """Each patch's faces that are edges of the section, and their two vertices."""
        from scipy.spatial import KDTree

        found: dict[str, tuple[Integers, Integers]] = {}
        tree = KDTree(self._merged[0])
        for name, patch in self.grid.patches.items():
            vertices = tree.query(self.projected(patch.points))[1][patch.connectivity]
            starts = patch.offsets[:-1]
            ends = np.array([each.reduceat(vertices, starts) for each in (np.minimum, np.maximum)])
            is_end = (vertices == np.repeat(ends, np.diff(patch.offsets), axis=1)).any(axis=0)
            is_edge = np.logical_and.reduceat(is_end, starts) & (ends[0] < ends[1])
            if is_edge.any():
                found[name] = np.flatnonzero(is_edge), ends.T[is_edge]
        return found

    @cached_property
    def base(self) -> tuple[BaseMesh, Integers, Integers]:
        """The base mesh, each cell's place among the `elements`, and the edge under each side."""
        points, numbers = self._merged
        blocks = [Block(2, numbers[each.nodes], {}) for each in self.elements]
        names = {}
        for number, (name, (_, ends)) in enumerate(self.patch_edges.items(), start=1):
            blocks.append(Block(1, ends, {number: np.ones(len(ends), bool)}))
            names[1, number] = name
        return base_mesh(self.path, MshFile(np.pad(points, [(0, 0), (0, 1)]), blocks, names))

    def on_patches(self, field: str) -> Floats:
        """[base cell, side, component]: what the patches hold of a field, and elsewhere NaN."""
        edges = self.base[2]
        values = np.full((*edges.shape, 2), np.nan)
        for name, (faces, ends) in self.patch_edges.items():
            if (stored := self.grid.patches[name].cell_data.get(field)) is not None:
                keys = edge_keys(*ends.T)
                order, is_own = np.argsort(keys), np.isin(edges, keys)
                face = faces[order[np.searchsorted(keys[order], edges[is_own])]]
                values[is_own] = self.in_plane(stored)[face]
        return values

    def _thin_direction(self, is_solid: bool) -> tuple[int, Flags]:
        """And the points of the front. In a wedge, those on the axis are of both."""
        grid = self.grid
        if not len(self.cells) or not np.isfinite(grid.points).all():
            raise InputError(f"{self.path}: it has no cells with an area, or a point is not finite")
        extents = np.ptp(grid.points, axis=0)
        if not is_solid and extents.min() <= _FLAT * extents.max():
            return 2 - int(extents[::-1].argmin()), np.ones(len(grid.points), bool)
        for axis in (
            (2, 1, 0) if is_solid and np.isin(grid.types[self.cells], _SOLIDS).all() else ()
        ):
            depths = grid.points[:, axis] - grid.points[:, axis].min() - extents[axis] / 2
            of_nodes, starts = depths[grid.connectivity], grid.offsets[:-1]
            low, high = (
                each.reduceat(of_nodes, starts)[self.cells] for each in (np.minimum, np.maximum)
            )
            if (np.abs(low + high) < 1e-2 * (high - low)).all():
                return axis, depths > -_FLAT * extents[axis]
        raise InputError(
            f"{self.path}: the mesh is 3D, and pwg solves in 2D. It must lie in a plane on which "
            "x, y or z is constant, or be one cell thick along x, y or z"
        )
