"""The files of a case, each read once, and their fields carried onto its mesh."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.fitting.bernstein import nodes_of, through_nodes
from pwg.flows.fitting.sources import CellSource, ScatteredSource, Source, from_cells, from_nodes
from pwg.flows.fitting.velocity import Fit, fit_cell_values, fit_source
from pwg.flows.fitting.wall_conditions import Rim
from pwg.flows.formats.readers import has_cells, read_grid
from pwg.flows.section import PolygonError, Section
from pwg.flows.tables.columns import chosen_field, table_field
from pwg.mesh.geometry.axisymmetry import revolved
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import position
from pwg.model.imported import ImportedField
from pwg.monitor import Monitor


class FileImporter:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._own_mesh = monitor, Path()
        self._sections: dict[tuple[Path, float | None, float], Section] = {}

    def mesh(self, path: Path) -> BaseMesh:
        self._own_mesh = path
        return self._section(path, None, 1.0).base[0]

    def carry(
        self, data: FileData, mesh: BaseMesh, filled: Flags, walls: Flags | None
    ) -> tuple[ImportedField, Fit | None]:
        """A velocity is fitted on the `filled` cells. `walls` are those that the user has named."""
        if data.path == self._own_mesh and data.length_unit not in (None, 1):
            raise InputError(
                f"{data.label}.length_unit: {data.path.name} is also the mesh, which is not scaled"
            )
        rim = Rim(_part(mesh, filled), None if walls is None else walls[filled])
        source, fit, arrays = self._read(data, rim)
        options = data.is_vector and (data.walls, data.incompressible)
        digest = hashlib.sha256(
            repr(options).encode() + b"".join(each.tobytes() for each in arrays)
        )
        is_own = isinstance(source, CellSource) and data.path == self._own_mesh
        if data.incompressible and not (fit and is_own and filled.all()):
            first, fit = fit, fit_source(f"{data.label} ({data.path.name})", rim, source)
            if first:
                change = float(np.hypot(first.change, fit.change))
                fit = replace(fit, change=change, leak_before=float(first.leaks.max(initial=0)))
        if fit:
            coefficients = np.full((*fit.field.coefficients.shape[:3], len(filled)), np.nan)
            coefficients[..., filled] = fit.field.coefficients
        elif is_own and isinstance(source, CellSource):
            coefficients = source.field.coefficients
        else:
            coefficients = _interpolated(mesh, source, arrays[1])
        return ImportedField(coefficients, f"{data.key} = data {digest.hexdigest()[:16]}"), fit

    def _section(self, path: Path, time: float | None, scale: float) -> Section:
        if (key := (path, time, scale)) not in self._sections:
            self._sections[key] = Section(path, read_grid(path, time), scale)
        return self._sections[key]

    def _read(self, data: FileData, rim: Rim) -> tuple[Source, Fit | None, list[Floats]]:
        """The source, its fit if the data are a finite volume flow, and the data's arrays."""
        if not has_cells(data.path):
            if data.time is not None:
                raise InputError(f"{data.label}.time: a table has no times")
            points, values = table_field(data, self._monitor)
            return ScatteredSource(data.path, points, values), None, [points, values]
        section = self._section(data.path, data.time, data.length_unit or 1.0)
        grid, sizes = section.grid, (2, 3) if data.is_vector else (1,)
        fields = {**grid.point_data, **grid.cell_data}  # A solver's own values are those of cells.
        name = chosen_field(data, [name for name, each in fields.items() if each.shape[1] in sizes])
        is_by_cell, values = name in grid.cell_data, section.in_plane(fields[name])
        places, kept = (
            (section.centres, section.cells) if is_by_cell else (section.points, slice(None))
        )
        if not (is_finite := np.isfinite(values[kept]).all(axis=1)).all():
            raise InputError(f"{data.label}: {name} has a gap at {position(places[~is_finite].T)}")
        if grid.time is not None:
            self._monitor.note(
                f"{data.key} is {name} of {data.path.name} at the time {grid.time:g}."
            )
        if np.sum(fields[name] ** 2) > 1.01 * np.sum(values**2):
            self._monitor.warning(
                f"{data.label}: {name} has a part across the plane, which is ignored."
            )
        if section.is_wedge and not rim.mesh.axisymmetry:
            raise InputError(f"{data.label}: {data.path.name} is a wedge, so give mesh.axis")
        arrays = [places, values[kept]]
        try:
            mesh, element, _ = section.base
        except PolygonError:
            return ScatteredSource(data.path, *arrays), None, arrays
        if axisymmetry := rim.mesh.axisymmetry:
            mesh = revolved(str(data.path), mesh, axisymmetry.axis)
        if not is_by_cell:
            return CellSource(from_nodes(section, mesh, values)), None, arrays
        values = values[np.concatenate([each.cells for each in section.elements])[element]]
        if not data.incompressible:
            return CellSource(from_cells(mesh, values)), None, arrays
        is_same = data.path == self._own_mesh and len(rim.mesh.cells) == len(mesh.cells)
        on_patches = section.on_patches(name)
        fit = fit_cell_values(rim if is_same else Rim(mesh, None), values, on_patches)
        return CellSource(fit.field), fit, [*arrays, on_patches]


def _part(mesh: BaseMesh, cells: Flags) -> BaseMesh:
    if cells.all():
        return mesh
    used, corners = np.unique(mesh.cells[cells], return_inverse=True)
    groups = {name: flags[cells] for name, flags in mesh.side_groups.items()}
    return replace(
        mesh,
        vertices=mesh.vertices[used],
        cells=corners.reshape(-1, 4),
        midnode_offsets=mesh.midnode_offsets[cells],
        side_groups=groups,
        cell_groups={},
        input_cells=None,
    )


def _interpolated(mesh: BaseMesh, source: Source, given: Floats) -> Floats:
    """Within the range of the data, so that a positive field stays so."""
    values = source.sample_cells(mesh, nodes_of(2 if source.count < 9 * len(mesh.cells) else 4))
    least, most = (limit(given, axis=0)[:, None, None, None] for limit in (np.nanmin, np.nanmax))
    return through_nodes(values).clip(least, most)
