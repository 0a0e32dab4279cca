"""Reconstructs fields that have one value on each cell, as finite volume programs save them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.flows.fitting.bernstein import CellField, nodes_of, through_nodes
from pwg.flows.fitting.cell_interpolants import CellInterpolant
from pwg.flows.fitting.interpolant import cell_batches
from pwg.flows.fitting.recovery import Adjacency, Quadratics, adjacency, fit_quadratics, noise_model
from pwg.flows.fitting.stream_function import fit_to_faces
from pwg.flows.fitting.velocity import FittedVelocity, obeying_walls, relative_change
from pwg.flows.fitting.walls import ROUNDING, BoundaryFlow, FlowDomain, find_walls
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides

_SLIP_LIMITS = 0.6, 0.7
"""The limits of `BoundaryFlow.slip_limits`, for the speed in the first cell. Empirical.

Extrapolated to the wall, that speed falls to 0 in a laminar flow, and to about 0.8 of itself in a
logarithmic layer.
"""
_EXTRAPOLATED_NOISE = 1.5
"""The factor by which extrapolation from the cells to the boundary amplifies noise."""
_MIN_EQUAL_NEIGHBOURS = 0.5
"""Values are piecewise constant if this fraction of neighbours are equal, as in materials."""


@dataclass(frozen=True, eq=False)
class CellValues:
    """Values on the cells of a file, each of which consists of one or more base cells."""

    mesh: BaseMesh
    owner: Integers
    """The file's cell that holds each base cell, numbered from 0 without gaps."""
    values: Floats
    """The values, [component, file cell]."""

    @cached_property
    def volumes(self) -> Floats:
        """The measure of each base cell."""
        return self._areas * self.mesh.axisymmetric_weights(self.mesh.maps.centres)

    @cached_property
    def _areas(self) -> Floats:
        return 4 * cross(*self.mesh.maps.tangents(np.zeros((2, 1))))[0]

    @cached_property
    def centres(self) -> Floats:
        """The centre of each of the file's cells, [2, file cell]."""
        moments = [np.bincount(self.owner, self._areas * each) for each in self.mesh.maps.centres]
        return np.array(moments) / np.bincount(self.owner, self._areas)

    def neighbours(self, sides: Sides | None = None) -> Adjacency:
        """Link the file's cells that share a vertex, and as further nodes some boundary sides."""
        count = self.values.shape[1]
        vertices, members = self.mesh.cells.ravel(), np.repeat(self.owner, 4)
        if sides is not None:
            vertices = np.concatenate([vertices, sides.vertex(0), sides.vertex(1)])
            members = np.append(members, np.tile(count + np.arange(len(sides)), 2))
        return adjacency(count + len(sides or ()), vertices, members)

    @cached_property
    def local_fits(self) -> tuple[Quadratics, Floats]:
        """A quadratic about each file cell, from the cells alone, and their `noise_model`."""
        neighbours = self.neighbours()
        quadratics, residuals = fit_quadratics(self.centres, self.values, neighbours)
        return quadratics, noise_model(self.values, residuals, neighbours)

    def quadratics(self, sides: Sides, on_sides: Floats) -> Quadratics:
        """Return the quadratics of `local_fits`, fitted also to values [component, side]."""
        count, neighbours = self.values.shape[1], self.neighbours(sides)
        near = np.flatnonzero((neighbours @ (np.arange(count + len(sides)) >= count))[:count])
        terms = self.local_fits[0].terms.copy()
        if len(near):
            nodes = np.hstack([self.centres, sides.midpoints()])
            values = np.hstack([self.values, on_sides])
            terms[..., near] = fit_quadratics(nodes, values, neighbours, near)[0].terms
        return Quadratics(self.centres, terms)

    def evaluated(self, quadratics: Quadratics, reference: Floats, degree: int = 2) -> Floats:
        """Return the quadratics at reference points of each base cell, [component, point, cell]."""
        parts = [
            quadratics.at(self.owner[None, cells], self.mesh.maps[cells].points(reference), degree)
            for cells in cell_batches(len(self.owner), reference.shape[1])
        ]
        return np.concatenate(parts, axis=-1)

    @property
    def is_piecewise_constant(self) -> bool:
        """Whether most cells have exactly the values of their neighbours."""
        own, other = np.repeat(self.owner, 4), self.owner[self.mesh.across.ravel() // 4]
        is_face = (self.mesh.across.ravel() >= 0) & (own != other)
        is_equal = (self.values[:, own[is_face]] == self.values[:, other[is_face]]).all(axis=0)
        return bool(is_equal.sum() >= _MIN_EQUAL_NEIGHBOURS * len(is_equal))


def reconstructed_field(data: CellValues) -> CellInterpolant:
    """Return a field that is linear in each cell, keeps its mean, and makes no new extremes.

    The slopes are limited as by Barth and Jespersen. Piecewise constant values stay as they are.
    """
    mesh, values = data.mesh, data.values
    if data.is_piecewise_constant:
        constants = values[:, None, None, data.owner]
        found = CellInterpolant(CellField(mesh, constants), values, [0 * constants] * 2)
        found.has_jumps = True
        lines = [np.unique(each) for each in mesh.vertices.T]
        found.grid_lines = (
            lines if len(lines[0]) * len(lines[1]) <= 4 * len(mesh.vertices) else None
        )
        return found
    neighbours, (quadratics, noise) = data.neighbours(), data.local_fits
    around, starts = values[:, neighbours.indices], neighbours.indptr[:-1]
    means = values[:, None, data.owner]
    below, above = (
        bound.reduceat(around, starts, axis=1)[:, None, data.owner] - means
        for bound in (np.minimum, np.maximum)
    )
    rises = data.evaluated(quadratics, nodes_of(2), degree=1) - means
    with np.errstate(all="ignore"):
        allowed = np.where(rises == 0, 1, np.where(rises > 0, above, below) / rises).min(axis=1)
    factors = np.ones_like(values)
    np.minimum.at(factors.T, data.owner, allowed.T)
    limited = means + factors[:, None, data.owner] * rises
    correction = data.evaluated(quadratics, nodes_of(2)) - limited
    errors = [through_nodes(correction), *noise[..., None, None, data.owner]]
    found = CellInterpolant(CellField(mesh, through_nodes(limited)), values, errors)
    found.is_given_by_file = False
    return found


def fit_cell_velocity(
    domain: FlowDomain, data: CellValues, on_sides: Floats, stated: Integers
) -> FittedVelocity:
    """Fit a stream function to the flow rates through the faces of the file's own cells.

    `on_sides` is the velocity that the file gives the boundary sides, [2, side], or NaN, and
    `stated` is the kind that it gives them.
    """
    is_given = np.isfinite(on_sides[0])
    flow = _boundary_flow(domain, data, on_sides, stated)
    walls = find_walls(domain, flow)
    # Behind a wall function the first cell does not join on smoothly to the wall's value.
    is_known = walls.has_no_slip | (is_given & ~flow.is_at_rest)
    known = np.where(walls.has_no_slip, 0, on_sides)[:, is_known]
    quadratics = data.quadratics(domain.sides[is_known], known)
    at_centres = data.evaluated(quadratics, np.zeros((2, 1)))[:, 0]
    rates, tilts = _face_rates(data, at_centres, quadratics.terms[1:3])
    rates[domain.is_outer] = flow.rates
    limits = np.abs(flow.rates) / 2  # Within these, the flow through a face keeps one direction.
    tilts[domain.is_outer] = tilts[domain.is_outer].clip(-limits, limits)
    # The largest outlet takes up any imbalance, and the file's other rates are kept.
    outflows = domain.summed(flow.rates)
    is_kept = ~walls.is_wall & is_given & (outflows < outflows.max()) & (domain.copies < 0)
    field = fit_to_faces(domain, rates, tilts, walls, is_kept)
    fitted = field.everywhere(nodes_of(2))
    bias = through_nodes(data.evaluated(quadratics, nodes_of(2)) - fitted)
    deviations = obeying_walls(bias, domain, walls, is_kept)[None].astype(np.float32)
    change = relative_change(fitted[:, 4], at_centres, data.volumes)
    return FittedVelocity(field, deviations, walls, change)


def _face_rates(data: CellValues, velocity: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Return the `rates` and `tilts` of `fit_to_faces`, from the velocity at the cells' centres.

    The velocity is interpolated linearly to each face. `gradients`, [2, component, file cell],
    correct for a face whose middle is off the line between the two centres.
    """
    mesh, (rates, tilts) = data.mesh, np.empty((2, *data.mesh.cells.shape))
    own, centres = np.arange(len(mesh.cells)), mesh.maps.centres
    for side in range(4):
        sides = Sides(mesh, own, np.full(len(own), side))
        other = np.where(mesh.across[:, side] < 0, own, mesh.across[:, side] // 4)
        middles, normals = sides.midpoints(), np.array([sides.chord[1], -sides.chord[0]])
        near, far = (np.abs(((middles - centres[:, at]) * normals).sum(0)) for at in (own, other))
        weight = near / (near + far)
        skew = middles - centres - weight * (centres[:, other] - centres)
        gradient = (gradients[..., data.owner] + gradients[..., data.owner[other]]) / 2
        on_faces = velocity + weight * (velocity[:, other] - velocity)
        on_faces += (gradient * skew[:, None]).sum(axis=0)
        normals *= mesh.axisymmetric_weights(middles)
        rates[:, side] = (on_faces * normals).sum(axis=0)
        tilts[:, side] = -np.einsum("dqc,dc,qc->c", gradient, sides.chord, normals) / 4
    return rates, tilts


def _boundary_flow(
    domain: FlowDomain, data: CellValues, on_sides: Floats, stated: Integers
) -> BoundaryFlow:
    """Take the boundary's velocity from the file, or else extrapolate it from the cells."""
    sides, owner = domain.sides, data.owner[domain.sides.cell]
    middles, normals = sides.midpoints(), np.array([sides.chord[1], -sides.chord[0]]) / sides.length
    speeds = np.hypot(*data.values)
    typical = float(np.sqrt(np.average(speeds[data.owner] ** 2, weights=data.volumes)))
    (quadratics, noise), in_cell = data.local_fits, data.values[:, owner]
    linear, quadratic = (quadratics.at(owner, middles, degree) for degree in (1, 2))
    is_given = np.isfinite(on_sides[0])
    is_at_rest: Flags = np.hypot(*on_sides) <= ROUNDING * typical
    velocity = np.where(is_given, on_sides, quadratic)
    steps = np.abs((np.array([linear - in_cell, quadratic - linear]) * normals).sum(axis=1))
    return BoundaryFlow(
        stated=stated,
        areas=(sides.length * domain.mesh.axisymmetric_weights(middles))[None],
        crossing=(velocity * normals).sum(axis=0)[None],
        slip=cross(normals, np.where(is_at_rest, quadratic, velocity))[None],
        bias=(~is_given * (steps[0] + 2 * steps[1]))[None],
        noise=(~is_given * _EXTRAPOLATED_NOISE * np.hypot(*(noise[0][:, owner] * normals)))[None],
        spacings=np.ones(len(sides)),
        first_cell=2 * np.abs(((middles - data.centres[:, owner]) * normals).sum(axis=0)),
        inner_speed=speeds[owner],
        slip_limits=_SLIP_LIMITS,
        is_at_rest=is_at_rest,
        typical_speed=typical,
    )
