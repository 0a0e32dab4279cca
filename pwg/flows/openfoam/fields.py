"""The fields of a case, each read from its files when it is first asked for."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.flows.openfoam.conditions import condition_of, cyclic_values, patch_values
from pwg.flows.openfoam.dictionary import Dictionary
from pwg.flows.openfoam.files import Archive, class_of, reading
from pwg.flows.openfoam.joining import JoinedMesh
from pwg.flows.openfoam.lists import Damaged
from pwg.flows.openfoam.parser import Unsupported
from pwg.flows.openfoam.polymesh import MESH_FILES, Patch
from pwg.flows.openfoam.selection import Selection
from pwg.flows.openfoam.values import field_values, unit_of

_CLASSES = {
    "volScalarField": 1,
    "volVectorField": 3,
    "volScalarField::Internal": 1,
    "volVectorField::Internal": 3,
    "pointScalarField": 1,
    "pointVectorField": 3,
}
"""The number of components of each class of fields that pwg can use."""
_REMEDY = "Write it again with OpenFOAM, or choose another `time`"


@dataclass(frozen=True)
class FieldFile:
    """What the header and the folder of a field's file say."""

    class_name: str
    time: float

    @property
    def components(self) -> int:
        """The number of components of a value."""
        return _CLASSES[self.class_name]

    @property
    def is_on_points(self) -> bool:
        """Whether the values are those of points, and not of cells."""
        return self.class_name.startswith("point")


@dataclass(frozen=True, eq=False)
class Field:
    """A field on a `JoinedMesh`. It is NaN in a region that lacks it."""

    values: Floats
    """The values, [cell or point, component]."""
    unit: str
    conditions: dict[Patch, str]
    """The type of the condition on each piece of a patch that has one."""
    on_patches: dict[Patch, Floats]
    """The values on those pieces, [face, component]."""


def list_fields(selection: Selection, times: list[float]) -> dict[str, FieldFile]:
    """Return the fields that pwg can use, each at the last of `times` that has it."""
    last: dict[str, float] = {}
    classes: dict[str, str] = {}
    for time in sorted(times, reverse=True):
        for name in sorted(selection.names[time] - classes.keys()):
            # A file without a header still counts as the last, so that its damage is reported.
            last.setdefault(name, time)
            for part in selection.leading_parts:
                found = time in part.times and part.find(part.times[time], name)
                if found and (stated := class_of(found[0])):
                    classes[name] = stated
    classes.setdefault("U", "volVectorField")
    return {
        name: FieldFile(classes[name], time)
        for name, time in sorted(last.items())
        if classes.get(name) in _CLASSES
    }


def read_field(
    path: Path,
    archive: Archive,
    mesh: JoinedMesh,
    mesh_time: float | None,
    name: str,
    file: FieldFile,
) -> Field:
    """Read a field in all parts of a mesh that was read at `mesh_time`."""
    inside, unit = [], ""
    conditions: dict[Patch, str] = {}
    on_patches: dict[Patch, Floats] = {}
    unstated_cyclics = []
    for number, (own, found) in enumerate(
        zip(mesh.meshes, _files(path, mesh, mesh_time, name, file))
    ):
        shape = len(own.points) if file.is_on_points else own.cell_count, file.components
        if found is None or not shape[0]:
            inside.append(np.full(shape, np.nan))
            continue
        with reading(found[0], _REMEDY):
            entries = archive.dictionary(*found)
            key = "value" if file.class_name.endswith("Internal") else "internalField"
            inside.append(field_values(entries, key, shape, f"its {key}"))
            unit = unit_of(entries)
            if file.is_on_points or key != "internalField":
                continue
            boundary_field = _boundary_field(entries)
            for patch in own.patches:
                if patch.is_front_or_back or patch.type == "processor":
                    continue
                if (condition := condition_of(boundary_field, patch)) is None:
                    continue
                conditions[patch] = condition.word("type")
                on_patches[patch] = patch_values(condition, own, patch, inside[-1])
                # The value that a processor's patch states is that of the cell beyond it.
                if patch.type == "processorCyclic" or not condition.items_of("value"):
                    unstated_cyclics.append((number, patch))
    archive.release()
    for number, patch in unstated_cyclics:
        if partner := _cyclic_partner(mesh, number, patch):
            sides = [(mesh.meshes[n], each, inside[n]) for n, each in ((number, patch), partner)]
            on_patches[patch] = cyclic_values(sides[0], sides[1], mesh.thin_direction)
    return Field(np.vstack(inside), unit, conditions, on_patches)


def _files(
    path: Path, mesh: JoinedMesh, mesh_time: float | None, name: str, file: FieldFile
) -> list[tuple[Path, int] | None]:
    """Return the field's file and block for each part, or None in a region that lacks the field."""
    parts = [own.part for own in mesh.meshes]
    found = [
        part.find(part.times[file.time], name) if file.time in part.times else None
        for part in parts
    ]
    regions = {part.region for part, each in zip(parts, found) if each}
    for part, each in zip(parts, found):
        if part.region in regions and not each:
            raise InputError(
                f"{path}: {part.expected(f'{file.time:.10g}', name)} is missing, though other "
                "processors have it. The run may have stopped while writing: choose another `time`"
            )
        if each and file.time != mesh_time and part.rank == 0:
            then, now = (
                [part.mesh_file(n, at) for n in MESH_FILES] for at in (file.time, mesh_time)
            )
            if then != now:
                raise InputError(
                    f"{path}: {name} was last written at the time {file.time:.10g}, and the mesh "
                    f"has changed since. Give `time = {file.time:.10g}`"
                )
    return found


def _boundary_field(entries: Dictionary) -> Dictionary:
    found = entries.entries.get("boundaryField")
    if isinstance(found, Dictionary):
        return found
    if entries.omission:
        raise Unsupported(f"its boundaryField is not stated: {entries.omission}")
    raise Damaged("its boundaryField is missing")


def _cyclic_partner(mesh: JoinedMesh, number: int, patch: Patch) -> tuple[int, Patch] | None:
    """Return the piece that is paired with a cyclic patch's piece, with its mesh's number."""
    if patch.type not in ("cyclic", "cyclicSlip", "processorCyclic"):
        return None
    own = mesh.meshes[number]
    original = own.boundary.get(patch.entries.word("referPatch"), patch.entries)
    rank = patch.entries.word("neighbProcNo") or str(own.part.rank)
    for other, piece in mesh.patches.get(original.word("neighbourPatch"), []):
        part = mesh.meshes[other].part
        back = piece.entries.word("neighbProcNo") or str(part.rank)
        is_facing = (part.region, str(part.rank), back) == (
            own.part.region,
            rank,
            str(own.part.rank),
        )
        if is_facing and len(piece.cells) == len(patch.cells):
            return other, piece
    return None
