"""Boundary conditions on the sides that carry them."""

import numpy as np

from pwg.arrays import Floats
from pwg.element import batched
from pwg.element.quadrature import FacetQuadrature
from pwg.model.conditions import Condition
from pwg.model.equation import Equation


def fixed_traces(facets: FacetQuadrature, condition: Condition) -> Floats:
    """The L2 projection of Dirichlet data, [trace function, cell]."""
    return facets.project(condition.data.at(facets.points))


class FluxLaw:
    """ε ∂u/∂n = supply - transfer u: a natural boundary condition at a wall's points."""

    def __init__(self, facets: FacetQuadrature, condition: Condition, equation: Equation) -> None:
        self.facets, flow = facets, equation.normal_velocity(facets.points, facets.normals)
        self._carried = 0.0 if equation.is_advective else flow
        self.supply = condition.supply(facets.points, flow)
        self.transfer = condition.transfer(facets.points, flow)

    def matrix(self) -> Floats:
        """Conservative cell matrices hold the total flux, whose convective part is given back."""
        return self.facets.mass(self.transfer + self._carried)

    def load(self) -> Floats:
        return self.facets.moments(self.supply)

    def misfit(self, trace: Floats, normal_flux: Floats) -> Floats:
        """‖prescribed - computed ε ∂u/∂n‖², from coefficients [trace function, cell]."""
        basis = self.facets.trace_basis
        prescribed = self.supply - self.transfer * batched.combine(basis, trace)
        difference = prescribed - batched.combine(basis, normal_flux) / np.where(
            self.facets.stretch > 0, self.facets.stretch, np.inf
        )
        return np.sum(self.facets.weights * difference**2, axis=0)
