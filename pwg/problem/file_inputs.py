"""The data from files, as the inputs of a problem's formulas."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import FileData
from pwg.flows.fitting.bernstein import CellField, Component
from pwg.mesh.geometry.base import BaseMesh
from pwg.model.field import State
from pwg.model.imported import ImportedField
from pwg.model.points import Points

STEP = 1e-3
"""The fraction of a deviation by which formulas are differenced, so that they stay defined."""


class FileInput:
    """One field from a file, on the data mesh, with the ways in which the true one may differ."""

    def __init__(self, data: FileData, imported: ImportedField, mesh: BaseMesh) -> None:
        self.data, self.mesh = data, mesh
        field = CellField(mesh, imported.coefficients, data.incompressible)
        values = [Component(field, index) for index in range(len(data.variables))]
        self.state: State = dict(zip(data.variables, values))
        """The field, as the values of its variables."""
        self.deviated_states: list[State] = []
        """The field plus `STEP` times each of its deviations."""
        if (deviations := imported.deviations) is not None:
            # All deviations are one field, so that they are evaluated together.
            stacked = CellField(mesh, deviations.reshape(-1, *deviations.shape[2:]))
            for indices in np.arange(len(stacked.coefficients)).reshape(len(deviations), -1):
                steps = [_Deviated(v, Component(stacked, i)) for v, i in zip(values, indices)]
                self.deviated_states.append(dict(zip(data.variables, steps)))


@dataclass(frozen=True)
class _Deviated:
    """The input of a formula that is a value plus `STEP` times a deviation."""

    value: Component
    deviation: Component

    def at(self, points: Points) -> Floats:
        return self.value.at(points) + STEP * self.deviation.at(points)
