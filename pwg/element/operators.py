"""The weak operators on a batch of cells.

Each acts on the values of some functions, [function, point, cell]. The estimator passes the
solution. Assembly passes the trace basis, or None for the cell basis.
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


@dataclass(frozen=True, eq=False)
class Borders:
    """What is special about some sides of a batch. Arrays are [side, cell]."""

    is_advective: Flags
    """Whether the cell beyond has the advective form."""
    interface: Integers
    """An index into `resistances`, or -1."""
    resistances: Sequence[Field]
    scales: Floats
    """The cell's u at equilibrium, over the trace."""


class Operators:
    """Cells of one region, with that region's coefficients at their quadrature points."""

    def __init__(
        self,
        maps: CellMaps,
        equation: Equation,
        stabilizer: Stabilizer,
        borders: Borders | None = None,
    ) -> None:
        self.borders = borders
        self.equation, self.stabilizer, self.degree = equation, stabilizer, stabilizer.degree
        rule = coefficient_rule(self.degree)
        self.interior = Interior(maps, self.degree, square(rule, rule))
        self.perimeter = Perimeter(maps, self.degree, rule)
        self._lower = cell_dimension(self.degree - 1)

        self.diffusion = sample_diffusion(equation.diffusion, self.interior)
        self.mean_diffusion = (self.interior.weights * self.diffusion).sum(0) / self.interior.area
        self.reaction = sample(equation.reaction, self.interior)
        self.tensor = sample_tensor(equation, self.interior)
        along_x, along_y = (sample(part, self.perimeter) for part in equation.velocity)
        self.normal_flow = along_x * self.perimeter.normals[0] + along_y * self.perimeter.normals[1]
        """b·n times the quadrature weight, [side, point, cell]. So are the two below."""
        self.sizes = self._measure()
        penalty = stabilizer.penalty(self.sizes, self.mean_diffusion)
        weights = self.perimeter.weights
        if maps.axisymmetry:
            # On the axis only the penalty is left to say what the trace is: that of u0.
            axisymmetric_weights = self.interior.area / self.interior.plane_weights.sum(axis=0)
            typical = axisymmetric_weights * self.perimeter.plane_weights
            on_axis = (weights <= 1e-9 * typical).all(axis=1, keepdims=True)  # r may be round-off
            weights = weights + on_axis * typical
        self.penalty = penalty[:, None] * weights
        self.omits_convective_flux: Flags = np.full((4, 1), equation.is_advective) | (
            borders.is_advective if borders else False
        )
        """[side, cell or 1]: where the trace's row lacks the convective flux."""
        self.upwind = np.maximum(self.normal_flow, 0) + self.penalty

    def gradient_from_cell(self, values: Floats | None) -> list[Floats]:
        """-(v0, div ψ), along x and along y, each as [test function, function, cell]."""
        interior, lower = self.interior, self.degree - 1
        parts = [self._against_slopes(lower, values, -self._weighted_metric[:, d]) for d in (0, 1)]
        if axisymmetry := interior.maps.axisymmetry:
            weights = axisymmetry.slope * interior.plane_weights
            parts[axisymmetry.radial] -= (
                interior.series.products(lower, self.degree, weights)
                if values is None
                else interior.series.moments(lower, values * weights).swapaxes(0, 1)
            )
        return parts

    def gradient_from_side(self, side: int, values: Floats) -> Floats:
        """<vb, ψ·n>, as [test function, 2, function, cell]."""
        weighted = self.perimeter.normals[:, side, None] * values
        return np.moveaxis(self.perimeter.side_moments(side, self.degree - 1, weighted), 2, 0)

    def stiffness(self, moments: Floats) -> Floats:
        """(ε ∇w u, ∇w v), from the weak gradients' moments [function, 2, test function, cell]."""
        interior, lower = self.interior, self.degree - 1
        if isinstance(self.diffusion, float) and not self.tensor:
            mass = interior.series.products(lower, lower, interior.weights / self.diffusion)
            return inverse_form(mass, moments)
        flux = self.diffusive_flux(interior.project(moments.swapaxes(0, 2))).swapaxes(0, 2)
        tests, fluxes = (each.reshape(len(each), -1, each.shape[-1]) for each in (moments, flux))
        return contract(tests, fluxes, is_symmetric=True)

    def diffusive_flux(self, gradient: Floats) -> Floats:
        """The projection of ε times a weak gradient; both are [coefficient, 2, ..., cell]."""
        if not self.tensor:
            return self._times(self.diffusion, gradient)
        xx, xy, yy = self.tensor
        mixed = self._times(xy, gradient)
        return (
            np.stack([self._times(xx, gradient[:, 0]), self._times(yy, gradient[:, 1])], 1)
            + mixed[:, ::-1]
        )

    def _times(self, factor: Floats | float, polynomials: Floats) -> Floats:
        if isinstance(factor, float):
            return factor * polynomials
        lower = self.degree - 1
        mass = self.interior.series.products(lower, lower, self.interior.weights * factor)
        columns = polynomials.reshape(self._lower, -1, polynomials.shape[-1])
        return self.interior.project(multiply(mass, columns)).reshape(polynomials.shape)

    def convection_from_cell(self, values: Floats | None) -> Floats:
        """-(b v0, ∇φ), as [test function, function, cell]."""
        along_x, along_y = (sample(part, self.interior) for part in self.equation.velocity)
        drift = along_x * self._weighted_metric[:, 0] + along_y * self._weighted_metric[:, 1]
        return self._against_slopes(self.degree, values, -drift)

    @cached_property
    def _weighted_metric(self) -> Floats:
        return self.interior.metric * self.interior.weights

    def _against_slopes(self, test_degree: int, values: Floats | None, weights: Floats) -> Floats:
        series = self.interior.series
        if not test_degree:
            count = cell_dimension(self.degree) if values is None else len(values)
            return np.zeros((1, count, weights.shape[-1]))
        if values is None:
            return series.slope_products(test_degree, self.degree, weights)
        # The basis's derivatives lie in the basis.
        moments = series.moments(test_degree - 1, weights[:, None] * values).swapaxes(1, 2)
        derivatives = np.hstack(tuple(cell_derivatives(test_degree)))
        return transform(derivatives, moments.reshape(-1, *moments.shape[2:]))

    def _measure(self) -> CellSizes:
        corners = self.interior.maps.points(CORNERS)
        chords = corners[:, [1, 2, 3, 2, 3, 3]] - corners[:, [0, 0, 0, 1, 1, 2]]
        perimeter, normals = self.perimeter, self.perimeter.normals
        lengths = perimeter.plane_weights.sum(axis=1)
        widths = self.interior.plane_weights.sum(axis=0) / lengths
        weights = (
            perimeter.weights + np.finfo(float).tiny
            if self.interior.maps.axisymmetry
            else perimeter.weights
        )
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
