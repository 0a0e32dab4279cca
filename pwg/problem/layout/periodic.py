"""Joins the periodic boundaries that a case states, or that its mesh file pairs."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.errors import InputError
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.periodicity import is_wide_enough, joined_along, partners, translation
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.geometry import Periodic
from pwg.monitor import Findings
from pwg.problem.layout.layout import find_group, sides_with_conditions, unknown_group

_MAX_HALVINGS = 2
"""Two halvings make one cell four, which is enough for any period."""


def made_periodic(
    case: Case, mesh: BaseMesh, findings: Findings
) -> tuple[BaseMesh, tuple[Periodic, ...]]:
    """Return the mesh with its periodic sides joined, and the pairs, whose names are its groups."""
    mesh = replace(mesh, joined=None) if mesh.joined is not None else mesh
    pairs = [_by_group_names(each, mesh, case) for each in case.periodic.values()]
    if mesh.periods:
        mesh, from_file = _pairs_of_file(case, mesh, pairs, findings)
        pairs += from_file
    if not pairs:
        return mesh, ()
    _refuse_overlaps(pairs, mesh)
    for _ in range(_MAX_HALVINGS + 1):
        joined = mesh
        for pair in pairs:
            joined = joined_along(joined, *_matching_sides(case, pair, mesh))
        if is_wide_enough(joined):
            return joined, tuple(pairs)
        mesh = Subdivision.of(mesh).cut(np.full(mesh.cells.shape, 0.5)).with_groups(mesh).mesh
    raise InputError(f"{pairs[0].label}: the two boundaries touch, so they cannot be joined")


def _by_group_names(pair: Periodic, mesh: BaseMesh, case: Case) -> Periodic:
    """Return the pair with the names of its groups in place of any Gmsh numbers."""
    for name in (pair.name, pair.other):
        if find_group(name, mesh.side_groups, mesh.side_aliases) is None:
            raise InputError(unknown_group(pair.label, name, "boundary", mesh.side_groups, mesh))
    if pair.other in case.boundaries:
        raise InputError(
            f'{pair.label}: "{pair.other}" is its periodic copy, and so takes no other condition'
        )
    name, other = (
        n if n in mesh.side_groups else mesh.side_aliases[n] for n in (pair.name, pair.other)
    )
    return replace(pair, name=name, other=other)


def _refuse_overlaps(pairs: list[Periodic], mesh: BaseMesh) -> None:
    taken = mesh.across >= 0
    for pair in pairs:
        for name in (pair.name, pair.other):
            if len(twice := Sides.flagged(mesh, taken & mesh.side_groups[name])):
                raise InputError(
                    f'{pair.label}: the edge of "{name}" at {position(twice.midpoints())} is '
                    "inside the domain, or is periodic already. State each pair once"
                )
            taken = taken | mesh.side_groups[name]


def _matching_sides(case: Case, pair: Periodic, mesh: BaseMesh) -> tuple[Sides, Sides]:
    """Return the sides of a boundary and their copies, or refuse boundaries that do not match."""
    here, there = (Sides.flagged(mesh, mesh.side_groups[name]) for name in (pair.name, pair.other))
    shift = translation(here, there)
    found = partners(here, there, shift[:, None])
    if len(here) != len(there) or (found < 0).any():
        raise InputError(
            f'{pair.label}: it is no translated copy of "{pair.other}", node for node. They have '
            f"{len(here)} and {len(there)} edges, and differ at "
            f"{position(here.midpoints()[:, found.argmin()])}. "
            + (
                "In Gmsh, make them match with `Periodic Curve`"
                if case.mesh.file
                else "Pair two opposite sides of `mesh.box`"
            )
        )
    if mesh.axisymmetry and abs(shift[mesh.axisymmetry.radial]) > 1e-9 * np.hypot(*shift):
        raise InputError(f"{pair.label}: a body of revolution can be periodic only along its axis")
    return here, there[found]


def _pairs_of_file(
    case: Case, mesh: BaseMesh, stated: list[Periodic], findings: Findings
) -> tuple[BaseMesh, list[Periodic]]:
    """Return the pairs that the mesh file makes and the case leaves alone, with their groups."""
    has_condition, groups = sides_with_conditions(case, mesh), dict(mesh.side_groups)
    pairs: list[Periodic] = []
    is_free = mesh.across < 0
    for pair in stated:
        is_free = is_free & ~groups[pair.name] & ~groups[pair.other]
    file = case.mesh.file.name if case.mesh.file else ""
    for period in mesh.periods:
        sides, flags = Sides.flagged(mesh, is_free), np.zeros((2, *is_free.shape), bool)
        found = partners(sides, sides, np.reshape(period, (2, 1))) if len(sides) else sides.cell
        here, there = sides[found >= 0], sides[found[found >= 0]]
        if not len(here):
            continue
        is_left = ~has_condition[here.cell, here.side] & ~has_condition[there.cell, there.side]
        for own, each in zip(flags, (here, there)):
            is_free[each.cell, each.side] = False
            own[each.cell[is_left], each.side[is_left]] = True
        if not is_left.all():
            findings.note(
                f"{file} makes the boundary at {position(here[~is_left].midpoints())} a periodic "
                f"copy of that at {position(there[~is_left].midpoints())}. The conditions of the "
                "case hold there instead. To join them, give `periodic` or no condition."
            )
        if is_left.any():
            name, other = (
                _group_of(each, groups, len(pairs), word)
                for each, word in zip(flags, ("copy", "original"))
            )
            findings.note(f'"{name}" is a periodic copy of "{other}", as {file} says.')
            pairs.append(Periodic(name, f"{case.origin}: mesh.file", other))
    return replace(mesh, side_groups=groups), pairs


def _group_of(flags: Flags, groups: dict[str, Flags], number: int, word: str) -> str:
    """Return the name of the group with exactly these sides, which is added if there is none."""
    for name, members in groups.items():
        if np.array_equal(members, flags):
            return name
    groups[name := f"periodic_{word}_{number + 1}"] = flags
    return name
