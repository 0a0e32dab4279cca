"""Whether a checkpoint belongs to a problem, and how to go on from it."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats
from pwg.case.case import Case
from pwg.case.parameters import UNTRACED
from pwg.errors import InputError
from pwg.flows.readers import has_cells
from pwg.io.checkpoint import read_checkpoint
from pwg.io.folder import CHECKPOINT
from pwg.io.packing import Checkpoint
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import side_points
from pwg.monitor import Findings
from pwg.parallel.collectives import failing_together
from pwg.preprocess.file_fields import StoredInputs
from pwg.preprocess.prepare import bind
from pwg.problem.layout.layout import lay_out
from pwg.problem.problem import Problem
from pwg.running.fingerprints import (
    as_stated,
    differences_as_stated,
    differences_on_mesh,
    lacks_samples,
)

# Grid lines may come from powers and logarithms, whose last bits vary between machines.
_ROUNDING = 16 * np.finfo(float).eps
_UNCHECKED = (
    "This checkpoint is from an earlier release, and cannot tell whether the case's Python "
    "functions are still the same. If they have changed, start anew."
)
_DIRECTIONS = np.array([[1, 0], [0, 1], [np.cos(1), np.sin(1)]])


def stored_data(case: Case, folder: Path, comm: MPI.Intracomm) -> StoredInputs | None:
    """What the folder's checkpoint holds of the case, if preparing it takes that. Collective."""
    files = [data.path for data in case.file_data] + [case.mesh.file] * bool(
        case.mesh.file and has_cells(case.mesh.file)
    )
    may_get_lines = case.mesh.grid and any(each.where for each in case.boundaries.values())
    is_needed = may_get_lines or not all(file and file.exists() for file in files)
    if not comm.bcast(is_needed and os.path.exists(folder / CHECKPOINT)):
        return None
    saved = read_checkpoint(folder, comm)
    return StoredInputs(saved.plain_mesh, saved.imported_fields)


def resumed(problem: Problem, folder: Path, comm: MPI.Intracomm) -> tuple[Problem, Checkpoint]:
    """The problem on the mesh of the folder's checkpoint, and that checkpoint. Collective.

    An InputError says why it cannot be resumed.
    """
    saved = read_checkpoint(folder, comm)
    with failing_together(comm):
        stated = as_stated(problem)
        differences = differences_as_stated(saved.fingerprint, stated)
        if difference := _mesh_difference(saved.plain_mesh, problem.plain_mesh):
            differences.append(f"the base mesh differs: {difference}")
        if not differences:
            problem = _as_saved(problem, saved)
            differences = differences_on_mesh(saved.fingerprint, problem)
        if differences:
            raise InputError(
                f"{problem.case.origin}: cannot resume in {folder}, which holds another problem: "
                f"{'; '.join(differences)}. Undo that, name another --out, "
                "or use --force in place of --resume"
            )
    if lacks_samples(saved.fingerprint, stated):
        problem = replace(problem, warnings=(*problem.warnings, _UNCHECKED))
    return problem, _without_untraced_weights(saved)


def _without_untraced_weights(saved: Checkpoint) -> Checkpoint:
    """Such a weight may have changed unseen, so its quantity is computed anew."""
    quantities = {
        name: replace(found, definition="") if UNTRACED in found.definition else found
        for name, found in saved.step.quantities.items()
    }
    return replace(saved, step=replace(saved.step, quantities=quantities))


def _as_saved(problem: Problem, saved: Checkpoint) -> Problem:
    """The problem on the stored mesh: another release may fit layers or number cells otherwise."""
    case, given = problem.case, problem.mesh
    mesh = replace(
        saved.step.solution.function.mesh,
        side_aliases=given.side_aliases,
        cell_aliases=given.cell_aliases,
    )
    if case.file_data:
        point, cell, _ = locate(problem.plain_mesh, mesh.maps.coefficients[0, 0])
        mesh = replace(mesh, input_cells=cell[np.unique(point, return_index=True)[1]])
    # A `where` chose whole sides of the plain mesh, and must not choose anew among their parts.
    conditions = {name: replace(given, where=None) for name, given in case.boundaries.items()}
    layout = lay_out(
        replace(case, boundaries=conditions),
        replace(mesh, side_groups={**mesh.side_groups, **saved.boundaries}, side_aliases={}),
        Findings(),
    )
    layout = replace(layout, mesh=mesh, interfaces=problem.interfaces)
    return replace(bind(problem, layout, saved.boundaries), notes=tuple(saved.notes))


def _mesh_difference(before: BaseMesh, now: BaseMesh) -> str | None:
    if len(before.cells) != len(now.cells):
        return f"it had {len(before.cells)} cells and now has {len(now.cells)}"
    rounding = _ROUNDING * _DIRECTIONS @ np.abs(before.vertices).max(axis=0)

    def differ(first: Floats | None, second: Floats | None) -> bool:
        """Whether two sets of points, [2, point], differ in more than their order."""
        if first is None or second is None or first.shape != second.shape:
            return True
        gaps = np.sort(_DIRECTIONS @ first) - np.sort(_DIRECTIONS @ second)
        return bool((np.abs(gaps) > rounding[:, None]).any())

    if differ(before.vertices.T, now.vertices.T):
        return "its vertices have moved"
    (old_middles, old_groups), (new_middles, new_groups) = _middles(before), _middles(now)
    if differ(old_middles, new_middles):
        return "its cells are joined or curved in another way"
    changed = [
        name
        for kind, name in old_groups | new_groups
        if differ(old_groups.get((kind, name)), new_groups.get((kind, name)))
    ]
    return f"these groups have changed: {', '.join(changed)}" if changed else None


def _middles(mesh: BaseMesh) -> tuple[Floats, dict[tuple[str, str], Floats]]:
    """The middles of all sides and cells, and those in each group."""
    sides = mesh.maps.points(side_points(np.zeros(1))[..., 0]).swapaxes(1, 2)
    cells = mesh.maps.coefficients[0, 0]
    groups = {("side", name): sides[:, flags] for name, flags in mesh.side_groups.items()}
    groups |= {("cell", name): cells[:, flags] for name, flags in mesh.cell_groups.items()}
    return np.hstack([sides.reshape(2, -1), cells]), groups
