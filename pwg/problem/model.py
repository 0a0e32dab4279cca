"""What the solver needs to know about a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.mesh.base import BaseMesh
from pwg.problem.corners import Corners, find_corners
from pwg.problem.downwind import DownwindOrder
from pwg.problem.features import Suspect
from pwg.problem.goals import Goal
from pwg.problem.groups import Layout
from pwg.problem.jumps import Jumps
from pwg.problem.reference_value import Reference
from pwg.problem.survey import Scales
from pwg.problem.totals import magnitude
from pwg.problem.walls import wall_leaks


@dataclass(frozen=True, eq=False)
class Problem(Layout):
    """A case, checked against its base mesh. `mesh` has the layers, and arrays run over it."""

    case: Case
    plain_mesh: BaseMesh
    """As the user gave it, before any layers."""
    boundaries: Mapping[str, Flags]
    """The sides, [cell, 4], of every boundary whose flux is reported."""
    scales: Scales
    reference: Reference
    suspects: tuple[Suspect, ...]
    goals: tuple[Goal, ...]
    jumps: Jumps
    data_range: tuple[float, float] | None
    """The bounds that a maximum principle sets on u, where one applies."""
    notes: tuple[str, ...]
    """Sentences for the user on what pwg did or found: layers, jumps."""
    warnings: tuple[str, ...]

    @cached_property
    def posed(self) -> Layout:
        """The problem that is solved: that for u less the reference value."""
        return Layout(
            self.mesh,
            tuple(map(self.reference.equation, self.equations)),
            self.equation_of_cell,
            tuple(map(self.reference.condition, self.conditions)),
            self.condition_of_side,
        )

    @cached_property
    def corners(self) -> Corners:
        return find_corners(self)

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
