"""Data from a file, as a case names them, and the variables by which formulas use them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pwg.formula.graph import Variable


@dataclass(frozen=True, eq=False)
class FileData:
    """A scalar or a velocity. The file is not read until the case meets its mesh."""

    key: str
    label: str
    path: Path
    is_vector: bool
    field: str | None
    time: float | None
    length_unit: float | None
    walls: tuple[str, ...] | None
    incompressible: bool

    @cached_property
    def variables(self) -> list["DataVariable"]:
        """One variable for a scalar, or two for the components of a velocity."""
        return [DataVariable(name=self.path.name, data=self) for _ in range(1 + self.is_vector)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DataVariable(Variable):
    """A leaf of a formula that stands for one component of a file's data."""

    data: FileData
