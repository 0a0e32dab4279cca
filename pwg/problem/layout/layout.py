"""Matches the regions and boundary conditions of a case to the groups of the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.case import Case
from pwg.case.fields import NOTHING
from pwg.errors import InputError
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.conditions import Condition, Dirichlet, Neumann
from pwg.model.equation import Equation, Interface
from pwg.model.geometry import Periodic
from pwg.monitor import Findings
from pwg.phrases import counted
from pwg.problem.layout.selection import ends_within, where_holds


@dataclass(frozen=True, eq=False)
class Layout:
    """Which equation holds on each cell of a mesh, and which condition on each side."""

    mesh: BaseMesh
    equations: tuple[Equation, ...]
    equation_of_cell: Integers
    """The index in `equations` for each cell, [cell]."""
    conditions: tuple[Condition, ...]
    condition_of_side: Integers
    """The index in `conditions` for each side, or -1 where there is none, [cell, 4].

    A Dirichlet condition on an inner curve is set on both sides of each edge.
    """
    interfaces: tuple[Interface, ...]
    """The interfaces. The sides of each are the mesh's side group of the same name."""
    periodic: tuple[Periodic, ...] = ()
    """The pairs of the mesh's side groups that are joined."""

    @property
    def jump_of_side(self) -> Floats:
        """By how much u on each side exceeds the trace that it shares with its periodic copy."""
        jumps = np.zeros(self.mesh.cells.shape)
        for pair in self.periodic:
            jumps[self.mesh.side_groups[pair.name]] = pair.jump
        return jumps

    @property
    def is_advective(self) -> Flags:
        """Whether each cell's equation is in the advective form, [cell]."""
        return np.array([each.is_advective for each in self.equations])[self.equation_of_cell]

    @property
    def is_dirichlet(self) -> Flags:
        """Whether each side has Dirichlet data, [cell, 4]."""
        # The last entry serves the index -1, which stands for no condition.
        is_essential = np.array([*(each.is_essential for each in self.conditions), False])
        return is_essential[self.condition_of_side]

    def sides_of(self, index: int) -> Sides:
        """Return the sides that carry the condition with this index."""
        return Sides.flagged(self.mesh, self.condition_of_side == index)

    def on(self, cut: Subdivision) -> "Layout":
        """Return this layout carried over to a mesh that was cut from its own."""
        return replace(
            self,
            mesh=cut.mesh,
            equation_of_cell=self.equation_of_cell[cut.parent],
            condition_of_side=cut.inherit(self.condition_of_side, -1),
        )

    def named_sides(self) -> dict[str, Flags]:
        """Return by name the sides of each condition, and the boundary sides of other groups."""
        named: dict[str, Flags] = {}
        for index, condition in enumerate(self.conditions):
            # Names can repeat, since an exact solution gives each region its own default.
            flags = self.condition_of_side == index
            named[condition.name] = named.get(condition.name, flags) | flags
        is_outer = self.mesh.is_outer
        for name, flags in self.mesh.side_groups.items():
            if name not in named and (flags & is_outer).any():
                named[name] = flags & is_outer
        return named

    def curves(self) -> dict[str, Flags]:
        """Return every set of sides that a case may name: the mesh's groups and the conditions."""
        return {**self.mesh.side_groups, **self.named_sides()}

    def boundary(self, key: str, name: str) -> Flags:
        """Return the sides of the condition or group `name`. An error cites the case's `key`."""
        groups = self.curves()
        if (flags := find_group(name, groups, self.mesh.side_aliases)) is None:
            raise InputError(unknown_group(key, name, "boundary", groups, self.mesh))
        return flags


def lay_out(case: Case, mesh: BaseMesh, findings: Findings) -> Layout:
    """Give each cell its equation and each boundary side its condition, or refuse the case."""
    equations, equation_of_cell = _regions(case, mesh)
    conditions: list[Condition] = []
    condition_of_side = np.full(mesh.cells.shape, -1)

    def assign(condition: Condition, flags: Flags) -> None:
        taken = Sides.flagged(mesh, flags & (condition_of_side >= 0))
        if len(taken):
            other = conditions[condition_of_side[taken.cell[0], taken.side[0]]]
            raise InputError(
                f"{case.origin}: boundary.{other.name} and boundary.{condition.name} both set a "
                f"condition on the edge at {position(taken.midpoints())}; an edge takes only one"
            )
        if flags.any():
            condition_of_side[flags] = len(conditions)
            conditions.append(condition)

    for name, condition in case.boundaries.items():
        if name != "default":
            assign(condition, _chosen_sides(case, mesh, condition, findings))
    assign(Neumann("axis", NOTHING), sides_on_axis(mesh) & (condition_of_side < 0))
    rest = (mesh.across < 0) & (condition_of_side < 0)
    if default := case.boundaries.get("default"):
        assign(default, rest)
    for index, equation in enumerate(equations):
        if equation.exact is not None:
            free = rest & (condition_of_side < 0) & (equation_of_cell == index)[:, None]
            assign(Dirichlet("default", equation.exact), free)
    _refuse_uncovered(case, mesh, rest & (condition_of_side < 0))
    return Layout(mesh, equations, equation_of_cell, tuple(conditions), condition_of_side, ())


def sides_with_conditions(case: Case, mesh: BaseMesh) -> Flags:
    """Return the sides, [cell, 4], for which the case states a condition, if only a default."""
    equations, equation_of_cell = _regions(case, mesh)
    has_default = [each.exact is not None or "default" in case.boundaries for each in equations]
    flags = np.array(has_default)[equation_of_cell, None] & (mesh.across < 0)
    for name, condition in case.boundaries.items():
        if name != "default":
            flags |= _chosen_sides(case, mesh, condition, Findings())
    return flags


def find_group(name: str, groups: Mapping[str, Flags], aliases: Mapping[str, str]) -> Flags | None:
    """Return the flags of the group with this name or Gmsh number, or None if there is none."""
    return groups.get(name, groups.get(aliases.get(name, name)))


def unknown_group(
    key: str, name: str, kind: str, groups: Mapping[str, Flags], mesh: BaseMesh
) -> str:
    """Return the error message for an unknown group, which lists those that the mesh has."""
    aliases = mesh.cell_aliases if kind == "region" else mesh.side_aliases
    numbers = {alias: f" ({number})" for number, alias in aliases.items()}
    listed = ", ".join(f'"{group}"{numbers.get(group, "")}' for group in groups)
    lowered = {group.lower(): group for group in groups}
    nearest = get_close_matches(name.lower(), lowered, n=1)
    hint = f' (did you mean "{lowered[nearest[0]]}"?)' if nearest else ""
    message = f'{key}: the mesh has no {kind} "{name}"{hint}. It has {listed or "none"}'
    if mesh.may_have_lost_groups:
        message += " (Gmsh's format 2.2 loses them if Mesh.SaveAll is set)"
    return message


def _regions(case: Case, mesh: BaseMesh) -> tuple[tuple[Equation, ...], Integers]:
    """Return the equations and each cell's index among them. The case's default comes last."""
    names = list(case.regions)
    region_of_cell = np.full(len(mesh.cells), len(names))
    for index, name in enumerate(names):
        flags = find_group(name, mesh.cell_groups, mesh.cell_aliases)
        key = f"{case.origin}: region.{name}"
        if flags is None:
            raise InputError(unknown_group(key, name, "region", mesh.cell_groups, mesh))
        if (other := region_of_cell[flags].min()) < index:
            raise InputError(f"{key} and region.{names[other]} overlap; a cell takes only one")
        region_of_cell[flags] = index
    equations = (*case.regions.values(), case.equation)
    return equations[: region_of_cell.max() + 1], region_of_cell


def candidate_sides(mesh: BaseMesh, condition: Condition) -> Flags:
    """Return the sides that a `where` chooses from: the condition's group, or else the boundary."""
    flags = find_group(condition.name, mesh.side_groups, mesh.side_aliases)
    return mesh.across < 0 if flags is None else flags


def _chosen_sides(case: Case, mesh: BaseMesh, condition: Condition, findings: Findings) -> Flags:
    """Return the sides on which a condition holds, or refuse one that does not fit the mesh."""
    key = f"{case.origin}: boundary.{condition.name}"
    is_named = condition.where is None
    if is_named and find_group(condition.name, mesh.side_groups, mesh.side_aliases) is None:
        raise InputError(
            unknown_group(key, condition.name, "boundary", mesh.side_groups, mesh)
            + ". A new name needs a `where`"
        )
    flags = candidate_sides(mesh, condition)
    if not flags.any():
        raise InputError(
            f"{key}: that curve runs along no edge of the cells. In Gmsh, embed it in the surface"
        )
    if condition.where is not None:
        offered = Sides.flagged(mesh, flags)
        _, ends = ends_within(mesh, flags, condition.where)
        flags = where_holds(mesh, flags, condition.where)
        if ends.size:
            findings.modification(
                f"{condition.where.label} changes inside edges of the base mesh, in "
                f"{counted(ends.shape[1], 'place')}, the first at {position(ends)}. Each edge "
                "takes the condition at its midpoint, so the condition's end has moved to a node. "
                "To solve the problem as stated, put a node where it changes."
            )
        if not flags.any():
            middles = offered.midpoints()
            raise InputError(
                f"{condition.where.label}: true at the midpoint of none of the {len(offered)} "
                f"edges it chooses from, which lie between {position(middles.min(axis=1))} and "
                f"{position(middles.max(axis=1))}"
            )
    if not condition.is_insulating:
        # A `where` chooses from the boundary, of which the axis is no part.
        chosen = flags
        flags = chosen & ~sides_on_axis(mesh)
        if not flags.any() or (is_named and (chosen != flags).any()):
            raise InputError(
                f"{key}: it lies on the axis, which has no area and takes no condition"
            )
    if len(periodic := Sides.flagged(mesh, flags & mesh.is_seam)):
        place = position(periodic.midpoints())
        raise InputError(f"{key}: the edge at {place} is periodic, and so takes no other condition")
    inner = Sides.flagged(mesh, flags & (mesh.across >= 0))
    if len(inner) and not condition.is_essential:
        raise InputError(
            f"{key}: the edge at {position(inner.midpoints())} is inside the domain, where only "
            f"`value` can be set, not `{condition.kind}`, a {condition.term} condition"
        )
    return flags


def _refuse_uncovered(case: Case, mesh: BaseMesh, uncovered: Flags) -> None:
    """Raise an InputError if any boundary side is left without a condition."""
    if not uncovered.any():
        return
    sides = Sides.flagged(mesh, uncovered)
    names = [f'"{name}"' for name, flags in mesh.side_groups.items() if (flags & uncovered).any()]
    within = f" on {', '.join(names)}" if names else ""
    raise InputError(
        f"{case.origin}: boundary: no condition{within}: {counted(len(sides), 'edge')}, the first "
        f"at {position(sides.midpoints())}. Add one, or a [boundary.default] for all the rest"
    )
