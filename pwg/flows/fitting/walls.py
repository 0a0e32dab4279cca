"""Decides which boundary sides no flow crosses, and on which of those it does not slip either."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.flows.grid import BoundaryKind as Kind
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curves import stretches
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.periodicity import partners, translation
from pwg.mesh.geometry.sides import Sides
from pwg.model.geometry import Periodic

WALL_KINDS = Kind.NO_SLIP, Kind.SLIP, Kind.WALL_FUNCTION, Kind.MOVING_WALL
ROUNDING = 1e-5
"""A speed below this fraction of the typical one counts as 0. Files often have few digits."""
_MAX_ALLOWANCE = 0.2
"""However coarse the data, no wall is crossed at more than this fraction of the typical speed."""
_MAX_CROSSING_WITH_SLIP = 0.01
"""The most mean crossing, over the typical speed, of a guessed wall with slip. Empirical."""
_MAX_NOISE = 0.1
"""The most noise on a wall, as a fraction of the typical speed. Empirical."""
_MAX_TREND, _MAX_SLIP_TREND = 0.6, 0.9
"""The largest mean of noise across a wall, and along it, over its root mean square. Empirical."""
_NOISE_LIMIT = 5
"""Noise is taken to stay within this many standard deviations."""
_DOUBT_FACTOR = 2
"""An open side is doubtful if it misses the tests for a wall by less than this. Empirical."""


@dataclass(frozen=True, eq=False)
class FlowDomain:
    """The cells that a flow fills, and what the user says of their boundary.

    The properties are arrays over the boundary `sides`.
    """

    mesh: BaseMesh
    named_walls: Flags | None = None
    """The sides, [cell, 4], that `walls` lists, if the case has that key."""
    slip_walls: Flags | None = None
    """The sides, [cell, 4], that `slip_walls` lists, if the case has that key."""
    _: KW_ONLY
    periodic: tuple[Periodic, ...] = ()
    """The pairs of side groups through which the same flow passes."""

    def on(self, cut: Subdivision) -> "FlowDomain":
        """Return the domain on a mesh that was cut from its own."""
        named = self.named_walls, self.slip_walls
        return FlowDomain(
            cut.mesh,
            *(None if each is None else cut.inherit(each, False) for each in named),
            periodic=self.periodic,
        )

    def within(self, cells: Flags) -> "FlowDomain":
        """Return the part on some cells. With named walls, its new border is a wall too."""
        if cells.all():
            return self
        walls = None if self.named_walls is None else self.named_walls | (self.mesh.across >= 0)
        flags = (None if each is None else each[cells] for each in (walls, self.slip_walls))
        return FlowDomain(part_of(self.mesh, cells), *flags, periodic=self.periodic)

    @cached_property
    def is_outer(self) -> Flags:
        """The boundary sides, as flags [cell, 4]."""
        return self.mesh.is_outer

    @cached_property
    def copies(self) -> Integers:
        """The index of each side's periodic copy, or -1."""
        copies = np.full(len(self.sides), -1)
        for pair in self.periodic:
            here, there = (
                np.flatnonzero(self.mesh.side_groups[name][self.is_outer])
                for name in (pair.name, pair.other)
            )
            if len(here) and len(there):
                shift = translation(self.sides[here], self.sides[there])[:, None]
                found = partners(self.sides[here], self.sides[there], shift)
                here, there = here[found >= 0], there[found[found >= 0]]
                copies[here], copies[there] = there, here
        return copies

    @cached_property
    def sides(self) -> Sides:
        return Sides.flagged(self.mesh, self.is_outer)

    @cached_property
    def on_axis(self) -> Flags:
        return sides_on_axis(self.mesh)[self.is_outer]

    @cached_property
    def stretch(self) -> Integers:
        """A label for each side's stretch of boundary: from corner to corner, within one group."""
        members = [flags[self.is_outer] for flags in self.mesh.side_groups.values()]
        kinds = np.unique(np.array([self.on_axis, *members]), axis=1, return_inverse=True)[1]
        return stretches(self.sides, kinds.ravel())

    def summed(self, values: Floats | Flags) -> Floats:
        """Return the sum of `values` over each side's stretch."""
        return np.bincount(self.stretch, values).astype(float)[self.stretch]

    def largest(self, values: Floats) -> Floats:
        """Return the largest of the non-negative `values` on each side's stretch."""
        largest = np.zeros(len(values))
        np.maximum.at(largest, self.stretch, values)
        return largest[self.stretch]

    def mostly(self, flags: Flags | Floats) -> Flags:
        """Return whether `flags` hold on more than half the length of each side's stretch."""
        return 2 * self.summed(flags * self.sides.length) > self.summed(self.sides.length)

    @cached_property
    def bends(self) -> Floats:
        """The sine of the largest angle at which two sides of each side's stretch meet."""
        sides = self.sides
        at_start, at_end = sides.normals(np.array([[0.0], [1.0]])).swapaxes(0, 1)
        starting_at = np.zeros(len(self.mesh.vertices), int)
        starting_at[sides.vertex(0)] = np.arange(len(sides))
        following = starting_at[sides.vertex(1)]
        sines = np.abs(cross(at_end, at_start[:, following]))
        return self.largest(sines * (self.stretch[following] == self.stretch))


def part_of(mesh: BaseMesh, cells: Flags) -> BaseMesh:
    """Return the mesh of some cells, with their side groups."""
    if cells.all():
        return mesh
    used, corners = np.unique(mesh.cells[cells], return_inverse=True)
    joined = mesh.joined
    if joined is not None:
        _, first, same = np.unique(joined[used], return_index=True, return_inverse=True)
        joined = first[same]
    return replace(
        mesh.bare(cells),
        vertices=mesh.vertices[used],
        cells=corners.reshape(-1, 4),
        side_groups={name: flags[cells] for name, flags in mesh.side_groups.items()},
        axisymmetry=mesh.axisymmetry,
        joined=joined,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryFlow:
    """What the data say of the velocity on the boundary. Arrays are [point, side] or [side]."""

    stated: Integers
    """The kind that the file gives each side."""
    areas: Floats
    """The quadrature weight of each point."""
    crossing: Floats
    """The outward velocity at each point."""
    slip: Floats
    """The velocity along the side at each point."""
    bias: Floats
    """How far interpolation may have put `crossing` off, at each point."""
    noise: Floats
    """The standard deviation of the noise at each point."""
    spacings: Floats
    """The number of the data's spacings that each side spans."""
    first_cell: Floats
    """The data's spacing across each side."""
    inner_speed: Floats
    """The speed a little way in from each side."""
    slip_limits: tuple[float, float]
    """The ratios of slip to `inner_speed` below which a wall has none, and above which it has."""
    is_at_rest: Flags
    """Whether the file itself puts the velocity at 0 on each side."""
    typical_speed: float
    may_slip: Flags | bool = False
    """Whether a side is at rest only because of a mask, and the flow hardly slows towards it."""

    @property
    def rates(self) -> Floats:
        """The flow rate out through each side."""
        return (self.crossing * self.areas).sum(axis=0)

    def mean(self, values: Floats) -> Floats:
        """Return the mean of values [point, side] over each side, or 0 on the axis."""
        return (values * self.areas).sum(axis=0) / self.areas.sum(axis=0).clip(1e-300)


@dataclass(frozen=True, eq=False)
class Walls:
    """The kind of each boundary side of a flow, and the grounds for it. Arrays are [side]."""

    kinds: Integers
    is_guessed: Flags
    """Whether neither the file nor the user says if the flow may cross the side."""
    may_be_wall: Flags
    """Whether the side was taken to be open, though the data hardly tell it from a wall."""
    may_be_at_rest: Flags
    """Whether the side was taken for a wall with slip, though the flow slows much towards it."""
    may_slip: Flags
    """Whether the side was taken to be at rest, though the flow hardly slows towards it."""
    leaks: Floats
    """The data's net flow through the stretch's walls, less their noise, over the throughflow."""
    first_cell: Floats
    """The data's spacing across the side."""

    @property
    def is_wall(self) -> Flags:
        return np.isin(self.kinds, WALL_KINDS)

    @property
    def has_no_slip(self) -> Flags:
        return np.asarray(self.kinds == Kind.NO_SLIP)


def find_walls(domain: FlowDomain, flow: BoundaryFlow) -> Walls:
    """Classify the boundary sides: as the user says, or else as the file says, or by a guess."""
    stated, is_outer = np.where(domain.copies < 0, flow.stated, Kind.CYCLIC), domain.is_outer
    is_guessed = (stated == Kind.UNKNOWN) & ~domain.on_axis & (domain.named_walls is None)
    is_sealed = np.abs(flow.crossing).max(axis=0) <= ROUNDING * flow.typical_speed
    excess = _crossing_over_uncertainty(domain, flow)
    lower, upper = flow.slip_limits
    # A flow that slips along a side may as well be an open stream, so little must cross it at all.
    slips = ~flow.is_at_rest & (_slip_ratio(domain, flow, is_guessed) >= lower)
    seems_wall = (excess <= 1) & ~(slips & (_mean_crossing(domain, flow) > _MAX_CROSSING_WITH_SLIP))
    is_noisy_wall = is_guessed & _is_noise_alone(domain, flow, is_sealed)
    is_wall = np.where(
        is_guessed, is_sealed | seems_wall | is_noisy_wall, np.isin(stated, WALL_KINDS)
    )
    if domain.named_walls is not None:
        is_wall = domain.named_walls[is_outer]
    if domain.slip_walls is not None:
        is_guessed &= ~domain.slip_walls[is_outer]
        is_wall = is_wall | domain.slip_walls[is_outer]
    is_wall = is_wall | domain.on_axis

    ratio = _slip_ratio(domain, flow, is_wall) * ~is_noisy_wall
    with_slip = np.where(flow.is_at_rest, Kind.WALL_FUNCTION, Kind.SLIP)
    kinds = np.where(ratio < lower, Kind.NO_SLIP, with_slip)
    is_slip_known = np.isin(stated, WALL_KINDS)
    kinds = np.where(is_slip_known, stated, kinds)
    if domain.slip_walls is not None:
        kinds = np.where(domain.slip_walls[is_outer], Kind.SLIP, Kind.NO_SLIP)
        is_slip_known = is_wall
    is_slip_known = is_slip_known | domain.on_axis
    kinds = np.where(domain.on_axis, Kind.SLIP, kinds)
    rates = flow.rates
    # A closed cavity has no throughflow, so a small part of its circulation stands in.
    throughflow = max(np.abs(rates).sum() / 2, 0.02 * flow.typical_speed * flow.areas.sum())
    noise = (flow.noise * flow.areas).sum(axis=0) / np.sqrt(np.maximum(flow.spacings, 1))
    net = np.abs(domain.summed(rates * is_wall)) - _NOISE_LIMIT * np.sqrt(domain.summed(noise**2))
    return Walls(
        kinds=np.where(is_wall, kinds, np.where(stated == Kind.CYCLIC, stated, Kind.OPEN)),
        is_guessed=is_guessed,
        may_be_wall=is_guessed & ~is_wall & (excess <= _DOUBT_FACTOR),
        may_be_at_rest=is_wall & ~is_slip_known & (lower <= ratio) & (ratio < upper),
        may_slip=flow.may_slip & (kinds == Kind.NO_SLIP) & ~is_slip_known,
        leaks=is_wall * ~is_noisy_wall * net.clip(0) / (throughflow or 1),
        first_cell=flow.first_cell,
    )


def _crossing_over_uncertainty(domain: FlowDomain, flow: BoundaryFlow) -> Floats:
    """Return how far the flow across each side's stretch exceeds what the data leave open.

    The result is at most 1 on a wall. The crossing is tested at each point, and as a mean over
    each side, in which noise cancels and a weak flow shows.
    """
    # A flow along a true curve crosses the chords that stand for it.
    bias = flow.bias + domain.bends * np.abs(flow.slip)
    floor = ROUNDING * flow.typical_speed + np.finfo(float).tiny
    bias = np.minimum(bias, _MAX_ALLOWANCE * flow.typical_speed) + floor
    at_points = (np.abs(flow.crossing) / (bias + _NOISE_LIMIT * flow.noise)).max(axis=0)
    noise = flow.mean(flow.noise) / np.sqrt(np.maximum(flow.spacings, 1))
    scores = flow.mean(flow.crossing) / (flow.mean(bias) + noise + floor)
    independent = np.minimum(flow.spacings, 1) + np.finfo(float).tiny
    count = domain.summed(independent)
    root_mean_square = np.sqrt(domain.summed(independent * scores**2) / count)
    # The limit is a chi-squared test at about four standard deviations.
    return np.maximum(domain.largest(at_points), root_mean_square / (1 + 3 / np.sqrt(count)))


def _is_noise_alone(domain: FlowDomain, flow: BoundaryFlow, is_sealed: Flags) -> Flags:
    """Return whether the velocity on each side's stretch is small, and random in its direction.

    That marks a wall at rest even under noise that is too smooth to be measured, as in PIV.
    """

    def mean(values: Floats) -> Floats:
        return domain.summed(domain.sides.length * values.mean(axis=0)) / domain.summed(
            domain.sides.length
        )

    across, along = (np.sqrt(mean(each**2)) for each in (flow.crossing, flow.slip))
    is_small = np.maximum(across, along) < _MAX_NOISE * flow.typical_speed
    has_no_trend = (np.abs(mean(flow.crossing)) < _MAX_TREND * across) & (
        np.abs(mean(flow.slip)) < _MAX_SLIP_TREND * along
    )
    return is_small & has_no_trend & (along > across / 3) & ~domain.mostly(is_sealed)


def _mean_crossing(domain: FlowDomain, flow: BoundaryFlow) -> Floats:
    """Return the mean speed across each side's stretch, as a fraction of the typical speed."""
    crossing = flow.mean((np.abs(flow.crossing) - domain.bends * np.abs(flow.slip)).clip(0))
    lengths = domain.sides.length
    return domain.summed(lengths * crossing) / domain.summed(lengths) / (flow.typical_speed or 1)


def _slip_ratio(domain: FlowDomain, flow: BoundaryFlow, is_wall: Flags) -> Floats:
    """Return the speed on the walls of each side's stretch, over the speed a little way in."""
    noise = flow.mean(flow.noise) / np.sqrt(np.maximum(flow.spacings, 1))
    slip = (np.abs(flow.mean(flow.slip)) - 2 * noise).clip(0)
    lengths = is_wall * domain.sides.length
    ratio = domain.summed(lengths * slip) / domain.summed(lengths * flow.inner_speed).clip(1e-300)
    return ratio * (np.abs(flow.slip).max(axis=0) > ROUNDING * flow.typical_speed)
