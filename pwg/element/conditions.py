"""The terms that boundary conditions add to the equations of the traces."""

import numpy as np

from pwg.arrays import Floats
from pwg.element import batched
from pwg.element.quadrature import FacetQuadrature
from pwg.model.conditions import Condition
from pwg.model.equation import Equation


def fixed_traces(facets: FacetQuadrature, condition: Condition) -> Floats:
    """Return the L2 projection of Dirichlet data, as [trace function, cell]."""
    return facets.project(condition.data.at(facets.points))


class FluxLaw:
    """A natural boundary condition, ε ∂u/∂n = supply - transfer u, at quadrature points."""

    def __init__(self, facets: FacetQuadrature, condition: Condition, equation: Equation) -> None:
        self.facets = facets
        flow = equation.normal_velocity(facets.points, facets.normals)
        self._convective = 0.0 if equation.is_advective else flow
        self.supply = condition.supply(facets.points, flow)
        self.transfer = condition.transfer(facets.points, flow)

    def matrix(self) -> Floats:
        """Return its term in the bilinear form, as [trace function, trace function, cell].

        In the conservative form the cell matrix holds the total flux, whereas the condition is on
        the diffusive flux. So this term also cancels the convective part.
        """
        return self.facets.mass(self.transfer + self._convective)

    def load(self) -> Floats:
        """Return its term in the right-hand side, as [trace function, cell]."""
        return self.facets.moments(self.supply)

    def misfit(self, trace: Floats, normal_flux: Floats) -> Floats:
        """Return the squared L2 norm of the prescribed less the computed ε ∂u/∂n, on each side.

        Both arguments are coefficients [trace function, cell]. `normal_flux` is per unit of the
        side's parameter, as in `Residuals`.
        """
        basis = self.facets.trace_basis
        prescribed = self.supply - self.transfer * batched.combine(basis, trace)
        # On the axis of a body of revolution the Jacobian is 0, and so is the flux.
        jacobian = np.where(self.facets.jacobian > 0, self.facets.jacobian, np.inf)
        difference = prescribed - batched.combine(basis, normal_flux) / jacobian
        return np.sum(self.facets.weights * difference**2, axis=0)
