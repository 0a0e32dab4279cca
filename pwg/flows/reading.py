"""Reads the field that a case names from a file of any kind, and says what was taken."""

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.fill_values import refuse_fill_values
from pwg.flows.formats.other_formats import refuse_known_binary
from pwg.flows.formats.readers import has_cells, read_grid
from pwg.flows.grid import Grid
from pwg.flows.section import Section
from pwg.flows.tables.columns import chosen_field, table_field
from pwg.flows.tables.masks import where_valid
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.periodicity import periods_between
from pwg.monitor import Monitor
from pwg.phrases import counted

_NO_VELOCITY = re.compile(r"(?i)moment|rho|vortic|grad|displace|force|stress|flux|normal")
"""The names of vector fields that are something other than a velocity."""
_MAX_ACROSS_PLANE = 0.1
"""Warn if a vector's part across the plane exceeds this fraction of the rest. Empirical."""
_FLAT = 1e-6
"""Points lie in a plane if they leave it by less than this fraction of their extent."""


@dataclass(frozen=True, eq=False)
class FileValues:
    """One field of a file, in the plane of the mesh."""

    points: Floats
    """The file's points, or the centres of its cells, [place, 2]."""
    values: Floats
    """The values, [place, component], which are NaN where they are masked."""
    section: Section | None = None
    """The file's cells, if it has any."""
    name: str = ""
    """The field's name in a file with cells."""
    is_on_cells: bool = False

    def digest(self, data: FileData) -> str:
        """Return a text that changes if the values do, or the options that act on them."""
        options = repr(data.is_vector and (data.walls, data.incompressible))
        options += "" if data.slip_walls is None else repr(data.slip_walls)
        arrays = [self.points, self.values]
        if self.section and self.is_on_cells and data.incompressible:
            patches = self.section.grid.patches.values()
            arrays += [each.cell_data[self.name] for each in patches if self.name in each.cell_data]
            kinds = self.section.grid.patch_kinds.get(self.name, {})
            options += repr([int(kind) for kind in kinds.values()])
        content = options.encode() + b"".join(each.tobytes() for each in arrays)
        return f"{data.key} = data {hashlib.sha256(content).hexdigest()[:16]}"


class FileReader:
    """Reads the files of one case. A file that gives several fields is read once."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._grids: dict[tuple[Path, float | None, str | None], Grid] = {}
        self._sections: dict[tuple[Grid, float], Section] = {}
        self._mesh_region: str | None = None
        self.mesh_section: Section | None = None
        """The section that is the case's mesh, once `mesh` has read it."""

    def mesh(self, path: Path, time: float | None, region: str | None) -> BaseMesh:
        """Return the mesh of a file with cells."""
        grid = self._grid(path, time, region)
        if not len(grid.types):
            raise InputError(
                f"{path}: it has points but no cells, so it cannot be the mesh. Give a box or a "
                "Gmsh mesh, and keep this file for the data"
            )
        self.mesh_section, self._mesh_region = self._section(path, grid, 1.0), region
        mesh = self.mesh_section.base[0]
        return replace(mesh, periods=periods_between(mesh, grid.cyclic_patches))

    def values(self, data: FileData) -> FileValues:
        """Return the field that `data` names."""
        if not has_cells(data.path):
            refuse_known_binary(data.path)
            return FileValues(*table_field(data, self._monitor))
        if data.columns is not None:
            raise InputError(f"{data.label}.columns: {data.path.name} is not a table. Use `field`")
        own = (
            self.mesh_section if self.mesh_section and self.mesh_section.path == data.path else None
        )
        if own and data.length_unit not in (None, 1):
            raise InputError(
                f"{data.label}.length_unit: {data.path.name} is also the mesh, which is not scaled"
            )
        # A region of the case's own mesh is read as a part of that mesh.
        is_part = own and self._mesh_region is None and data.region in own.grid.regions
        region = None if is_part else data.region
        grid = self._grid(data.path, data.time, region)
        sizes = (2, 3) if data.is_vector else (1,)
        names = dict.fromkeys([*grid.point_data, *grid.cell_data])
        fitting = [each for each in names if grid.components_of(each) in sizes]
        # A field that is left over from an earlier time does not make the choice ambiguous.
        current = [each for each in fitting if each not in grid.field_times]
        try:
            name = chosen_field(data, current if len(current) == 1 and not data.field else fitting)
        except InputError as error:
            # The reader's notes may say why a field was left out.
            raise InputError(" ".join([f"{error}.", *grid.notes]).removesuffix(".")) from None
        found = self._field(data, grid, name, data.region if region is None else None)
        self._describe(data, grid, found)
        return found

    def _grid(self, path: Path, time: float | None, region: str | None) -> Grid:
        if (key := (path, time, region)) not in self._grids:
            self._grids[key] = grid = read_grid(*key)
            self._report(grid.notes, grid.warnings)
        return self._grids[key]

    def _section(self, path: Path, grid: Grid, scale: float) -> Section:
        if (grid, scale) not in self._sections:
            self._sections[grid, scale] = Section(path, grid, scale)
        return self._sections[grid, scale]

    def _field(self, data: FileData, grid: Grid, name: str, region: str | None) -> FileValues:
        """Return a field of a grid, which is NaN outside `region` and where it is not `valid`."""
        # If both cells and points have the field, the solver's own values are those of the cells.
        is_on_cells, scale = name in grid.cell_data, data.length_unit or 1.0
        fields = grid.cell_data if is_on_cells else grid.point_data
        values = fields[name]
        is_valid = np.asarray(np.isfinite(values).all(axis=1))
        if data.valid is not None:
            scalars = {each: fields[each][:, 0] for each in fields if grid.components_of(each) == 1}
            coordinates = {} if is_on_cells else dict(zip("xyz", grid.points.T))
            components = {f"{name}:{axis}": each for axis, each in enumerate(values.T)}
            is_valid &= where_valid(data, {**components, **coordinates, **scalars})
        if region is not None and is_on_cells:
            is_valid &= np.isin(np.arange(len(values)), grid.regions[region])
        values = np.where(is_valid[:, None], values, np.nan)
        for component in values.T:
            refuse_fill_values(data, name, component)
        if len(grid.types):
            section = self._section(data.path, grid, scale)
            points, normal = section.centres if is_on_cells else section.file_points, section.normal
            values = values[section.cells] if is_on_cells else values
        else:
            section, normal = None, _flat_axis(data.path, grid.points)
            points = scale * np.delete(grid.points, normal, axis=1)
        if values.shape[1] == 3:
            across, values = values[:, normal], np.delete(values, normal, axis=1)
            if np.nansum(across**2) > _MAX_ACROSS_PLANE**2 * np.nansum(values**2):
                self._monitor.warning(
                    f"{data.label}: {name} has a part across the plane, which is ignored."
                )
        return FileValues(points, values, section, name, is_on_cells)

    def _describe(self, data: FileData, grid: Grid, found: FileValues) -> None:
        """Tell the user which field was taken, at what time, in what units, and what it lacks."""
        name, noun = found.name, "cell" if found.is_on_cells else "point"
        time, unit = grid.time_of(name), grid.units.get(name)
        lengths = f"are multiplied by {data.length_unit:g}" if data.length_unit else "are kept"
        lacking = int(np.isnan(found.values).any(axis=1).sum())
        cause = "" if data.valid is None else f", or fail `{data.valid}`"
        self._monitor.note(
            f"{data.key} is the field {name} of {data.path.name}"
            + ("" if data.region is None else f", region {data.region}")
            + ("" if time is None else f", at the time {time:g}")
            + f", with values on {counted(len(found.values), noun)}. "
            + (f"Its unit is {unit}. " if unit else "No unit is stated, so its values are kept. ")
            + f"Its lengths {lengths}. "
            + (
                f"{lacking:,} of the {noun}s have no value{cause}."
                if lacking
                else "None is masked."
            )
        )
        if lacking == len(found.values):
            raise InputError(f"{data.label}: {name} of {data.path.name} has no valid value")
        self._report(grid.field_notes.get(name, ()), grid.field_warnings.get(name, ()))
        if data.is_vector and data.field is None and _NO_VELOCITY.search(name):
            self._monitor.warning(
                f"{data.label}: {name} is the only vector in {data.path.name}, and was taken for "
                f'the velocity. If that is meant, say so with field = "{name}".'
            )

    def _report(self, notes: tuple[str, ...], warnings: tuple[str, ...]) -> None:
        for text in notes:
            self._monitor.note(text)
        for text in warnings:
            self._monitor.warning(text)


def _flat_axis(path: Path, points: Floats) -> int:
    """Return the axis across points [point, 3] that lie in one plane, or in two equal layers."""
    extents = np.ptp(points, axis=0)
    for axis in (2, 1, 0):
        if extents[axis] <= _FLAT * extents.max():
            return axis
    for axis in (2, 1, 0):
        if len(np.unique(points[:, axis])) == 2:
            return axis
    raise InputError(
        f"{path}: its points vary in x, y and z, and pwg solves in 2D. Save a slice on which one "
        "of the three is constant"
    )
