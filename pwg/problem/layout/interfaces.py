"""The case's interfaces, matched to the mesh's inner edges."""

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

# Not the very ends, where a `where` may rightly change.
_WHERE_SHARES = np.linspace(0.01, 0.99, 9)[:, None]
_ADVICE = "Put mesh lines along it: on a box with `x` or `y`, in Gmsh as an embedded curve"


def with_interfaces(layout: Layout, interfaces: Iterable[Interface]) -> Layout:
    """Each becomes a group of the mesh, which its parts inherit."""
    taken, groups = layout.condition_of_side >= 0, dict(layout.mesh.side_groups)
    for interface in (interfaces := tuple(interfaces)):
        groups[interface.name] = flags = _sides(layout.mesh, interface)
        if len(twice := Sides.flagged(layout.mesh, flags & taken)):
            raise InputError(
                f"{interface.label}: the edge at {position(twice.midpoints())} already has a "
                "condition or another interface; an edge takes only one"
            )
        _check(layout, interface, Sides.flagged(layout.mesh, flags))
        taken = taken | flags
    if not interfaces:
        return layout
    return replace(layout, mesh=replace(layout.mesh, side_groups=groups), interfaces=interfaces)


def interface_sides(layout: Layout) -> tuple[Integers, Floats]:
    """[cell, 4]: each side's interface or -1; and its cell's u at equilibrium, over the trace."""
    mesh = layout.mesh
    numbers, scales = np.full(mesh.cells.shape, -1), np.ones(mesh.cells.shape)
    for number, interface in enumerate(layout.interfaces):
        numbers[flags := mesh.side_groups[interface.name]] = number
        if interface.between:
            scales[flags & _regions(mesh, interface)[1][:, None]] = 1 / interface.partition
    return numbers, scales


def keep_constants(layout: Layout) -> bool:
    """Whether a constant u meets every interface's law."""
    return not any(
        each.partition != 1
        or len(_crossed(layout, Sides.flagged(layout.mesh, layout.mesh.side_groups[each.name])))
        for each in layout.interfaces
    )


def _regions(mesh: BaseMesh, interface: Interface) -> list[Flags]:
    regions = []
    for name in interface.between or ():
        if (flags := find_group(name, mesh.cell_groups, mesh.cell_aliases)) is None:
            key = f"{interface.label}.between"
            raise InputError(unknown_group(key, name, "region", mesh.cell_groups, mesh))
        regions.append(flags)
    return regions


def _sides(mesh: BaseMesh, interface: Interface) -> Flags:
    key, is_inner = interface.label, mesh.across >= 0
    flags, border = find_group(interface.name, mesh.side_groups, mesh.side_aliases), is_inner
    if interface.between:
        first, second = _regions(mesh, interface)
        first, second, beyond = first & ~second, second & ~first, mesh.across // 4
        border = is_inner & ((first[:, None] & second[beyond]) | (second[:, None] & first[beyond]))
    elif flags is None and interface.where is None:
        unknown = unknown_group(key, interface.name, "curve", mesh.side_groups, mesh)
        raise InputError(f"{unknown}. A new name needs a `where` or a `between`")
    flags = border if flags is None else flags
    if interface.where:
        offered, flags = Sides.flagged(mesh, flags), where_holds(mesh, flags, interface.where)
        holds = interface.where(*offered.points(_WHERE_SHARES)) != 0
        if len(divided := offered[holds.any(axis=0) & ~holds.all(axis=0)]):
            raise InputError(
                f"{key}: `where` changes inside the edge at {position(divided.midpoints())}, so "
                f"the interface would lie inside cells. {_ADVICE}"
            )
    if not flags.any():
        raise InputError(
            f"{key}: it runs along no inner edge, and cannot lie inside cells. {_ADVICE}"
        )
    if len(astray := Sides.flagged(mesh, flags & ~border)):
        place = (
            f"between {' and '.join(interface.between)}"
            if interface.between
            else "inside the domain"
        )
        raise InputError(f"{key}: its edge at {position(astray.midpoints())} is not {place}")
    return flags


def _check(layout: Layout, interface: Interface, sides: Sides) -> None:
    points = sides.points(SIDE_PARAMETERS)
    if (resistance := interface.resistance(*points)).min() < 0:
        raise InputError(
            f"{interface.resistance.label}: must not be negative, but is {resistance.min():.6g} at "
            f"{position(points.reshape(2, -1)[:, resistance.argmin()])}"
        )
    if len(crossed := _crossed(layout, sides[layout.is_advective[sides.cell]])):
        raise InputError(
            f"{interface.label}: the flow crosses it at {position(crossed.midpoints())}, where the "
            'flux through it has a meaning only with form = "conservative"'
        )


def _crossed(layout: Layout, sides: Sides) -> Sides:
    centres = layout.mesh.maps.coefficients[0, 0][:, None, sides.cell]
    speeds = np.hypot(*velocity_at(layout, sides.cell, centres))[0]
    return sides[np.abs(normal_velocity(layout, sides).mean(axis=0)) > GRAZING * speeds]
