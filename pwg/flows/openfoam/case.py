"""Reads an OpenFOAM case that is one cell thick, in double precision."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from pwg.errors import InputError
from pwg.flows.grid import Grid
from pwg.flows.openfoam.fields import FieldFile, list_fields
from pwg.flows.openfoam.files import Archive
from pwg.flows.openfoam.joining import JoinedMesh
from pwg.flows.openfoam.polymesh import read_mesh
from pwg.flows.openfoam.results import Results
from pwg.flows.openfoam.selection import select

Value = TypeVar("Value")


class LazyMapping(Mapping[str, Value]):
    """A mapping with known keys, whose values are computed when they are first asked for."""

    def __init__(self, keys: Iterable[str], compute: Callable[[str], Value]) -> None:
        self._keys, self._compute = tuple(keys), compute
        self._values: dict[str, Value] = {}

    def __getitem__(self, key: str) -> Value:
        if key not in self._keys:
            raise KeyError(key)
        if key not in self._values:
            self._values[key] = self._compute(key)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def read_case(path: Path, time: float | None, region: str | None) -> Grid:
    """Return the case in whose folder the file `path` lies, at `time` or else at its last time.

    All regions are joined unless `region` names one. A field is read only when its values, its unit
    or its kinds of patches are asked for, and its faults are reported then. Without a `time`, a
    field that the last time lacks is taken from the last time that has it.
    """
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such file; an empty file of that name in the case's folder "
            "will do"
        )
    archive = Archive(path.parent)
    selection, chosen = select(path, archive, time, region)
    mesh = JoinedMesh([read_mesh(path, archive, part, chosen) for part in selection.parts])
    archive.release()
    files = list_fields(selection, [at for at in selection.names if time is None or at == chosen])
    results = Results(path, archive, mesh, chosen, files)
    on_cells = [name for name, file in files.items() if not file.is_on_points]
    on_points = [name for name in files if name not in on_cells]
    patches = {
        name: replace(
            mesh.patch_grid(name), cell_data=LazyMapping(on_cells, partial(results.on_patch, name))
        )
        for name in mesh.patches
    }
    earlier = {name: file.time for name, file in files.items() if file.time != chosen}
    initial = [name for name, file in files.items() if file.time == 0 and time is None]
    return replace(
        mesh.cell_grid(path),
        cell_data=LazyMapping(on_cells, lambda name: results.field(name).values),
        point_data=LazyMapping(on_points, lambda name: results.field(name).values),
        patches=patches,
        time=chosen,
        patch_kinds=LazyMapping([n for n in on_cells if files[n].components == 3], results.kinds),
        regions=mesh.regions,
        notes=selection.notes + _mesh_notes(path, mesh, chosen),
        is_wedge=any(patch.type == "wedge" for own in mesh.meshes for patch in own.patches),
        cyclic_patches=mesh.cyclic_patches,
        units=LazyMapping(files, lambda name: results.field(name).unit),
        component_counts={name: file.components for name, file in files.items()},
        field_times=earlier,
        field_notes={name: (_earlier_note(path, name, files[name], chosen),) for name in earlier},
        field_warnings={name: (_initial_warning(path, name),) for name in initial},
    )


def _mesh_notes(path: Path, mesh: JoinedMesh, time: float | None) -> tuple[str, ...]:
    """Return the note that the mesh is not the one in `constant`, if that is so."""
    part = mesh.meshes[0].part
    if part.mesh_file("points", time) == part.find("constant", "polyMesh/points"):
        return ()
    return (f"The mesh of {path.name} is taken as it is at the time {time:.10g}, and at rest.",)


def _earlier_note(path: Path, name: str, file: FieldFile, last: float | None) -> str:
    return (
        f"The last time of {path.name}, {last:.10g}, has no {name}, so {name} is taken from the "
        f"time {file.time:.10g}."
    )


def _initial_warning(path: Path, name: str) -> str:
    return (
        f"{path.name} has {name} only at the time 0, so these may be initial values that no solver "
        "has changed. Run the case, or give `time = 0` if they are meant."
    )
