"""Puts the fields of files on a mesh that has their resolution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.fitting.cell_interpolants import CellInterpolant, finite_element_interpolant
from pwg.flows.fitting.data_mesh import DataToResolve, resolve_data
from pwg.flows.fitting.finite_volume import CellValues, fit_cell_velocity, reconstructed_field
from pwg.flows.fitting.interpolant import VALUES, Interpolant
from pwg.flows.fitting.point_interpolants import point_interpolant
from pwg.flows.fitting.scalar import fit_field
from pwg.flows.fitting.velocity import FittedVelocity, fit_velocity, require_data
from pwg.flows.fitting.walls import ROUNDING, FlowDomain, Walls, part_of
from pwg.flows.reading import FileValues
from pwg.flows.section import Section
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.axisymmetry import revolved
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.imported import ImportedField
from pwg.monitor import Findings, Monitor
from pwg.phrases import counted

_MAX_SIZE_RATIO = 20
"""Warn if the mesh and the data differ in size by more than this factor. Empirical."""
_MIN_GAP_DEPTH = 1.5
"""Masked points within this many spacings of the boundary belong to its wall. Empirical."""


class Request(NamedTuple):
    """A field to import, and where it is needed."""

    data: FileData
    values: FileValues
    domain: FlowDomain
    """The whole mesh, with the walls that the user has named."""
    cells: Flags
    """The cells that use the field."""
    is_own_mesh: bool
    """Whether the mesh is the file's own."""
    is_in_diffusion: bool


@dataclass(frozen=True, eq=False)
class FlowReport:
    """What was done to a velocity to make it divergence-free."""

    sides: Integers
    """The flow's boundary sides on the data mesh, as 4 × cell + side, in increasing order."""
    walls: Walls
    change: float
    """The root mean square of the change, over that of the data."""
    has_divergence: bool
    """Whether that change is far more than the spacing and the noise of the data explain."""
    leak_on_file_mesh: float = 0.0
    """The largest of `Walls.leaks` in a first fit, if that was made on the file's own mesh."""


def import_fields(
    mesh: BaseMesh, is_box: bool, requests: Sequence[Request], monitor: Findings
) -> tuple[Subdivision, dict[str, ImportedField], dict[str, FlowReport]]:
    """Return the data mesh, and by their keys the fields on it and the reports on velocities."""
    interpolants, first_fits = zip(*(_interpolant(each, monitor) for each in requests))
    unresolved = []
    for request, interpolant in zip(requests, interpolants):
        _check_strays(request, interpolant, monitor)
        if not request.is_own_mesh:
            _check_size(request, interpolant, monitor)
            _check_gaps(request, interpolant, monitor)
            is_solenoidal = request.data.incompressible
            unresolved.append(
                DataToResolve(interpolant, request.domain, request.cells, is_solenoidal)
            )
    refined = resolve_data(mesh, is_box, unresolved) if unresolved else Subdivision.of(mesh)
    is_refined = len(refined.parent) > len(mesh.cells)
    fields, reports = {}, {}
    for request, interpolant, first in zip(requests, interpolants, first_fits):
        data, cells = request.data, request.cells[refined.parent]
        domain = (request.domain.on(refined) if is_refined else request.domain).within(cells)
        if not data.incompressible:
            arrays = fit_field(domain.mesh, interpolant)
            if interpolant.has_jumps and request.is_in_diffusion:
                _check_borders(data, domain.mesh, arrays[0], monitor)
        else:
            is_final = first and request.is_own_mesh and not is_refined
            fit = first if is_final else fit_velocity(_label(data), domain, interpolant)
            arrays = fit.field.coefficients, fit.deviations
            sides = 4 * np.flatnonzero(cells)[domain.sides.cell] + domain.sides.side
            reports[data.key] = _report(sides, fit, None if is_final else first)
        coefficients, deviations = (_on_all_cells(each, cells) for each in arrays)
        fields[data.key] = ImportedField(coefficients, request.values.digest(data), deviations)
    return refined, fields, reports


def _label(data: FileData) -> str:
    return f"{data.label} ({data.path.name})"


def _report(sides: Integers, fit: FittedVelocity, first: FittedVelocity | None) -> FlowReport:
    if first is None:
        return FlowReport(sides, fit.walls, fit.change, fit.has_divergence)
    leak = (first.walls.leaks * first.walls.is_guessed).max(initial=0)
    return FlowReport(
        sides, fit.walls, float(np.hypot(first.change, fit.change)), fit.has_divergence, float(leak)
    )


def _on_all_cells(values: Floats, cells: Flags) -> Floats:
    """Spread an array [..., flagged cell] over all cells, with NaN on the others."""
    if cells.all():
        return np.ascontiguousarray(values)
    spread = np.full((*values.shape[:-1], len(cells)), np.nan, values.dtype)
    spread[..., cells] = values
    return spread


def _check_size(request: Request, interpolant: Interpolant, monitor: Monitor) -> None:
    """Warn of a mesh that suggests another unit of length, and refuse one that lacks a velocity."""
    data, mesh = request.data, part_of(request.domain.mesh, request.cells)
    extent = np.ptp(mesh.vertices, axis=0).max()
    if not 1 / _MAX_SIZE_RATIO < extent / interpolant.extent < _MAX_SIZE_RATIO:
        monitor.warning(
            f"{data.label}: the mesh is {extent:.3g} wide, but the data of {data.path.name} are "
            f"{interpolant.extent:.3g} wide. If their lengths are in different units, the answer "
            "is wrong: give `length_unit`."
        )
    if data.is_vector:
        points = mesh.maps.centres
        require_data(_label(data), interpolant.sample(points)[VALUES], points, interpolant)


def _check_gaps(request: Request, interpolant: Interpolant, monitor: Monitor) -> None:
    """Warn of large groups of masked points that lie inside the mesh, and so are bridged."""
    from scipy.spatial import KDTree

    points, spacing = interpolant.large_gaps()
    if not points.size:
        return
    mesh = part_of(request.domain.mesh, request.cells)
    points = points[:, np.unique(locate(mesh, points)[0])]
    outline = Sides.flagged(mesh, mesh.is_outer)
    steps = np.linspace(0, 1, int(min(2 * outline.length.max() / spacing, 2000)) + 2)[:, None]
    depths = KDTree(outline.points(steps).reshape(2, -1).T).query(points.T)[0]
    if (is_inside := depths > _MIN_GAP_DEPTH * spacing).any():
        monitor.warning(
            f"{request.data.label}: {is_inside.sum():,} masked points of {request.data.path.name} "
            f"lie together inside the mesh, as at {position(points[:, is_inside])}. The data are "
            "interpolated across them. If they are a body, leave it out of the mesh."
        )


def _check_strays(request: Request, interpolant: Interpolant, monitor: Monitor) -> None:
    """Warn of single vectors inside the mesh that are unlike all their neighbours."""
    if not (points := interpolant.stray_vectors()).size:
        return
    mesh = part_of(request.domain.mesh, request.cells)
    if len(inside := np.unique(locate(mesh, points)[0])):
        monitor.warning(
            f"{request.data.label}: {request.data.path.name} has "
            f"{counted(len(inside), 'vector')} far from all the neighbouring ones, as at "
            f"{position(points[:, inside])}. Such vectors are usually spurious, and they are used "
            "as they are. Leave them out with `valid`, or validate the data and export them again."
        )


def _check_borders(data: FileData, mesh: BaseMesh, coefficients: Floats, monitor: Findings) -> None:
    """Report the cells that a border between two materials runs through."""
    least, most = coefficients.min(axis=(0, 1, 2)), coefficients.max(axis=(0, 1, 2))
    if (is_divided := most - least > 0.01 * np.abs(least)).any():
        monitor.modification(
            f"{data.label}: the jumps of {data.path.name} run through "
            f"{counted(int(is_divided.sum()), 'cell')} of the mesh, the first at "
            f"{position(mesh.maps.centres[:, is_divided])}, and are smoothed there. That can make "
            "an insulating layer far too thin. Use the file as mesh.file."
        )


def _interpolant(request: Request, monitor: Monitor) -> tuple[Interpolant, FittedVelocity | None]:
    """Return a field's interpolant, and the fit on the file's mesh of a finite volume flow."""
    data, found, axisymmetry = request.data, request.values, request.domain.mesh.axisymmetry
    section = found.section
    if section and section.is_wedge and section.wedge_axis != (axisymmetry and axisymmetry.axis):
        raise InputError(
            f"{data.label}: {data.path.name} is a wedge, which stands for a body of revolution. "
            f'Give mesh.axis = "{section.wedge_axis}"'
        )
    is_masked = bool(np.isnan(found.values).any())
    if not section or (not found.is_on_cells and (is_masked or _is_full_grid(section))):
        return point_interpolant(data.path, found.points, found.values, data.is_vector), None
    try:
        mesh = request.domain.mesh if request.is_own_mesh else section.base[0]
    except InputError as error:
        monitor.note(f"{error}. Until then, its values serve as scattered points.")
        return point_interpolant(data.path, found.points, found.values, data.is_vector), None
    if axisymmetry and not request.is_own_mesh:
        mesh = revolved(str(data.path), mesh, axisymmetry.axis)
    if not found.is_on_cells:
        return finite_element_interpolant(section, mesh, section.at_points(found.values).T), None

    place = np.searchsorted(section.cells, section.file_cells)
    cells = np.isfinite(found.values[place, 0])
    if request.is_own_mesh and data.is_vector:
        needed = request.cells
        require_data(_label(data), found.values[place[needed]].T, mesh.maps.centres[:, needed])
        cells = needed
    domain = (request.domain if request.is_own_mesh else FlowDomain(mesh)).within(cells)
    used, owner = np.unique(place[cells], return_inverse=True)
    values = CellValues(domain.mesh, owner, found.values[used].T)
    if not data.incompressible:
        return reconstructed_field(values), None
    on_sides = section.on_patches(found.name)[cells][domain.is_outer].T
    if not section.grid.patches and found.name in section.grid.point_data:
        on_sides[:, _are_at_rest(section, found, domain.sides)] = 0
    stated = section.side_kinds(found.name)[cells][domain.is_outer]
    fit = fit_cell_velocity(domain, values, on_sides, stated)
    noise = values.local_fits[1][..., None, None, owner]
    interpolant = CellInterpolant(fit.field, values.values, [fit.deviations[0], *noise])
    interpolant.has_jumps, interpolant.kinds = True, np.zeros(domain.is_outer.shape, int)
    interpolant.kinds[domain.is_outer] = fit.walls.kinds
    interpolant.has_exact_inflow = bool(np.isfinite(on_sides[0, ~fit.walls.is_wall]).any())
    return interpolant, fit


def _is_full_grid(section: Section) -> bool:
    """Return whether a section's cells are all the rectangles of one grid."""
    columns, rows = (len(np.unique(each)) for each in section.file_points.T)
    has_all_points = columns * rows == len(np.unique(section.file_points @ [1, 1j]))
    return has_all_points and len(section.cells) == (columns - 1) * (rows - 1)


def _are_at_rest(section: Section, found: FileValues, sides: Sides) -> Flags:
    """Return whether the file's point values of a cell field are 0 at both ends of each side.

    A file without patches may show its walls so. That is how foamToVTK writes them.
    """
    from scipy.spatial import KDTree

    speeds = np.hypot(*section.at_points(section.in_plane(section.grid.point_data[found.name])).T)
    is_zero = speeds <= ROUNDING * np.nanmax(np.abs(found.values))
    if is_zero.all() or not is_zero.any():
        return np.zeros(len(sides), bool)
    # A side may be half of one of the file's edges. Then its end is midway along that edge.
    steps = np.array([[-1.0], [0.0], [1.0], [2.0]])
    distances = KDTree(section.points[is_zero]).query(sides.points(steps).T)[0].T
    before, start, end, after = distances < 1e-3 * sides.length
    is_split = len(section.file_cells) > len(section.cells)
    return np.asarray((start & end) | (is_split & ((before & end) | (start & after))))
