"""The weak gradient, the weak divergence and the diffusion term on a batch of cells.

Each operator acts on the values of some functions v, [function, point, cell]. The estimator passes
the solution. Assembly passes the trace basis, or None for the cell basis. ψ is a vector test
function of degree k - 1, and φ a scalar one of degree k. A function v has the part v0 in the cell
and the trace vb on its sides. ∇w is the weak gradient, ε the diffusion and b the velocity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.batched import contract, inverse_form, multiply, transform
from pwg.element.legendre import cell_derivatives, cell_dimension
from pwg.element.quadrature import Interior, Perimeter
from pwg.element.rules import coefficient_rule, square
from pwg.element.sampling import sample, sample_diffusion, sample_tensor
from pwg.mesh.geometry.maps import CORNERS, CellMaps
from pwg.model.equation import Equation
from pwg.model.field import Field
from pwg.model.stabilizers import CellSizes, Stabilizer

_ON_AXIS = 1e-9
"""A side is on the axis if its radius, which may be round-off, is below this times its cell's."""


@dataclass(frozen=True, eq=False)
class Borders:
    """The conditions on those sides of a batch that lie between regions, as [side, cell]."""

    is_advective: Flags
    """Whether the neighbouring cell has the advective form."""
    interface: Integers
    """The number of the side's interface, which is an index into `resistances`, or -1."""
    resistances: Sequence[Field]
    scales: Floats
    """The ratio of the cell's side value to the trace when no flux crosses the side."""


class Operators:
    """The weak operators on cells of one region, with its coefficients at the quadrature points."""

    def __init__(
        self,
        maps: CellMaps,
        equation: Equation,
        stabilizer: Stabilizer,
        borders: Borders | None = None,
    ) -> None:
        self.borders = borders
        self.equation, self.stabilizer = equation, stabilizer
        self.degree = stabilizer.degree
        rule = coefficient_rule(self.degree)
        self.interior = Interior(maps, self.degree, square(rule, rule))
        self.perimeter = Perimeter(maps, self.degree, rule)
        self._gradient_dimension = cell_dimension(self.degree - 1)

        self.diffusion = sample_diffusion(equation.diffusion, self.interior)
        """ε at the quadrature points, or a float if it is constant.

        For a diffusion tensor, it is the least eigenvalue.
        """
        self.mean_diffusion = (self.interior.weights * self.diffusion).sum(0) / self.interior.area
        self.reaction = sample(equation.reaction, self.interior)
        self.tensor = sample_tensor(equation, self.interior)
        """The entries xx, xy and yy of a diffusion tensor. It is empty if ε is a scalar."""
        along_x, along_y = (sample(part, self.perimeter) for part in equation.velocity)
        self.normal_flow = along_x * self.perimeter.normals[0] + along_y * self.perimeter.normals[1]
        """b·n times the quadrature weight, [side, point, cell]."""
        self.sizes = self._cell_sizes()
        penalty = stabilizer.penalty(self.sizes, self.mean_diffusion)
        weights = self.perimeter.weights
        if maps.axisymmetry:
            # On the axis all weights are 0. A penalty with the cell's mean weight sets ub = u0.
            mean_axisymmetric_weight = self.interior.area / self.interior.plane_weights.sum(axis=0)
            typical = mean_axisymmetric_weight * self.perimeter.plane_weights
            on_axis = (weights <= _ON_AXIS * typical).all(axis=1, keepdims=True)
            weights = weights + on_axis * typical
        self.penalty = penalty[:, None] * weights
        """The stabilizer's penalty p times the quadrature weight, [side, point, cell]."""
        self.omits_convective_flux: Flags = np.full((4, 1), equation.is_advective) | (
            borders.is_advective if borders else False
        )
        """Whether the equation of the trace leaves out b·n ub, [side, cell or 1]."""
        self.upwind = np.maximum(self.normal_flow, 0) + self.penalty
        """max(b·n, 0) + p times the quadrature weight, [side, point, cell]."""

    def gradient_from_cell(self, values: Floats | None) -> list[Floats]:
        """Return the cell term of the weak gradient, -(v0, div ψ).

        The result has an x and a y component, each [test function, function, cell].
        """
        interior, lower = self.interior, self.degree - 1
        parts = [
            self._derivative_moments(lower, values, -self._weighted_metric[:, d]) for d in (0, 1)
        ]
        if axisymmetry := interior.maps.axisymmetry:
            weights = axisymmetry.slope * interior.plane_weights
            parts[axisymmetry.radial] -= (
                interior.series.products(lower, self.degree, weights)
                if values is None
                else interior.series.moments(lower, values * weights).swapaxes(0, 1)
            )
        return parts

    def gradient_from_side(self, side: int, values: Floats) -> Floats:
        """Return one side's term of the weak gradient, <vb, ψ·n>.

        The axes are [test function, 2, function, cell].
        """
        weighted = self.perimeter.normals[:, side, None] * values
        return np.moveaxis(self.perimeter.side_moments(side, self.degree - 1, weighted), 2, 0)

    def stiffness(self, moments: Floats) -> Floats:
        """Return the diffusion term (ε ∇w u, ∇w v), as [function, function, cell].

        `moments` are those of the weak gradients, [function, 2, test function, cell].
        """
        interior, lower = self.interior, self.degree - 1
        if isinstance(self.diffusion, float) and not self.tensor:
            mass = interior.series.products(lower, lower, interior.weights / self.diffusion)
            return inverse_form(mass, moments)
        flux = self.diffusive_flux(interior.project(moments.swapaxes(0, 2))).swapaxes(0, 2)
        tests, fluxes = (each.reshape(len(each), -1, each.shape[-1]) for each in (moments, flux))
        return contract(tests, fluxes, is_symmetric=True)

    def diffusive_flux(self, gradient: Floats) -> Floats:
        """Return the L2 projection of ε times a weak gradient, both [coefficient, 2, ..., cell]."""
        if not self.tensor:
            return self._projected_product(self.diffusion, gradient)
        xx, xy, yy = self.tensor
        mixed = self._projected_product(xy, gradient)
        along_x = self._projected_product(xx, gradient[:, 0])
        along_y = self._projected_product(yy, gradient[:, 1])
        return np.stack([along_x, along_y], 1) + mixed[:, ::-1]

    def _projected_product(self, factor: Floats | float, polynomials: Floats) -> Floats:
        """Return the L2 projection of a coefficient times polynomials of degree k - 1."""
        if isinstance(factor, float):
            return factor * polynomials
        lower = self.degree - 1
        mass = self.interior.series.products(lower, lower, self.interior.weights * factor)
        columns = polynomials.reshape(self._gradient_dimension, -1, polynomials.shape[-1])
        return self.interior.project(multiply(mass, columns)).reshape(polynomials.shape)

    def convection_from_cell(self, values: Floats | None) -> Floats:
        """Return the cell term of the weak divergence, -(b v0, ∇φ).

        The axes are [test function, function, cell].
        """
        along_x, along_y = (sample(part, self.interior) for part in self.equation.velocity)
        reference_velocity = (
            along_x * self._weighted_metric[:, 0] + along_y * self._weighted_metric[:, 1]
        )
        return self._derivative_moments(self.degree, values, -reference_velocity)

    @cached_property
    def _weighted_metric(self) -> Floats:
        return self.interior.metric * self.interior.weights

    def _derivative_moments(
        self, test_degree: int, values: Floats | None, weights: Floats
    ) -> Floats:
        """Return Σ (w·∇φ) v over the points, as [test function, function, cell].

        `weights` is the vector w, [2, point, cell], and ∇ is taken in the basis coordinates.
        """
        series = self.interior.series
        if not test_degree:
            count = cell_dimension(self.degree) if values is None else len(values)
            return np.zeros((1, count, weights.shape[-1]))
        if values is None:
            return series.derivative_products(test_degree, self.degree, weights)
        # The derivatives are combinations of the basis of one degree less, so its moments suffice.
        moments = series.moments(test_degree - 1, weights[:, None] * values).swapaxes(1, 2)
        derivatives = np.hstack(tuple(cell_derivatives(test_degree)))
        return transform(derivatives, moments.reshape(-1, *moments.shape[2:]))

    def _cell_sizes(self) -> CellSizes:
        """Return the lengths, crossing rates and anisotropy that the stabilizer needs."""
        corners = self.interior.maps.points(CORNERS)
        # These join all six pairs of corners. The longest is the diameter.
        chords = corners[:, [1, 2, 3, 2, 3, 3]] - corners[:, [0, 0, 0, 1, 1, 2]]
        perimeter, normals = self.perimeter, self.perimeter.normals
        lengths = perimeter.plane_weights.sum(axis=1)
        widths = self.interior.plane_weights.sum(axis=0) / lengths
        weights = perimeter.weights
        if self.interior.maps.axisymmetry:
            weights = weights + np.finfo(float).tiny  # They are 0 on the axis.
        speeds = (np.abs(self.normal_flow) / weights).max(axis=1)
        diameter = np.sqrt((chords**2).sum(axis=0).max(axis=0))
        sizes = CellSizes(diameter, lengths, widths, (speeds / widths).max(axis=0))
        if not self.tensor:
            return sizes
        xx, xy, yy = (
            np.sum(self.interior.weights * entry, 0) / self.interior.area for entry in self.tensor
        )
        along_x, along_y = normals / weights
        across = (xx * along_x**2 + 2 * xy * along_x * along_y + yy * along_y**2).mean(axis=1)
        return replace(sizes, anisotropy=np.maximum(across / self.mean_diffusion, 1))
