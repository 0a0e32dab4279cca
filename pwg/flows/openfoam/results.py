"""The results of a case on its joined mesh: values, and the kind of each boundary."""

from pathlib import Path

import numpy as np

from pwg.arrays import Floats
from pwg.flows.grid import BoundaryKind
from pwg.flows.openfoam.conditions import boundary_kind
from pwg.flows.openfoam.fields import Field, FieldFile, read_field
from pwg.flows.openfoam.files import Archive
from pwg.flows.openfoam.joining import JoinedMesh
from pwg.flows.openfoam.polymesh import Patch

_EDDY_VISCOSITIES = ("nut", "mut", "nuSgs", "muSgs")
"""The names that the field with the wall functions has had."""
_LEAST_BLENDED_VISCOSITY = 0.2
"""The ratio nut/nu above which a wall function that never gives 0 counts as active.

Spalding's law has this ratio at about y+ = 11, where the other wall functions set in.
"""


class Results:
    """Reads each field once, when it is first needed."""

    def __init__(
        self,
        path: Path,
        archive: Archive,
        mesh: JoinedMesh,
        time: float | None,
        files: dict[str, FieldFile],
    ) -> None:
        self._path, self._archive, self._mesh, self._time = path, archive, mesh, time
        self._files = files
        self._fields: dict[str, Field] = {}

    def field(self, name: str) -> Field:
        """Return a field."""
        if name not in self._fields:
            self._fields[name] = read_field(
                self._path, self._archive, self._mesh, self._time, name, self._files[name]
            )
        return self._fields[name]

    def on_patch(self, patch: str, name: str) -> Floats:
        """Return a field's values on a boundary, [face, component]; NaN where it has none."""
        field, values = self.field(name), []
        for _, piece in self._mesh.patches[patch]:
            if piece in field.on_patches and not self._is_placeholder(name, piece):
                values.append(field.on_patches[piece])
            else:
                values.append(np.full((len(piece.cells), field.values.shape[1]), np.nan))
        return np.vstack(values)

    def kinds(self, name: str) -> dict[str, BoundaryKind]:
        """Return what each boundary is to a velocity."""
        top_speed = float(np.nanmax(np.abs(self.field(name).values), initial=0))
        kinds = {}
        for patch, pieces in self._mesh.patches.items():
            by_region: dict[str, list[Patch]] = {}
            for number, piece in pieces:
                if piece in self.field(name).conditions:
                    by_region.setdefault(self._mesh.meshes[number].part.region, []).append(piece)
            found = {self._kind(name, *each, top_speed) for each in by_region.items()}
            kinds[patch] = found.pop() if len(found) == 1 else BoundaryKind.UNKNOWN
        return kinds | dict.fromkeys(self._mesh.cyclic_patches, BoundaryKind.CYCLIC)

    def _kind(self, name: str, region: str, pieces: list[Patch], top_speed: float) -> BoundaryKind:
        """Return the kind of a boundary in one region, of which each processor has a piece."""
        field, first = self.field(name), pieces[0]
        if self._is_placeholder(name, first):
            return BoundaryKind.UNKNOWN
        condition = field.conditions[first]
        if condition == "calculated" and name != "U":
            # A field such as UMean has no conditions of its own.
            condition = self._velocity_condition(first) or condition
        values = np.vstack([field.on_patches[piece] for piece in pieces])
        normals = np.vstack([piece.normals for piece in pieces])
        kind = boundary_kind(first.type, condition, values, normals, top_speed)
        if kind == BoundaryKind.NO_SLIP and self._has_wall_function(name, region, pieces):
            return BoundaryKind.WALL_FUNCTION
        return kind

    def _velocity_condition(self, piece: Patch) -> str | None:
        """Return the type of U's condition on a piece of a patch, if U is of the last time."""
        is_current = "U" in self._files and self._files["U"].time == self._time
        return self.field("U").conditions.get(piece) if is_current else None

    def _is_placeholder(self, name: str, piece: Patch) -> bool:
        """Return whether a velocity has only the 0 that splitMeshRegions puts on a new patch."""
        field = self.field(name)
        return (
            name == "U"
            and piece.type.startswith("mapped")
            and field.conditions[piece] == "calculated"
            and not field.on_patches[piece].any()
        )

    def _has_wall_function(self, velocity: str, region: str, pieces: list[Patch]) -> bool:
        """Return whether a wall function adds to the viscosity on most faces of a wall."""
        phase = "".join(velocity.partition(".")[1:])  # The phase air has U.air and nut.air.
        names = [stem + ending for ending in (phase, "") for stem in _EDDY_VISCOSITIES]
        name = next((name for name in names if name in self._files), None)
        # A laminar case may have a file of initial values that no solver has used.
        if name is None or self._files[name].time < self._files[velocity].time:
            return False
        field = self.field(name)
        condition = field.conditions.get(pieces[0], "")
        if "WallFunction" not in condition or any(each not in field.on_patches for each in pieces):
            return False
        is_blended = "Spalding" in condition or "Blended" in condition
        least = _LEAST_BLENDED_VISCOSITY * self._viscosity(region) if is_blended else 0.0
        values = np.vstack([field.on_patches[piece] for piece in pieces])
        return bool((values > least).mean() > 0.5)

    def _viscosity(self, region: str) -> float:
        """Return the kinematic viscosity that the case states, or else 0."""
        for name in ("transportProperties", "physicalProperties"):
            items = self._archive.settings(f"constant/{region}/{name}").items_of("nu")
            for item in items:
                try:
                    return float(item)
                except (TypeError, ValueError):
                    continue
        return 0.0
