"""Matches each quantity of a case to the cells or sides on which it is taken."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.curves import along_curve, is_simple_and_open
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.geometry import Line
from pwg.model.quantities import Quantity
from pwg.problem.analysis.data_integrals import magnitude
from pwg.problem.layout.coefficients import ROUND_OFF, velocity_at
from pwg.problem.layout.layout import Layout, find_group, unknown_group

_NEGLIGIBLE_BACKFLOW = 1e-4
"""The fraction of the main flow up to which backflow is put down to the mesh's shape. Empirical."""
_NEGLIGIBLE_NET_FLOW = 1e-3
"""The fraction of the flow in both directions up to which the net flow counts as 0. Empirical."""


@dataclass(frozen=True, eq=False)
class Goal:
    """A quantity, with the part of the base mesh on which it is taken."""

    quantity: Quantity
    support: Flags | None
    """The flags of its cells, [cell], or of its sides, [cell, 4]. A point value has None.

    On an inner curve each edge counts once, as the side of one of its two cells. Only a flux out
    through an inner Dirichlet curve takes both.
    """
    weight_magnitude: float
    """The integral of |weight| over the support, or 0 if the quantity has no weight."""
    remarks: tuple[str, ...] = ()
    """Sentences for the user on why the value may be meaningless."""
    region: Flags | None = None
    """The cells whose values count for a point, if it names a `side`."""

    def indices_in(self, cells: Cells) -> tuple[Integers, ...]:
        """Return the indices of the cells in the support and, for a curve, those of their sides."""
        assert self.support is not None
        return cells.within(self.support)


class SensorLayer(NamedTuple):
    """A thin layer along a streamline, in which a point quantity lies."""

    curve: Curve
    """The streamline, from the layer's origin to the point."""
    width: float
    """The layer's width at the point."""
    offset: float
    """The point's distance from the streamline, in such widths."""


def find_goals(case: Case, layout: Layout, length: float) -> tuple[Goal, ...]:
    """Return a goal for each quantity but the formulas, or refuse one that does not fit the mesh.

    `length` is the size of the domain.
    """
    goals = []
    for quantity in (each for each in case.quantities.values() if not each.formula):
        support, size = _support(quantity, layout, case.lines), 0.0
        if quantity.weight and support is not None:
            size = magnitude(layout, quantity.weight, support, length)
            if not size:
                raise InputError(f'{quantity.weight.label}: it is 0 all over "{quantity.target}"')
        remarks: tuple[str, ...] = ()
        if support is not None and quantity.kind.is_mean and any(quantity.kind.parts):
            remarks = _check_bulk_flow(quantity, layout, Sides.flagged(layout.mesh, support))
        goals.append(Goal(quantity, support, size, remarks, _side_region(quantity, layout.mesh)))
    return tuple(goals)


def _side_region(quantity: Quantity, mesh: BaseMesh) -> Flags | None:
    """Return the cells of the region that a point's `side` names, which must touch the point."""
    if quantity.side is None:
        return None
    key, point = f"{quantity.label}.side", np.reshape(quantity.target, (2, 1))
    if (region := find_group(quantity.side, mesh.cell_groups, mesh.cell_aliases)) is None:
        raise InputError(unknown_group(key, quantity.side, "region", mesh.cell_groups, mesh))
    if not region[locate(mesh, point)[1]].any():
        raise InputError(f'{key}: the point {position(point)} does not touch "{quantity.side}"')
    return region


def _support(quantity: Quantity, layout: Layout, lines: Mapping[str, Line]) -> Flags | None:
    """Return the cells or sides that a quantity names, or None for a point."""
    mesh, kind, name = layout.mesh, quantity.kind, quantity.target
    key = f"{quantity.label}.{kind.key}"
    if not isinstance(name, str):
        if not len(locate(mesh, np.reshape(name, (2, 1)))[0]):
            raise InputError(f"{key}: the point {position(np.array(name))} is outside the domain")
        return None
    curves = layout.curves()
    regions = {"domain": np.ones(len(mesh.cells), bool), **mesh.cell_groups}
    if "region" not in kind.supports:
        regions = {}
    curve = find_group(name, curves, mesh.side_aliases)
    region = find_group(name, regions, mesh.cell_aliases)
    if region is not None:
        return region
    if curve is None:
        noun = "boundary or region" if regions else "boundary"
        raise InputError(unknown_group(key, name, noun, regions | curves, mesh))
    if not curve.any():
        raise InputError(
            f"{key}: that curve runs along no edge of the cells. In Gmsh, embed it in the surface"
        )
    if not kind.sense and not (curve & ~sides_on_axis(mesh)).any():
        raise InputError(f"{key}: that is the axis, which has no area")
    if name in lines and any(kind.parts) and quantity.out_of is None:
        return _left_of(lines[name], quantity, mesh, curve)
    return _oriented_sides(quantity, layout, curve)


def _left_of(line: Line, quantity: Quantity, mesh: BaseMesh, curve: Flags) -> Flags:
    """Return the sides of the cells on a line's left, out of which its flux counts."""
    is_left = curve.copy()
    is_left[curve] = np.subtract(line.end, line.start) @ Sides.flagged(mesh, curve).chord > 0
    if len(facing_away := Sides.flagged(mesh, curve & ~is_left & mesh.is_outer)):
        raise InputError(
            f'{quantity.label}: at {position(facing_away.midpoints())} the line "{line.name}" runs '
            "along the boundary, with the domain on its right. Swap its `from` and `to`"
        )
    return is_left


def _oriented_sides(quantity: Quantity, layout: Layout, curve: Flags) -> Flags:
    """Return the sides of a curve that count. On an inner curve they set the sign of a flux."""
    mesh, kind = layout.mesh, quantity.kind
    if quantity.out_of is not None:
        return _sides_in_region(f"{quantity.label}.out_of", quantity.out_of, mesh, curve)
    is_inner = curve & ~mesh.is_outer
    if not any(kind.parts):
        # The quantity holds no flux, so either side of an inner edge will do.
        return curve & (mesh.is_outer | (mesh.across < np.arange(curve.size).reshape(-1, 4)))
    # An inner Dirichlet curve takes up flux from both of its sides, so both count.
    if not (is_inner & (layout.condition_of_side < 0)).any():
        return curve
    if not is_simple_and_open(mesh, curve):
        raise InputError(
            f'{quantity.label}: "{quantity.target}" is a closed or branching curve inside the '
            'domain, so say which way the flow is counted: out_of = "REGION"'
        )
    sides, oriented = along_curve(mesh, curve)[0], np.zeros_like(curve)
    oriented[sides.cell, sides.side] = True
    return oriented


def _sides_in_region(key: str, name: str, mesh: BaseMesh, curve: Flags) -> Flags:
    """Return the sides of a curve that belong to cells of the region `name`."""
    region = find_group(name, mesh.cell_groups, mesh.cell_aliases)
    if region is None:
        raise InputError(unknown_group(key, name, "region", mesh.cell_groups, mesh))
    sides = curve & region[:, None]
    if not sides.any():
        raise InputError(f'{key}: the curve does not touch the region "{name}"')
    ambiguous = Sides.flagged(mesh, sides & ~mesh.is_outer & region[mesh.across // 4])
    if len(ambiguous):
        raise InputError(
            f'{key}: "{name}" lies on both sides of the curve at {position(ambiguous.midpoints())}'
        )
    return sides


def _check_bulk_flow(quantity: Quantity, layout: Layout, sides: Sides) -> tuple[str, ...]:
    """Refuse a bulk (mixing-cup) mean with no net flow. Return a remark if there is backflow."""
    rule = gauss(4, pieces=max(1024 // len(sides), 1))
    parameters, weights = (rule.points[:, None] + 1) / 2, rule.weights[:, None] / 2
    points = sides.points(parameters)
    velocity = velocity_at(layout, sides.cell, points) * layout.mesh.axisymmetric_weights(points)
    velocity *= weights * sides.speeds(parameters)
    rates: Floats = (velocity * sides.normals(parameters)).sum(axis=0)
    lesser, greater = sorted((rates.clip(0).sum(), -rates.clip(max=0).sum()))
    round_off = ROUND_OFF * np.hypot(*velocity).sum()
    if greater - lesser <= _NEGLIGIBLE_NET_FLOW * (greater + lesser) + round_off:
        raise InputError(
            f"{quantity.label}.{quantity.kind.key}: no net flow passes through it, so it has no "
            "bulk mean; use `mean`"
        )
    if lesser <= _NEGLIGIBLE_BACKFLOW * greater:
        return ()
    percent = float(f"{100 * lesser / greater:.2g}")
    return (
        f'The flow crosses "{quantity.target}" both ways, the backflow being '
        f"{percent:g}% of the main flow. So this is no mixing-cup value, and it "
        "may lie outside the range of u. Take `bulk` on a part where the flow goes one way.",
    )
