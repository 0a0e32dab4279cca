"""What the solver needs to know about a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.mesh.base import BaseMesh
from pwg.problem.downwind import DownwindOrder
from pwg.problem.features import Suspect
from pwg.problem.groups import Layout
from pwg.problem.jumps import Jumps
from pwg.problem.reference_value import Reference
from pwg.problem.survey import Scales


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
    def downwind_order(self) -> DownwindOrder:
        return DownwindOrder.of(self)
