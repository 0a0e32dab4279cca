"""What the solver needs to know about a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.case.model import Condition, Equation
from pwg.mesh.base import BaseMesh
from pwg.problem.sweep import Sweep


@dataclass(frozen=True)
class Scales:
    """Sizes of the domain and the coefficients, measured over the base mesh."""

    length: float
    """The longest side of the bounding box."""
    speed: float
    """The largest |b|."""
    least_diffusion: float
    least_reaction: float
    """c0, the least a + div(b)/2. It is 0 where that is negative or mere round-off."""


@dataclass(frozen=True, eq=False)
class Jumps:
    """Points at which the Dirichlet data jump, and every base cell that touches one."""

    points: Floats
    """[jump, 2]."""
    sizes: Floats
    """[jump]."""
    base_cells: Integers
    """[contact]."""
    reference: Floats
    """[2, contact]: where the point lies in that base cell."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A case, checked against its base mesh. Arrays run over the cells of `mesh`."""

    case: Case
    mesh: BaseMesh
    """With its layers."""
    plain_mesh: BaseMesh
    """As the user gave it, before any layers."""
    equations: tuple[Equation, ...]
    equation_of_cell: Integers
    conditions: tuple[Condition, ...]
    condition_of_side: Integers
    """[cell, 4]; -1 where there is none. A `value` on an inner curve is set on both its sides."""
    boundaries: Mapping[str, Flags]
    """The sides, [cell, 4], of every boundary whose flux is reported."""
    scales: Scales
    jumps: Jumps
    data_range: tuple[float, float] | None
    """The bounds that a maximum principle sets on u, where one applies."""
    notes: tuple[str, ...]
    """Sentences for the user on what pwg did or found: layers, jumps."""
    warnings: tuple[str, ...]

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep.of(self.mesh, self.equations, self.equation_of_cell)
