"""A table as a file states it: named columns of numbers, in the file's own units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError

_MAX_LISTED = 24
"""The most names or values that a message lists."""


class Program(StrEnum):
    """The programs whose tables pwg recognises, by the names that notes give them."""

    COMSOL = "COMSOL"
    DANTEC = "Dantec DynamicStudio"
    DAVIS = "DaVis"
    FLUENT = "Fluent"
    INSIGHT = "TSI Insight"
    OPENPIV = "OpenPIV"
    PARAVIEW = "ParaView"
    PIVLAB = "PIVlab"
    STAR_CCM = "STAR-CCM+"


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity of a table."""

    values: Floats
    """The numbers, [row], with NaN for an entry that is missing or is text."""
    heading: str = ""
    """The name as the file writes it, with its unit. It is empty if the file gives none."""
    name: str = ""
    unit: str = ""
    words: NDArray[np.str_] | None = None
    """The entries, [row], if the column holds text instead of numbers."""
    solution: str = ""
    """The time and the parameters that COMSOL writes after "@", such as "t=0.1, k=2"."""
    cell_values: Floats | None = None
    """The values at the centres of the cells, [cell], if the file has cell-centred variables."""
    is_cell_centred: bool = False
    """Whether the file gives only `cell_values`."""


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file, and what else the file says of them."""

    columns: tuple[Column, ...]
    preamble: str = ""
    """The text above the numbers."""
    program: Program | None = None
    is_tecplot: bool = False
    time: float | None = None
    """The time that was chosen, if the file has times."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what the reader chose."""
    warnings: tuple[str, ...] = ()

    @property
    def row_count(self) -> int:
        return len(self.columns[0].values)

    @property
    def headings(self) -> str:
        """The headings as a list for a message."""
        return listed([column.heading for column in self.columns if column.heading])

    def noting(self, sentence: str) -> "Table":
        return replace(self, notes=(*self.notes, sentence))

    def warning(self, sentence: str) -> "Table":
        return replace(self, warnings=(*self.warnings, sentence))

    def with_rows(self, is_kept: Flags) -> "Table":
        """Return the table with only the rows for which `is_kept`, [row], holds."""
        columns = (
            replace(
                column,
                values=column.values[is_kept],
                words=None if column.words is None else column.words[is_kept],
            )
            for column in self.columns
        )
        return replace(self, columns=tuple(columns))

    def at_cell_centres(self) -> "Table":
        """Return the table that has a row for each cell, instead of one for each node."""
        columns = (
            replace(column, values=column.cell_values, cell_values=None, is_cell_centred=False)
            for column in self.columns
            if column.cell_values is not None
        )
        table = replace(self, columns=tuple(columns))
        return table.noting("The values are those at the centres of the cells.")


def refuse_text(data: FileData, columns: Sequence[Column]) -> None:
    """Refuse the first of the columns that holds text instead of numbers."""
    for column in columns:
        if column.words is not None:
            example = str(max(column.words, key=len))
            raise InputError(
                f"{data.path}: the column {column.heading} holds text such as {example!r}. "
                "Save plain numbers, with the unit in the header"
            )


def chosen_time(data: FileData, times: Floats) -> tuple[float, str]:
    """Return the one of `times` that the case asks for, or else the last, and a sentence on it."""
    times = np.unique(times)
    if data.time is None:
        among = f", the last of {len(times):,}" if len(times) > 1 else ""
        return float(times[-1]), f"The time is {times[-1]:g}{among}."
    nearest = float(times[np.abs(times - data.time).argmin()])
    # Files give times to about six digits.
    if abs(nearest - data.time) > 1e-5 * abs(data.time):
        raise InputError(
            f"{data.label}.time: {data.path.name} has no time {data.time:g}. "
            f"Its times are {listed([f'{time:g}' for time in times])}"
        )
    return nearest, f"The time is {nearest:g}."


def listed(items: Sequence[str]) -> str:
    """Return the items parted by commas, without the middle of a long list."""
    if len(items) > _MAX_LISTED:
        items = [*items[: _MAX_LISTED - 2], "...", items[-1]]
    return ", ".join(item[:80] for item in items)
