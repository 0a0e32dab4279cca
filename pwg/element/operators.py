"""The weak operators on a batch of cells.

Each acts on the values of some functions, [function, point, cell]. Assembly passes the basis,
and the estimator passes the solution.
"""

from functools import cached_property

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import contract, multiply, transform
from pwg.element.legendre import cell_derivatives, cell_dimension
from pwg.element.quadrature import Interior, Perimeter
from pwg.element.rules import coefficient_rule, square
from pwg.errors import InputError
from pwg.mesh.maps import CORNERS, CellMaps
from pwg.model.equation import Equation, Field
from pwg.model.stabilizers import CellSizes, Stabilizer


class Operators:
    """Cells of one region, with that region's coefficients at their quadrature points."""

    def __init__(self, maps: CellMaps, equation: Equation, stabilizer: Stabilizer) -> None:
        self.equation, self.stabilizer, self.degree = equation, stabilizer, stabilizer.degree
        rule = coefficient_rule(self.degree)
        self.interior = Interior(maps, self.degree, square(rule, rule))
        self.perimeter = Perimeter(maps, self.degree, rule)
        self._lower = cell_dimension(self.degree - 1)

        self.diffusion = sample_diffusion(equation.diffusion, self.interior)
        self.mean_diffusion = (self.interior.weights * self.diffusion).sum(0) / self.interior.area
        self.reaction = sample(equation.reaction, self.interior)
        along_x, along_y = (sample(part, self.perimeter) for part in equation.velocity)
        self.normal_flow = along_x * self.perimeter.normals[0] + along_y * self.perimeter.normals[1]
        """b·n times the quadrature weight, [side, point, cell]. So are the two below."""
        self.sizes = self._measure()
        penalty = stabilizer.penalty(self.sizes, self.mean_diffusion)
        self.penalty = penalty[:, None] * self.perimeter.weights
        self.upwind = np.maximum(self.normal_flow, 0) + self.penalty

    def gradient_from_cell(self, values: Floats) -> Floats:
        """-(v0, div ψ), as [test function, 2, function, cell]."""
        derivatives = -cell_derivatives(self.degree - 1)
        return np.stack(
            [
                self._against_slopes(derivatives, values, self._weighted_metric[:, direction])
                for direction in range(2)
            ],
            axis=1,
        )

    def gradient_from_side(self, side: int, values: Floats) -> Floats:
        """<vb, ψ·n>, as [test function, 2, function, cell]."""
        tests = self.perimeter.basis[: self._lower, side]
        return np.stack([contract(tests, values, n) for n in self.perimeter.normals[:, side]], 1)

    def diffusive_flux(self, gradient: Floats) -> Floats:
        """The projection of ε times a weak gradient; both are [coefficient, ..., cell]."""
        if isinstance(self.diffusion, float):
            return self.diffusion * gradient
        basis = self.interior.basis[: self._lower]
        mass = contract(basis, basis, self.interior.weights * self.diffusion)
        columns = gradient.reshape(self._lower, -1, gradient.shape[-1])
        return self.interior.project(multiply(mass, columns)).reshape(gradient.shape)

    def convection_from_cell(self, values: Floats) -> Floats:
        """-(b v0, ∇φ), as [test function, function, cell]."""
        along_x, along_y = (sample(part, self.interior) for part in self.equation.velocity)
        drift = along_x * self._weighted_metric[:, 0] + along_y * self._weighted_metric[:, 1]
        return self._against_slopes(-cell_derivatives(self.degree), values, drift)

    @cached_property
    def _weighted_metric(self) -> Floats:
        return self.interior.metric * self.interior.weights

    def _against_slopes(self, derivatives: Floats, values: Floats, weights: Floats) -> Floats:
        # The basis's derivatives lie in the basis, so only its values are ever tabulated.
        basis = self.interior.basis[: derivatives.shape[2]]
        moments = np.concatenate([contract(basis, values, weight) for weight in weights])
        return transform(np.hstack(tuple(derivatives)), moments)

    def _measure(self) -> CellSizes:
        corners = self.interior.maps.points(CORNERS)
        chords = corners[:, [1, 2, 3, 2, 3, 3]] - corners[:, [0, 0, 0, 1, 1, 2]]
        lengths = self.perimeter.weights.sum(axis=1)
        widths = self.interior.area / lengths
        speeds = (np.abs(self.normal_flow) / self.perimeter.weights).max(axis=1)
        diameter = np.sqrt((chords**2).sum(axis=0).max(axis=0))
        return CellSizes(diameter, lengths, widths, (speeds / widths).max(axis=0))


def sample(field: Field, where: Interior | Perimeter) -> Floats | float:
    """A field at the quadrature points, which are not even computed if it is constant."""
    return field(*where.points) if field.constant is None else float(field.constant)


def sample_diffusion(field: Field, where: Interior) -> Floats | float:
    """A finer mesh may find a dip that the checks on the base mesh missed."""
    values = sample(field, where)
    if np.min(values) <= 0:
        x, y = where.points.reshape(2, -1)[:, np.argmin(values)]
        raise InputError(
            f"{field.label} must be positive, but is {np.min(values):g} at x = {x:g}, y = {y:g}"
        )
    return values
