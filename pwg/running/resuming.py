"""Checking that a checkpoint belongs to a problem, and setting the problem up to resume from it."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats
from pwg.case.case import Case
from pwg.case.parameters import UNTRACED
from pwg.errors import InputError
from pwg.io.checkpoint import read_checkpoint
from pwg.io.folder import CHECKPOINT
from pwg.io.packing import Checkpoint
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import side_points
from pwg.monitor import Findings
from pwg.parallel.collectives import failing_together
from pwg.preprocess.file_fields import StoredInputs, drawing_of, is_loaded_by_one_rank
from pwg.preprocess.prepare import bind
from pwg.problem.layout.layout import lay_out
from pwg.problem.problem import Problem
from pwg.running.fingerprints import (
    differences_as_stated,
    differences_on_mesh,
    lacks_samples,
    stated_fingerprint,
)

_COORDINATE_TOLERANCE = 16 * np.finfo(float).eps
"""The relative difference below which two coordinates count as equal.

Grid lines may come from powers and logarithms, whose last bits vary between machines.
"""
_UNCHECKED_FUNCTIONS_WARNING = (
    "This checkpoint is from an earlier release, and cannot tell whether the case's Python "
    "functions are still the same. If they have changed, start a new run."
)
_DIRECTIONS = np.array([[1, 0], [0, 1], [np.cos(1), np.sin(1)]])
"""The unit vectors on which two sets of points are projected, to compare them in any order."""


def stored_inputs(case: Case, folder: Path, comm: MPI.Intracomm) -> StoredInputs | None:
    """Return the checkpoint's plain mesh and imported fields, or None if they are not needed.

    They are needed if the case has files of data or shapes, or if a `where` may add grid lines
    to a box. Without a checkpoint the result is None too. Collective.
    """
    may_add_grid_lines = case.mesh.grid and any(each.where for each in case.boundaries.values())
    is_needed = bool(may_add_grid_lines or is_loaded_by_one_rank(case))
    if not comm.bcast(is_needed and os.path.exists(folder / CHECKPOINT)):
        return None
    saved = read_checkpoint(folder, comm)
    return StoredInputs(
        saved.plain_mesh, saved.imported_fields, saved.data_mesh, drawing_of(saved.fingerprint)
    )


def resumed(problem: Problem, folder: Path, comm: MPI.Intracomm) -> tuple[Problem, Checkpoint]:
    """Return the problem on the mesh of the folder's checkpoint, and that checkpoint. Collective.

    Raise an InputError that lists the differences if the checkpoint is of another problem.
    """
    saved = read_checkpoint(folder, comm)
    with failing_together(comm):
        stated = stated_fingerprint(problem)
        differences = differences_as_stated(saved.fingerprint, stated)
        if difference := _mesh_difference(saved.plain_mesh, problem.plain_mesh):
            differences.append(f"the base mesh differs: {difference}")
        if not differences:
            problem = _on_stored_mesh(problem, saved)
            differences = differences_on_mesh(saved.fingerprint, problem)
        if differences:
            raise InputError(
                f"{problem.case.origin}: cannot resume in {folder}, which holds another problem: "
                f"{'; '.join(differences)}. Undo the change, name another --out, "
                "or use --force in place of --resume"
            )
    if lacks_samples(saved.fingerprint, stated):
        problem = replace(problem, warnings=(*problem.warnings, _UNCHECKED_FUNCTIONS_WARNING))
    return problem, _without_untraced_weights(saved)


def _without_untraced_weights(saved: Checkpoint) -> Checkpoint:
    """Clear the definition of each quantity with an untraced weight, so that it is recomputed.

    Such a weight is a Python function, which may have changed without any sign in the definition.
    """
    quantities = {
        name: replace(found, definition="") if UNTRACED in found.definition else found
        for name, found in saved.step.quantities.items()
    }
    return replace(saved, step=replace(saved.step, quantities=quantities))


def _on_stored_mesh(problem: Problem, saved: Checkpoint) -> Problem:
    """Return the problem bound to the checkpoint's base mesh.

    A mesh built now could differ, since another release may fit layers or number cells otherwise.
    """
    case, given = problem.case, problem.mesh
    mesh = replace(
        saved.step.solution.function.mesh,
        side_aliases=given.side_aliases,
        cell_aliases=given.cell_aliases,
    )
    if problem.file_inputs:
        point, cell, _ = locate(problem.file_inputs[0].mesh, mesh.maps.centres)
        mesh = replace(mesh, input_cells=cell[np.unique(point, return_index=True)[1]])
    # Each `where` selected whole sides of the plain mesh. Applied to the stored mesh, it could
    # select only parts of them, so the stored boundaries are used instead.
    conditions = {name: replace(given, where=None) for name, given in case.boundaries.items()}
    layout = lay_out(
        replace(case, boundaries=conditions),
        replace(mesh, side_groups={**mesh.side_groups, **saved.boundaries}, side_aliases={}),
        Findings(),
    )
    layout = replace(layout, mesh=mesh, interfaces=problem.interfaces, periodic=problem.periodic)
    return replace(bind(problem, layout, saved.boundaries), notes=tuple(saved.notes))


def _mesh_difference(before: BaseMesh, now: BaseMesh) -> str | None:
    """Return a phrase that says how two base meshes differ, or None if only in their numbering."""
    if len(before.cells) != len(now.cells):
        return f"it had {len(before.cells)} cells and now has {len(now.cells)}"
    tolerances = _COORDINATE_TOLERANCE * _DIRECTIONS @ np.abs(before.vertices).max(axis=0)

    def differ(first: Floats | None, second: Floats | None) -> bool:
        """Return whether two sets of points, [2, point], differ in more than their order."""
        if first is None or second is None or first.shape != second.shape:
            return True
        distances = np.sort(_DIRECTIONS @ first) - np.sort(_DIRECTIONS @ second)
        return bool((np.abs(distances) > tolerances[:, None]).any())

    if differ(before.vertices.T, now.vertices.T):
        return "its vertices have moved"
    old_midpoints, old_groups = _midpoints(before)
    new_midpoints, new_groups = _midpoints(now)
    if differ(old_midpoints, new_midpoints):
        return "its cells are joined or curved in another way"
    changed = [
        name
        for kind, name in old_groups | new_groups
        if differ(old_groups.get((kind, name)), new_groups.get((kind, name)))
    ]
    return f"these groups have changed: {', '.join(changed)}" if changed else None


def _midpoints(mesh: BaseMesh) -> tuple[Floats, dict[tuple[str, str], Floats]]:
    """Return the midpoints of all sides and cells, [2, point], and those of each group.

    A group's key is ("side", name) or ("cell", name).
    """
    sides = mesh.maps.points(side_points(np.zeros(1))[..., 0]).swapaxes(1, 2)
    cells = mesh.maps.coefficients[0, 0]
    groups = {("side", name): sides[:, flags] for name, flags in mesh.side_groups.items()}
    groups |= {("cell", name): cells[:, flags] for name, flags in mesh.cell_groups.items()}
    return np.hstack([sides.reshape(2, -1), cells]), groups
