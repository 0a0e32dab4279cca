"""Relates the user's mesh to the data mesh, on which the data from files are polynomials.

The data mesh of a box starts from its outline, so that the data do not depend on `mesh.cells`.
"""

from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags
from pwg.mesh.build.box import box_mesh, cell_indices, grid_lines
from pwg.mesh.build.grading import cut_box
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.build.validity import check_cell_count
from pwg.mesh.geometry.base import BaseMesh
from pwg.preprocess.mesh_fitting.grid_lines import with_grid_lines
from pwg.problem.layout.layout import Layout


@dataclass(frozen=True, eq=False)
class CoarsestMesh:
    """The mesh from which the data mesh is refined. Its side groups are all of the boundaries."""

    mesh: BaseMesh
    cut: Subdivision
    """The user's mesh, as a subdivision of `mesh`."""

    @classmethod
    def unchanged(cls, layout: Layout) -> "CoarsestMesh":
        """Return the user's own mesh."""
        return cls(replace(layout.mesh, side_groups=layout.curves()), Subdivision.of(layout.mesh))

    @classmethod
    def of_box(cls, layout: Layout) -> "CoarsestMesh":
        """Return the box with only those grid lines at which a region or a boundary ends."""
        mesh, lines, groups = layout.mesh, grid_lines(layout.mesh), layout.curves()
        column, row = cell_indices(len(lines[0]) - 1, len(lines[1]) - 1)
        on_boundary = np.array([*groups.values()]) & mesh.is_outer
        kept = []
        for axis, along in enumerate(([0, 2], [1, 3])):
            kinds = np.vstack([layout.equation_of_cell, *on_boundary[..., along].swapaxes(1, 2)])
            table = np.empty((len(kinds), len(lines[0]) - 1, len(lines[1]) - 1), int)
            table[:, column, row] = kinds
            changes = np.diff(table, axis=1 + axis).any(axis=(0, 2 - axis))
            kept.append(lines[axis][np.pad(changes, 1, constant_values=True)])
        box = replace(box_mesh(*kept), axisymmetry=mesh.axisymmetry)
        coarsest = cls(box, cut_box(box, lines))
        coarse_groups = {name: coarsest.sides(flags) for name, flags in groups.items()}
        return replace(coarsest, mesh=replace(box, side_groups=coarse_groups))

    def cells(self, flags: Flags) -> Flags:
        """Return the cells that contain flagged cells of the user's mesh."""
        return np.bincount(self.cut.parent, flags) > 0

    def sides(self, flags: Flags) -> Flags:
        """Return the sides, [cell, 4], that contain flagged sides of the user's mesh."""
        coarse = np.zeros(self.mesh.cells.size + 1, bool)
        coarse[self.cut.parent_side[flags]] = True
        return coarse[:-1].reshape(-1, 4)


def aligned_with_data(
    key: str, layout: Layout, is_box: bool, data_mesh: Subdivision | None
) -> tuple[Layout, BaseMesh]:
    """Return the layout on a mesh whose cells each lie in one of the data mesh, and that mesh.

    `key` names the case's mesh in an error.
    """
    if data_mesh is None or not is_box:
        layout = layout if data_mesh is None else layout.on(data_mesh.with_groups(layout.mesh))
        mesh = replace(layout.mesh, input_cells=np.arange(len(layout.mesh.cells)))
        return replace(layout, mesh=mesh), mesh
    box = replace(data_mesh.mesh, axisymmetry=layout.mesh.axisymmetry)
    own, lines = grid_lines(layout.mesh), grid_lines(box)
    check_cell_count(key, int(np.prod([len(np.union1d(*each)) for each in zip(own, lines)])))
    layout = with_grid_lines(layout, lines, float(np.ptp(box.vertices, axis=0).max()))
    number = np.empty((len(lines[0]) - 1, len(lines[1]) - 1), int)
    number[cell_indices(*number.shape)] = np.arange(number.size)
    column, row = (np.searchsorted(*each) - 1 for each in zip(lines, layout.mesh.maps.centres))
    return replace(layout, mesh=replace(layout.mesh, input_cells=number[column, row])), box
