"""The `Problem`: all that the solver needs to know about a case and its base mesh.

The base mesh is the coarsest one, whose cells refinement splits. It is the user's mesh, called the
plain mesh, with any thin cells that were cut for layers. Every rank holds all of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides
from pwg.model.imported import ImportedField
from pwg.problem.analysis.corner_singularities import Corners, find_corners
from pwg.problem.analysis.data_integrals import Total, magnitude, totals
from pwg.problem.analysis.dirichlet_jumps import SingularPoints, place_jumps
from pwg.problem.analysis.downwind import DownwindOrder
from pwg.problem.analysis.layer_walls import wall_leaks
from pwg.problem.analysis.offset import Offset
from pwg.problem.analysis.sharp_data import SharpDatum
from pwg.problem.extreme_bounds import ExtremeBounds, find_extreme_bounds
from pwg.problem.file_inputs import FileInput
from pwg.problem.goals import Goal, SensorLayer
from pwg.problem.layout.coefficients import Scales
from pwg.problem.layout.interfaces import interface_sides
from pwg.problem.layout.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """Facts about a case that are found once, on the plain mesh, and hold on any cut from it."""

    case: Case
    """A copy of the user's case, whose fields have the data from their files."""
    plain_mesh: BaseMesh
    """The mesh as the user gave it, before any thin cells were added."""
    imported_fields: Mapping[str, ImportedField]
    """The data from files, by their keys in the case."""
    data_mesh: Subdivision | None
    """The mesh that those data lie on, or None if that is `plain_mesh`."""
    file_inputs: tuple[FileInput, ...]
    """The data from files again, in the form in which formulas take them as variables."""
    scales: Scales
    """The sizes of the domain and of the coefficients."""
    offset: Offset
    """The constant that is subtracted from u before solving, so that it costs no digits."""
    data_range: tuple[float, float] | None
    """The bounds that a maximum principle sets on u, where one applies."""
    jump_points: Floats
    """The points at which Dirichlet data jump, [2, jump]."""
    jump_sizes: Floats
    """The size of each jump, [jump]."""
    sensor_layers: Mapping[str, SensorLayer] = field(default_factory=dict)
    """The wake or plume that a point quantity lies in, by the quantity's name."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what pwg did or found, such as layers and jumps."""
    warnings: tuple[str, ...] = ()
    modifications: tuple[str, ...] = ()
    """The warnings that say how the problem solved differs from the one stated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Layout, Analysis):
    """A case that is bound to a base mesh. Arrays run over `mesh`, which has the thin cells."""

    boundaries: Mapping[str, Flags]
    """The sides, [cell, 4], of every boundary whose flux is reported."""
    sharp_data: tuple[SharpDatum, ...]
    """The formulas that may have features narrower than a cell."""
    goals: tuple[Goal, ...]
    """The case's quantities, each with the cells or sides on which it is taken."""
    jumps: SingularPoints
    """The points at which Dirichlet data jump, with the cells that touch them."""

    @cached_property
    def shifted(self) -> Layout:
        """The problem that is actually solved, whose unknown is u less `offset.value`."""
        return Layout(
            self.mesh,
            tuple(map(self.offset.shifted_equation, self.equations)),
            self.equation_of_cell,
            tuple(map(self.offset.shifted_condition, self.conditions)),
            self.condition_of_side,
            self.interfaces,
            self.periodic,
        )

    def totals(self) -> list[Total]:
        """Return the total source, and the total prescribed flux into the domain."""
        at_points = sum(source.rate for source in self.case.point_sources.values())
        return totals(self, self.scales.length, at_points)

    @cached_property
    def singular_points(self) -> SingularPoints:
        """The points at which u has infinite energy: the jumps, and then the point sources."""
        places = [source.at for source in self.case.point_sources.values() if source.rate]
        points = np.vstack([self.jumps.points, *places]).T
        sizes = np.append(self.jumps.sizes, np.zeros(len(places)))
        return place_jumps(self.mesh, points, sizes) if places else self.jumps

    @cached_property
    def point_source_rates(self) -> Floats:
        """The rate of the point source, or 0 at a jump, [pair].

        A pair is one of the `singular_points` and one base cell that touches it.
        """
        rates = [source.rate for source in self.case.point_sources.values() if source.rate]
        return np.append(0 * self.jumps.sizes, rates)[self.singular_points.point_index]

    @cached_property
    def interface_sides(self) -> tuple[Integers, Floats]:
        """The index of each side's interface or -1, and its partition factor, both [cell, 4]."""
        return interface_sides(self)

    @cached_property
    def borders_advective(self) -> Flags:
        """The sides of cells in conservative form that face cells in advective form, [cell, 4]."""
        # `across` names the facing side as 4 × cell + side, and is -1 on the boundary.
        is_advective, across = self.is_advective, self.mesh.across
        return (across >= 0) & is_advective[across // 4] & ~is_advective[:, None]

    @cached_property
    def corners(self) -> Corners:
        """The strength of the singularity that u can have at each vertex."""
        return find_corners(self)

    @cached_property
    def extreme_bounds(self) -> dict[str, ExtremeBounds]:
        """The maximum principle's bounds on each maximum or minimum, by the quantity's name."""
        rates = [source.rate for source in self.case.point_sources.values()]
        has_jump = any(pair.jump for pair in self.periodic)
        has_principle = self.offset.keeps_constants and not has_jump and self.case.mean is None
        return {
            goal.quantity.name: find_extreme_bounds(goal, self, self.scales, has_principle, rates)
            for goal in self.goals
            if goal.quantity.kind.sense != 0  # Only a maximum (1) or a minimum (-1) has a sense.
        }

    @cached_property
    def source_magnitude(self) -> float:
        """The integral of |f| over the domain, where f is the source."""
        return sum(
            magnitude(self, equation.source, self.equation_of_cell == index, self.scales.length)
            for index, equation in enumerate(self.equations)
        )

    @cached_property
    def leaks(self) -> Floats:
        """The largest flow rate that passes both in and out through one wall edge, [condition].

        Such a leak arises where the mesh misses the curved wall that the flow follows.
        """
        return wall_leaks(self)

    @cached_property
    def edge_with_gap(self) -> Integers:
        """The edge of the plain mesh's `wall_gaps` that each side lies on, or -1, [cell, 4].

        A gap is the distance from an edge of a mesh file to the smooth curve that the nodes
        suggest. Only sides on the boundary, between regions or on a named curve can have one.
        """
        mesh, edges = self.mesh, np.full(self.mesh.cells.shape, -1)
        if gaps := self.plain_mesh.wall_gaps:
            members = [self.equation_of_cell, *mesh.cell_groups.values()]
            borders = [each[:, None] != each[mesh.across // 4] for each in members]
            flags = np.any([mesh.across < 0, *borders, *mesh.side_groups.values()], axis=0)
            flags &= ~mesh.is_seam
            edges[flags] = gaps.edges_at(Sides.flagged(mesh, flags).midpoints())
        return edges

    @cached_property
    def downwind_order(self) -> DownwindOrder:
        """An order of the base cells that follows the flow, for the linear solver."""
        return DownwindOrder.of(self)
