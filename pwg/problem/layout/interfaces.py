"""Matches the interfaces of a case to the inner edges of the mesh."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.equation import Interface
from pwg.problem.layout.coefficients import GRAZING, SIDE_PARAMETERS, normal_velocity, velocity_at
from pwg.problem.layout.layout import Layout, find_group, unknown_group
from pwg.problem.layout.selection import where_holds

_WHERE_PARAMETERS = np.linspace(0.01, 0.99, 9)[:, None]
"""The parameters along a side at which a `where` is tested. It may change at the very ends."""
_ADVICE = "Put mesh lines along it: on a box with `x` or `y`, in Gmsh as an embedded curve"


def with_interfaces(layout: Layout, interfaces: Iterable[Interface]) -> Layout:
    """Return the layout with the interfaces added, or refuse one that does not fit the mesh.

    Each becomes a side group of the mesh, so that any mesh cut from this one inherits it.
    """
    interfaces = tuple(interfaces)
    taken = layout.condition_of_side >= 0
    groups = dict(layout.mesh.side_groups)
    for interface in interfaces:
        groups[interface.name] = flags = _sides(layout.mesh, interface)
        if len(conflicts := Sides.flagged(layout.mesh, flags & taken)):
            raise InputError(
                f"{interface.label}: the edge at {position(conflicts.midpoints())} already has a "
                "condition or another interface; an edge takes only one"
            )
        taken = taken | flags
    if not interfaces:
        return layout
    return replace(layout, mesh=replace(layout.mesh, side_groups=groups), interfaces=interfaces)


def check_interfaces(layout: Layout) -> None:
    """Refuse an interface whose coefficients make no sense."""
    for interface in layout.interfaces:
        sides = Sides.flagged(layout.mesh, layout.mesh.side_groups[interface.name])
        _check_interface(layout, interface, sides)


def interface_sides(layout: Layout) -> tuple[Integers, Floats]:
    """Return the index of each side's interface or -1, and its partition factor, both [cell, 4].

    The factor is the ratio of the cell's u to the trace at equilibrium. It is 1/partition in the
    second region of `between`, and 1 elsewhere.
    """
    mesh = layout.mesh
    numbers, factors = np.full(mesh.cells.shape, -1), np.ones(mesh.cells.shape)
    for number, interface in enumerate(layout.interfaces):
        flags = mesh.side_groups[interface.name]
        numbers[flags] = number
        if interface.between:
            factors[flags & _regions(mesh, interface)[1][:, None]] = 1 / interface.partition
    return numbers, factors


def interfaces_keep_constants(layout: Layout) -> bool:
    """Return whether a constant u satisfies the condition of every interface."""
    for interface in layout.interfaces:
        sides = Sides.flagged(layout.mesh, layout.mesh.side_groups[interface.name])
        if interface.partition != 1 or len(_crossed_by_flow(layout, sides)):
            return False
    return True


def _regions(mesh: BaseMesh, interface: Interface) -> list[Flags]:
    """Return the cells of each region that the interface's `between` names."""
    regions = []
    for name in interface.between or ():
        if (flags := find_group(name, mesh.cell_groups, mesh.cell_aliases)) is None:
            key = f"{interface.label}.between"
            raise InputError(unknown_group(key, name, "region", mesh.cell_groups, mesh))
        regions.append(flags)
    return regions


def _allowed_sides(mesh: BaseMesh, interface: Interface) -> Flags:
    """Return the inner sides, [cell, 4], but only those between an interface's regions if any."""
    is_inner = mesh.across >= 0
    if not interface.between:
        return is_inner
    first, second = _regions(mesh, interface)
    first, second = first & ~second, second & ~first
    beyond = mesh.across // 4
    return is_inner & ((first[:, None] & second[beyond]) | (second[:, None] & first[beyond]))


def interface_candidates(mesh: BaseMesh, interface: Interface) -> Flags:
    """Return the sides, [cell, 4], that an interface's `where` chooses from."""
    flags = find_group(interface.name, mesh.side_groups, mesh.side_aliases)
    if flags is None and not (interface.between or interface.where):
        unknown = unknown_group(interface.label, interface.name, "curve", mesh.side_groups, mesh)
        raise InputError(f"{unknown}. A new name needs a `where` or a `between`")
    return _allowed_sides(mesh, interface) if flags is None else flags


def _sides(mesh: BaseMesh, interface: Interface) -> Flags:
    """Return the sides, [cell, 4], that an interface's name, `between` and `where` select."""
    key, allowed = interface.label, _allowed_sides(mesh, interface)
    flags = interface_candidates(mesh, interface)
    if interface.where:
        offered = Sides.flagged(mesh, flags)
        flags = where_holds(mesh, flags, interface.where)
        holds = interface.where(*offered.points(_WHERE_PARAMETERS)) != 0
        if len(divided := offered[holds.any(axis=0) & ~holds.all(axis=0)]):
            raise InputError(
                f"{key}: `where` changes inside the edge at {position(divided.midpoints())}, so "
                f"the interface would lie inside cells. {_ADVICE}"
            )
    if not flags.any():
        raise InputError(
            f"{key}: it runs along no inner edge, and cannot lie inside cells. {_ADVICE}"
        )
    if len(misplaced := Sides.flagged(mesh, flags & ~allowed)):
        place = (
            f"between {' and '.join(interface.between)}"
            if interface.between
            else "inside the domain"
        )
        raise InputError(f"{key}: its edge at {position(misplaced.midpoints())} is not {place}")
    return flags


def _check_interface(layout: Layout, interface: Interface, sides: Sides) -> None:
    """Refuse a negative resistance, and a flow across the interface in the advective form."""
    points = sides.points(SIDE_PARAMETERS)
    if (resistance := interface.resistance(*points)).min() < 0:
        raise InputError(
            f"{interface.resistance.label}: must not be negative, but is {resistance.min():.6g} at "
            f"{position(points.reshape(2, -1)[:, resistance.argmin()])}"
        )
    if len(crossed := _crossed_by_flow(layout, sides[layout.is_advective[sides.cell]])):
        raise InputError(
            f"{interface.label}: the flow crosses it at {position(crossed.midpoints())}, where the "
            'flux through it has a meaning only with form = "conservative"'
        )


def _crossed_by_flow(layout: Layout, sides: Sides) -> Sides:
    """Return the sides through which the mean flow is more than grazing."""
    centres = layout.mesh.maps.coefficients[0, 0][:, None, sides.cell]
    speeds = np.hypot(*velocity_at(layout, sides.cell, centres))[0]
    return sides[np.abs(normal_velocity(layout, sides).mean(axis=0)) > GRAZING * speeds]
