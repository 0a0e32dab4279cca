"""Whether a checkpoint belongs to a problem."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags
from pwg.errors import InputError
from pwg.mesh.base import BaseMesh
from pwg.parallel import failing_together
from pwg.problem.model import Problem
from pwg.results.checkpoint import read_checkpoint
from pwg.results.packing import Checkpoint

# Graded grid lines come from powers and logarithms, whose last bits vary between machines.
_ROUNDING = 16 * np.finfo(float).eps
_LONGEST_QUOTE = 160


def fingerprint(problem: Problem) -> dict[str, str]:
    """A text for each part of the case, beside the base mesh, that a resumed run must keep."""
    return {**problem.case.fingerprint(), "mesh.refine": str(problem.case.mesh.refine)}


def checkpoint_for(problem: Problem, folder: Path, comm: MPI.Intracomm) -> Checkpoint:
    """The folder's checkpoint, or an InputError that says why it cannot be resumed. Collective."""
    saved = read_checkpoint(folder, comm)
    with failing_together(comm):
        now = fingerprint(problem)
        differences = [
            _text_difference(part, saved.fingerprint.get(part, ""), now.get(part, ""))
            for part in {**saved.fingerprint, **now}
            if saved.fingerprint.get(part) != now.get(part)
        ]
        if difference := _mesh_difference(saved.step.solution._mesh, problem.mesh):
            differences.append(f"the base mesh, with its layers, differs: {difference}")
        if differences:
            raise InputError(
                f"{problem.case.origin}: cannot resume in {folder}, which holds another problem: "
                f"{'; '.join(differences)}. Undo that, name another --out, "
                "or use --force in place of --resume"
            )
    return saved


def _text_difference(part: str, before: str, now: str) -> str:
    def quote(text: str, other: str) -> str:
        entries = [entry for entry in text.split("; ") if entry not in other.split("; ")]
        return ", ".join(entries)[:_LONGEST_QUOTE] or "not set"

    return f"{part} differs (was {quote(before, now)}, is now {quote(now, before)})"


def _mesh_difference(before: BaseMesh, now: BaseMesh) -> str | None:
    if len(before.cells) != len(now.cells):
        return f"it had {len(before.cells)} cells and now has {len(now.cells)}"
    if not np.array_equal(before.cells, now.cells):
        return "its cells are joined or numbered in another way"
    rounding = _ROUNDING * np.abs(before.vertices).max(axis=0)
    if (np.abs(before.vertices - now.vertices) > rounding).any():
        return "its vertices have moved"
    if (np.abs(before.bulges - now.bulges) > rounding).any():
        return "its sides are curved in another way"
    changed = _changed(before.side_groups, now.side_groups)
    changed += _changed(before.cell_groups, now.cell_groups)
    return f"these groups have changed: {', '.join(changed)}" if changed else None


def _changed(before: Mapping[str, Flags], now: Mapping[str, Flags]) -> list[str]:
    return [
        name
        for name in {**before, **now}
        if name not in before or name not in now or (before[name] != now[name]).any()
    ]
