"""What the solver needs to know about a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.mesh.geometry.base import BaseMesh
from pwg.model.imported import ImportedField
from pwg.problem.analysis.corner_singularities import Corners, find_corners
from pwg.problem.analysis.data_integrals import Total, magnitude, totals
from pwg.problem.analysis.dirichlet_jumps import SingularPoints, place_jumps
from pwg.problem.analysis.downwind import DownwindOrder
from pwg.problem.analysis.layer_walls import wall_leaks
from pwg.problem.analysis.offset import Offset
from pwg.problem.analysis.sharp_data import SharpDatum
from pwg.problem.extreme_bounds import Ceilings, find_ceilings
from pwg.problem.goals import Goal
from pwg.problem.layout.coefficients import Scales
from pwg.problem.layout.interfaces import interface_sides
from pwg.problem.layout.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """What a case's data say on the user's own mesh. It holds for any mesh cut from that one."""

    case: Case
    """A copy of the user's case, whose fields have the data from their files."""
    plain_mesh: BaseMesh
    """The mesh as the user gave it, before any thin cells were added."""
    imported_fields: Mapping[str, ImportedField]
    """The data from files, by their keys in the case."""
    scales: Scales
    offset: Offset
    data_range: tuple[float, float] | None
    """The bounds that a maximum principle sets on u, where one applies."""
    jump_points: Floats
    """The points at which Dirichlet data jump, [2, jump]."""
    jump_sizes: Floats
    notes: tuple[str, ...] = ()
    """Sentences for the user on what pwg did or found, such as layers and jumps."""
    warnings: tuple[str, ...] = ()
    modifications: tuple[str, ...] = ()
    """The warnings that say how the problem solved differs from the one stated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Layout, Analysis):
    """A case that is bound to a base mesh. `mesh` has the thin cells, and arrays run over it."""

    boundaries: Mapping[str, Flags]
    """The sides, [cell, 4], of every boundary whose flux is reported."""
    sharp_data: tuple[SharpDatum, ...]
    goals: tuple[Goal, ...]
    jumps: SingularPoints

    @cached_property
    def shifted(self) -> Layout:
        """The problem that is solved: that for u less the reference value."""
        return Layout(
            self.mesh,
            tuple(map(self.offset.equation, self.equations)),
            self.equation_of_cell,
            tuple(map(self.offset.condition, self.conditions)),
            self.condition_of_side,
            self.interfaces,
        )

    def totals(self) -> list[Total]:
        """Of the source, and of the prescribed flux into the domain."""
        at_points = sum(source.rate for source in self.case.point_sources.values())
        return totals(self, self.scales.length, at_points)

    @cached_property
    def singular_points(self) -> SingularPoints:
        """Those at which u has infinite energy: the jumps, and then the point sources."""
        places = [source.at for source in self.case.point_sources.values() if source.rate]
        points = np.vstack([self.jumps.points, *places]).T
        sizes = np.append(self.jumps.sizes, np.zeros(len(places)))
        return place_jumps(self.mesh, points, sizes) if places else self.jumps

    @cached_property
    def point_source_rates(self) -> Floats:
        """The rate of the point source at each contact of `singular_points`, and 0 at a jump."""
        rates = [source.rate for source in self.case.point_sources.values() if source.rate]
        return np.append(0 * self.jumps.sizes, rates)[self.singular_points.point_of_contact]

    @cached_property
    def interface_sides(self) -> tuple[Integers, Floats]:
        return interface_sides(self)

    @cached_property
    def borders_advective(self) -> Flags:
        """[cell, 4]: the sides of conservative cells that face advective ones."""
        is_advective, across = self.is_advective, self.mesh.across
        return (across >= 0) & is_advective[across // 4] & ~is_advective[:, None]

    @cached_property
    def corners(self) -> Corners:
        return find_corners(self)

    @cached_property
    def ceilings(self) -> dict[str, Ceilings]:
        """What the maximum principle says of each quantity that is an extreme, by its name."""
        rates = [source.rate for source in self.case.point_sources.values()]
        return {
            goal.quantity.name: find_ceilings(
                goal, self, self.scales, self.offset.keeps_constants, rates
            )
            for goal in self.goals
            if goal.quantity.kind.sense
        }

    @cached_property
    def source_magnitude(self) -> float:
        return sum(
            magnitude(self, equation.source, self.equation_of_cell == index, self.scales.length)
            for index, equation in enumerate(self.equations)
        )

    @cached_property
    def leaks(self) -> Floats:
        """[condition]: the most that passes in and out through one edge of a wall."""
        return wall_leaks(self)

    @cached_property
    def downwind_order(self) -> DownwindOrder:
        return DownwindOrder.of(self)
