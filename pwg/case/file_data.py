"""Data from a file, as a case names them, and the variables by which formulas use them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pwg.formula.graph import Variable


@dataclass(frozen=True, eq=False)
class FileData:
    """A reference to a scalar or a velocity in a file, which is read only once there is a mesh."""

    key: str
    """The dotted key of its table in the case, such as "equation.velocity"."""
    label: str
    """The same key with the name of the case, for messages."""
    path: Path
    is_vector: bool
    field: str | None
    """The name of the field to read from the file."""
    time: float | None
    length_unit: float | None
    walls: tuple[str, ...] | None
    incompressible: bool
    """Whether the velocity is to be made divergence-free."""
    columns: tuple[str, ...] | None = None
    """The names of a table's columns, in place of its header. A column named "-" is skipped."""
    valid: str | None = None
    """A formula in the names of the columns, which is nonzero at the points that count."""
    region: str | None = None
    """The region to read from a file that has several."""
    slip_walls: tuple[str, ...] | None = None
    """The walls along which the flow slips. If they are given, it is at rest on all others."""

    @cached_property
    def variables(self) -> list["DataVariable"]:
        """One variable for a scalar, or two for the components of a velocity."""
        return [DataVariable(name=self.path.name, data=self) for _ in range(1 + self.is_vector)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DataVariable(Variable):
    """A leaf of a formula that stands for one component of a file's data."""

    data: FileData
