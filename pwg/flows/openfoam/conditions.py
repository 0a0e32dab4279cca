"""What OpenFOAM's boundary conditions say of a patch: its values, and its kind of boundary."""

import numpy as np

from pwg.arrays import Floats
from pwg.flows.grid import BoundaryKind
from pwg.flows.openfoam.dictionary import Dictionary, Quoted
from pwg.flows.openfoam.parser import Unsupported
from pwg.flows.openfoam.polymesh import Patch, PolyMesh
from pwg.flows.openfoam.values import field_values

_MIRRORS = ("symmetry", "symmetryPlane")
_CONSTRAINTS = (*_MIRRORS, "cyclic", "cyclicSlip", "cyclicAMI", "cyclicACMI", "processorCyclic")
"""The types of patches that take the condition of the same name."""
_PRESCRIBED = ("noSlip", "fixedValue", "uniformFixedValue", "codedFixedValue", "calculated")
"""The conditions under which a velocity that crosses nowhere makes a wall of any patch."""
_LEAST_CROSSING = 1e-3
"""A velocity crosses a face if its normal part exceeds this fraction of it. Less is round-off."""
_LEAST_SPEED = 1e-10
"""A speed below this fraction of the field's largest counts as 0."""


def condition_of(boundary_field: Dictionary, patch: Patch) -> Dictionary | None:
    """Return a patch's entry: that of its name, or else of a group of it, or else of a pattern."""
    entries = boundary_field.entries
    found = entries.get(patch.name)
    if found is None:
        # A patch is in the group of its type even if the file `boundary` does not say so.
        groups = {*patch.entries.words("inGroups"), patch.type} - {"patch"}
        keys = [key for key in entries if key in groups and not isinstance(key, Quoted)]
        found = entries[keys[-1]] if keys else None
    if found is None and patch.type in _CONSTRAINTS:
        return Dictionary(entries={"type": [patch.type]})
    found = found or boundary_field.by_pattern(patch.name)
    if isinstance(found, Dictionary) and found.word("type"):
        return found
    if cause := (found.omission if isinstance(found, Dictionary) else boundary_field.omission):
        raise Unsupported(f"the condition on {patch.name} is not stated: {cause}")
    return None


def patch_values(condition: Dictionary, mesh: PolyMesh, patch: Patch, inside: Floats) -> Floats:
    """Return a field's values on a patch, [face, component], given those of the part's cells.

    A condition that states no value, and is not known here, gets the values of the cells.
    """
    kind, beside = condition.word("type"), inside[patch.cells]

    def stated(key: str, components: int = inside.shape[1]) -> Floats:
        return field_values(condition, key, (len(beside), components), f"{key} on {patch.name}")

    def tangential() -> Floats:
        if inside.shape[1] == 1:
            return beside
        return beside - patch.normals * (beside * patch.normals).sum(axis=1, keepdims=True)

    # OpenFOAM ignores a `value` in these conditions.
    if kind == "noSlip":
        return np.zeros_like(beside)
    if kind == "zeroGradient":
        return beside
    if kind in ("slip", *_MIRRORS):
        return tangential()

    if condition.entries.get("value") or kind in ("fixedValue", "calculated"):
        return stated("value")
    if kind == "uniformFixedValue":
        return stated("uniformValue")
    if kind == "fixedGradient":
        return beside + stated("gradient") * mesh.wall_distances(patch)
    if kind == "partialSlip":
        return (1 - stated("valueFraction", 1)) * tangential()
    if kind.startswith("freestream") and condition.items_of("freestreamValue"):
        return stated("freestreamValue")
    if kind.endswith(("WallVelocity", "FixedValue", "InletVelocity", "noSlip")):
        raise Unsupported(f"{patch.name} has no value, and pwg does not evaluate {kind}")
    return beside


def cyclic_values(
    own: tuple[PolyMesh, Patch, Floats], other: tuple[PolyMesh, Patch, Floats], thin: int
) -> Floats:
    """Return the values on a cyclic patch, interpolated between the cells on its two sides.

    Each side is its mesh, its patch and the values of the mesh's cells. Vectors are turned about
    the coordinate direction `thin` by the angle between the patches.
    """
    near, far = (inside[patch.cells] for _, patch, inside in (own, other))
    near_distance, far_distance = (mesh.wall_distances(patch) for mesh, patch, _ in (own, other))
    if near.shape[1] == 3:
        axis, normals, far_normals = np.eye(3)[thin], own[1].normals, -other[1].normals
        cosine = (far_normals * normals).sum(axis=1, keepdims=True)
        sine = np.cross(far_normals, normals)[:, thin, None]
        along = far * axis
        far = along + cosine * (far - along) + sine * np.cross(axis, far)
    total = (near_distance + far_distance).clip(np.finfo(float).tiny)
    return near + (far - near) * near_distance / total


def boundary_kind(
    patch_type: str, condition: str, values: Floats, normals: Floats, top_speed: float
) -> BoundaryKind:
    """Return what a patch is to a velocity with these values on it, [face, 3].

    A wall function is not told apart from a wall without slip.
    """
    if patch_type in _MIRRORS or condition in ("slip", *_MIRRORS):
        return BoundaryKind.SLIP
    is_slipping = "slip" in condition.lower() and "noslip" not in condition.lower()
    is_wall = "wall" in f"{patch_type} {condition}".lower() or condition in _PRESCRIBED
    speeds, least = np.linalg.norm(values, axis=1), _LEAST_SPEED * top_speed
    crossing = np.abs((values * normals).sum(axis=1))
    if not (is_wall or is_slipping) or (crossing > _LEAST_CROSSING * speeds + least).any():
        return BoundaryKind.OPEN
    if is_slipping or condition == "zeroGradient":
        return BoundaryKind.SLIP
    return BoundaryKind.MOVING_WALL if (speeds > least).any() else BoundaryKind.NO_SLIP
