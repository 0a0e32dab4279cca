"""The plane section of a CFD mesh that is flat, or one cell thick."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import BoundaryKind, Grid
from pwg.flows.meshing.cells import (
    PlaneCells,
    check_order,
    corner_outlines,
    joined,
    precision_advice,
)
from pwg.flows.meshing.patches import (
    PatchEdges,
    PatchSides,
    baffle_keys,
    lone_edges,
    patch_edges,
    sides_under,
    slit_keys,
    spread,
    with_slits,
)
from pwg.flows.meshing.projection import find_projection
from pwg.mesh.build.gmsh import base_mesh
from pwg.mesh.build.msh import Block, MshFile
from pwg.mesh.cutting.quadrangulation import Quadrangulation, flat_corners, quadrangulate
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.sides import position


@dataclass(frozen=True, eq=False)
class Elements:
    """Triangles or quadrilaterals with the same number of nodes."""

    cells: Integers
    """The file's cell that each one is, or is a piece of."""
    nodes: Integers
    """The nodes in Gmsh's order, as indices into `Section.points`, [element, node]."""


class Section:
    """The cells of a file in two dimensions, with lengths multiplied by `scale`.

    `cells`, `centres` and `file_points` serve even if the cells do not make a valid mesh.
    """

    def __init__(self, path: Path, grid: Grid, scale: float = 1.0) -> None:
        self.path, self.grid, self._scale = path, grid, scale
        self._projection = projection = find_projection(path, grid)
        self.normal = projection.normal
        """The file's coordinate that is dropped."""
        self.cells = projection.cells
        """The file's cells that have an area in the section."""
        self.file_points = self.projected(grid.points)
        """The file's points, [point, 2]."""
        self._corners, self._is_curved = corner_outlines(path, grid, projection, self.file_points)

    @property
    def is_wedge(self) -> bool:
        """Whether the mesh is a wedge, which stands for a body of revolution."""
        return self._projection.radial is not None

    @property
    def wedge_axis(self) -> str | None:
        """The axis of a wedge in the section, "x" or "y"."""
        radial = self._projection.radial
        return None if radial is None else "yx"[radial]

    def projected(self, points: Floats) -> Floats:
        """Return the file's points [point, 3] in the section, [point, 2]."""
        return self._scale * self._projection.of_points(points)

    def in_plane(self, values: Floats) -> Floats:
        """Return values [place, component] without a vector's component across the section."""
        return np.delete(values, self.normal, axis=1) if values.shape[1] == 3 else values

    def at_points(self, values: Floats) -> Floats:
        """Extend values [file point, component] to `points`. A linear function stays linear."""
        if self._pieces is None:
            return values
        return np.vstack([values, self._pieces.weights @ values])

    @cached_property
    def points(self) -> Floats:
        """The file's points and then those that were added to cut polygons, [point, 2]."""
        return self.at_points(self.file_points)

    @cached_property
    def centres(self) -> Floats:
        """The centroid of each of `cells`, [cell, 2]."""
        return self._corners.areas_and_centroids(self.file_points)[1]

    @cached_property
    def elements(self) -> list[Elements]:
        """The cells, in blocks by their number of nodes. Polygons are listed as their pieces."""
        if self._pieces is not None:
            return [Elements(self.cells[self._pieces.polygon], self._pieces.nodes)]
        grid, outlines, blocks = self.grid, self._joined.outlines, []
        counts = np.where(self._is_curved, np.diff(grid.offsets)[self.cells], outlines.counts)
        for count in np.unique(counts):
            members = np.flatnonzero(counts == count)
            cells = self.cells[members]
            if count > 4:
                nodes = grid.connectivity[grid.offsets[cells, None] + np.arange(count)]
            else:
                nodes = outlines.nodes[outlines.corners_of(members)]
            blocks.append(Elements(cells, nodes))
        return blocks

    @cached_property
    def base(self) -> tuple[BaseMesh, Integers, Integers]:
        """The base mesh, each cell's place among the `elements`, and the edge under each side.

        The edges, [cell, 4], are keys for those of the file's cells, and -1 inside such a cell. The
        two sides of a baffle have the same key.
        """
        mesh, element, edges = self._closed_base
        side_groups = {}
        for name, patch in self._patch_sides.items():
            side_groups[name] = np.zeros(edges.shape, bool)
            side_groups[name].flat[patch.sides] = True
        cell_groups = {
            name: np.isin(self.file_cells, cells) for name, cells in self.grid.regions.items()
        }
        mesh = replace(mesh, side_groups=side_groups, cell_groups=cell_groups)
        return with_slits(mesh, self._is_slit), element, edges

    @cached_property
    def file_cells(self) -> Integers:
        """The file's cell that holds each base cell."""
        return np.concatenate([each.cells for each in self.elements])[self._closed_base[1]]

    def on_patches(self, field: str) -> Floats:
        """Return a field's values on its boundary, [base cell, 4, component], and NaN elsewhere.

        The boundary includes the sides that face a region in which the field has no values.
        """
        count = self.grid.components_of(field)
        stored = {name: self.grid.patches[name].cell_data.get(field) for name in self._patch_sides}
        by_face = {n: v for n, v in stored.items() if v is not None and v.shape[1] == count}
        values = np.full((4 * len(self.file_cells), count), np.nan)
        spread(self._patch_sides, by_face, values)
        values[~self._boundary_of(field).ravel()] = np.nan
        return self.in_plane(values).reshape(len(self.file_cells), 4, -1)

    def side_kinds(self, field: str) -> Integers:
        """Return the `BoundaryKind` that the file gives each side for a velocity, [base cell, 4].

        It is UNKNOWN except on the field's boundary, which is as in `on_patches`.
        """
        by_face = {
            name: np.full(len(self.grid.patches[name].types), float(kind))
            for name, kind in self.grid.patch_kinds.get(field, {}).items()
            if name in self._patch_sides
        }
        kinds = np.full(4 * len(self.file_cells), float(BoundaryKind.UNKNOWN))
        spread(self._patch_sides, by_face, kinds)
        kinds[~self._boundary_of(field).ravel()] = BoundaryKind.UNKNOWN
        return kinds.astype(int).reshape(-1, 4)

    def _boundary_of(self, field: str) -> Flags:
        """Return which sides, [base cell, 4], have the field on their own side alone."""
        across = self.base[0].across
        if field not in self.grid.cell_data:
            return across < 0
        has_value = np.asarray(~np.isnan(self.grid.cell_data[field][self.file_cells]).all(axis=1))
        return has_value[:, None] & ((across < 0) | ~has_value[across // 4])

    @cached_property
    def _joined(self) -> PlaneCells:
        is_curved = self._is_curved
        check_order(self.path, self.grid, self.cells[is_curved], self.centres[is_curved])
        return joined(
            self.path,
            self.grid,
            self.file_points,
            self._corners,
            bool(is_curved.any()),
            self._scale,
        )

    @cached_property
    def _patch_edges(self) -> dict[str, PatchEdges]:
        from scipy.spatial import KDTree

        if not self.grid.patches:
            return {}
        vertices = np.flatnonzero(np.bincount(self._joined.vertex_of[self._corners.nodes]))
        tree = KDTree(self.file_points[vertices], balanced_tree=False)

        def nearest_vertex(points: Floats) -> Integers:
            return vertices[tree.query(self.projected(points))[1]]

        found = {}
        for name, patch in self.grid.patches.items():
            found[name] = edges = patch_edges(patch, self._projection, nearest_vertex)
            if len(divided := edges.ends[0, np.isin(edges.keys, self._joined.divided)]):
                raise InputError(
                    f"{self.path}: the cells on the two sides of the patch {name} do not match "
                    f"at {position(self.file_points[divided].T)}. Mesh it so that they do"
                )
        return found

    @cached_property
    def _baffles(self) -> Integers:
        """The keys of the edges that become slits. Only a solid mesh's faces have a side."""
        outlines = self._joined.outlines
        keys = edge_keys(*outlines.ends(self._joined.vertex_of))
        if not (self.grid.patches or self.grid.regions):
            in_file = edge_keys(*outlines.ends(np.arange(len(self.file_points))))
            return slit_keys(keys, in_file, outlines.owner)
        if not self._projection.is_solid:
            return np.zeros(0, int)
        return baffle_keys(self._patch_edges, self.grid, keys, self.cells[outlines.owner])

    @cached_property
    def _pieces(self) -> Quadrangulation | None:
        """The pieces of the cells, or None if these are all triangles and convex quadrilaterals."""
        outlines, points = self._joined.outlines, self.file_points
        has_polygons = outlines.counts.max() > 4
        if self._is_curved.any():
            if has_polygons:
                raise InputError(
                    f"{self.path}: it has both polygons and quadratic cells, which pwg cannot join "
                    "into one mesh. Export it with linear cells"
                )
            return None
        # A slit needs a vertex between its tips, or its two sides would be the same edge.
        halved = lone_edges(self._baffles)
        if not (has_polygons or len(halved) or flat_corners(points, outlines).any()):
            return None
        pieces = quadrangulate(points, outlines, self._joined.vertex_of, halved)
        if len(pieces.failed):
            raise InputError(
                f"{self.path}: the cell at {position(self.centres[pieces.failed[0]])} is tangled, "
                f"flat or too concave to be cut into convex pieces ({len(pieces.failed):,} in "
                f"all). {self._precision_advice or 'Mesh it again, finer there or as triangles'}"
            )
        return pieces

    @cached_property
    def _closed_base(self) -> tuple[BaseMesh, Integers, Integers]:
        """As `base`, but without groups and slits."""
        vertex_of = np.arange(len(self.points))
        vertex_of[: len(self.file_points)] = self._joined.vertex_of
        blocks = [Block(2, vertex_of[each.nodes], {}) for each in self.elements]
        file = MshFile(np.pad(self.points, [(0, 0), (0, 1)]), blocks, {})
        try:
            mesh, element, edges = base_mesh(self.path, file)
        except InputError as error:
            cause, is_for_gmsh, _ = str(error).partition(". In Gmsh")
            if is_for_gmsh or self._precision_advice:
                advice = self._precision_advice or "Export a mesh whose cells meet edge to edge"
                raise InputError(f"{cause.partition('. Mesh it')[0]}. {advice}") from None
            raise
        return mesh, element, edges if self._pieces is None else self._pieces.edges[element]

    @property
    def _precision_advice(self) -> str:
        return precision_advice(self.grid, self.file_points, self._corners, self._scale)

    @cached_property
    def _is_slit(self) -> Flags:
        return np.isin(self._closed_base[2], self._baffles)

    @cached_property
    def _patch_sides(self) -> dict[str, PatchSides]:
        mesh, _, keys = self._closed_base
        return sides_under(self._patch_edges, self.file_points, mesh, keys, self._is_slit)
