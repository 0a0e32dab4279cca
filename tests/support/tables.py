"""A small flow as columns of numbers, and the reading of a table from its text."""

from typing import NamedTuple

import numpy as np

from pwg.case.file_data import FileData
from pwg.flows.tables.columns import table_field
from pwg.monitor import Findings

X, Y = np.reshape(np.meshgrid(np.linspace(0, 4, 5), np.linspace(0, 1, 3)), (2, -1))
U, V = 1.5 + X * Y, 0.25 - Y
ROWS = np.column_stack([X, Y, U, V])
NUMBERS = np.arange(len(X))


class Reading(NamedTuple):
    rows: np.ndarray
    note: str
    warnings: list[str]

    @property
    def masked(self):
        return np.flatnonzero(np.isnan(self.rows[:, 2])).tolist()


def lines(*columns, by=" "):
    return "".join(by.join(f"{each:.9g}" for each in row) + "\n" for row in np.transpose(columns))


def data_of(folder, **options):
    defaults = dict.fromkeys(["field", "time", "length_unit", "walls"])
    defaults |= {"is_vector": True, "incompressible": True}
    return FileData("velocity", "velocity", folder / "a.txt", **defaults | options)


def read_text(folder, text, **options):
    data, findings = data_of(folder, **options), Findings()
    data.path.write_text(text, "utf-8")
    rows = np.hstack(table_field(data, findings))
    (note,) = findings.notes
    return Reading(rows, note, list(findings.warnings))
