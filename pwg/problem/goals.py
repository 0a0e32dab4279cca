"""The case's quantities, matched to the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.quantities import Quantity
from pwg.problem.analysis.data_integrals import magnitude
from pwg.problem.layout.coefficients import ROUND_OFF, velocity_at
from pwg.problem.layout.layout import Layout, find_group, unknown_group

_NEGLIGIBLE_BACKFLOW = 1e-4
"""A fraction of the main flow. Less than this comes from a mesh that misses a wall's curve."""


@dataclass(frozen=True, eq=False)
class Goal:
    """A quantity, and the base cells [cell] or sides [cell, 4] that it is taken on.

    An inner curve has the sides of one bank only. A point has no support.
    """

    quantity: Quantity
    support: Flags | None
    magnitude: float
    """The integral of |weight| over it, if there is a weight."""
    remarks: tuple[str, ...] = ()
    """Sentences on why the figure may mean nothing."""

    def indices_in(self, cells: Cells) -> tuple[Integers, ...]:
        """The indices of the cells that it is taken on and, for a curve, of their sides."""
        assert self.support is not None
        return cells.within(self.support)


def find_goals(
    quantities: Mapping[str, Quantity], layout: Layout, length: float
) -> tuple[Goal, ...]:
    """An InputError says what the mesh lacks."""
    goals = []
    for quantity in quantities.values():
        support, size = _support(quantity, layout), 0.0
        if quantity.weight and support is not None:
            size = magnitude(layout, quantity.weight, support, length)
            if not size:
                raise InputError(f'{quantity.weight.label}: it is 0 all over "{quantity.target}"')
        remarks: tuple[str, ...] = ()
        if support is not None and quantity.kind.is_mean and any(quantity.kind.parts):
            remarks = _check_flow(quantity, layout, Sides.flagged(layout.mesh, support))
        goals.append(Goal(quantity, support, size, remarks))
    return tuple(goals)


def _support(quantity: Quantity, layout: Layout) -> Flags | None:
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
    if curve is not None and region is not None:
        raise InputError(
            f'{key}: "{name}" is both a curve and a region; name one of them otherwise'
        )
    if region is not None:
        return region
    if curve is None:
        noun = "boundary or region" if regions else "boundary"
        raise InputError(unknown_group(key, name, noun, regions | curves, mesh))
    if not curve.any():
        raise InputError(f"{key}: that curve runs along no edge of the cells")
    if not kind.sense and not (curve & ~sides_on_axis(mesh)).any():
        raise InputError(f"{key}: that is the axis, which has no area")
    return _one_bank(quantity, layout, curve)


def _one_bank(quantity: Quantity, layout: Layout, curve: Flags) -> Flags:
    mesh, kind = layout.mesh, quantity.kind
    if quantity.out_of is not None:
        return _out_of(f"{quantity.label}.out_of", quantity.out_of, mesh, curve)
    is_inner = curve & (mesh.across >= 0)
    if not any(kind.parts):
        return curve & (mesh.across < np.arange(curve.size).reshape(-1, 4))
    # What an inner `value` takes up leaves through both banks.
    if not (is_inner & (layout.condition_of_side < 0)).any():
        return curve
    normals = Sides.flagged(mesh, curve).normals(np.array([[0.5]]))[:, 0]
    alike = normals[:, 0] @ normals
    if not kind.is_mean or np.abs(alike).min() < 0.5:
        raise InputError(
            f'{quantity.label}: "{quantity.target}" lies inside the domain, so say which way the '
            'flow is counted: out_of = "REGION"'
        )
    bank = curve.copy()
    bank[curve] = alike > 0
    return bank


def _out_of(key: str, name: str, mesh: BaseMesh, curve: Flags) -> Flags:
    region = find_group(name, mesh.cell_groups, mesh.cell_aliases)
    if region is None:
        raise InputError(unknown_group(key, name, "region", mesh.cell_groups, mesh))
    sides = curve & region[:, None]
    if not sides.any():
        raise InputError(f'{key}: the curve does not touch the region "{name}"')
    within = Sides.flagged(mesh, sides & (mesh.across >= 0) & region[mesh.across // 4])
    if len(within):
        raise InputError(
            f'{key}: "{name}" lies on both sides of the curve at {position(within.midpoints())}'
        )
    return sides


def _check_flow(quantity: Quantity, layout: Layout, sides: Sides) -> tuple[str, ...]:
    """Refuse a mixing-cup value with no net flow, and remark on one with a flow both ways."""
    rule = gauss(4, pieces=max(1024 // len(sides), 1))
    shares, weights = (rule.points[:, None] + 1) / 2, rule.weights[:, None] / 2
    points = sides.points(shares)
    velocity = velocity_at(layout, sides.cell, points) * layout.mesh.axisymmetric_weights(points)
    velocity *= weights * sides.speeds(shares)
    rates: Floats = (velocity * sides.normals(shares)).sum(axis=0)
    lesser, greater = sorted((rates.clip(0).sum(), -rates.clip(max=0).sum()))
    if greater - lesser <= 1e-3 * (greater + lesser) + ROUND_OFF * np.hypot(*velocity).sum():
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
