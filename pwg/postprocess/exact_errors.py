"""Error norms against an exact solution, by a quadrature that checks itself.

A Gauss rule is compared with a Lobatto rule, which has points on the sides and so cannot miss a
boundary layer. Where the two disagree, the subcell is halved in the direction in which they do.
"""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.quadrature import Interior
from pwg.element.residuals import Residuals
from pwg.element.rules import Rule, gauss, lobatto, square
from pwg.element.sampling import energy_density, gradient_within, sample, sample_tensor
from pwg.element.series import Series
from pwg.fem.form import Batch, Form
from pwg.fem.function import Function
from pwg.model.equation import Equation
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.subcell.adaptive_quadrature import Pieces, adaptive_rounds

_COLUMNS = "error_l2", "error_gradient", "error_energy", "error_bound"
"""The history's columns that need an exact solution."""
_TOLERANCE = 2e-3
"""The relative difference up to which the two rules' norms on a subcell are taken to agree."""
_MAX_HALVINGS = 48
"""The most times that a subcell is halved, which is near the limit of double precision."""
_MAX_PIECES = 512
"""The most subcells of one cell that are refined at a time."""
_MAX_UNCERTAINTY = 0.02
"""The fraction of the squared gradient error that may stay uncertain without a warning."""
_ONE_DIRECTION_RATIO = 4
"""A direction is not halved if the rules disagree this many times more in the other. Empirical."""
_COORDINATE_ROUNDING = 1e-15
"""The rounding error assumed for a point's coordinates, relative to the largest in the mesh."""
_VALUE_ROUNDING = 1e-13
"""The rounding error assumed for the values of u, relative to their size. Empirical."""
_MIN_CHUNK = 1024
"""The number of subcells that are integrated at a time, unless the batch has more cells."""


def measure_errors(
    form: Form, u: Function, residuals: Residuals
) -> tuple[dict[str, float | None], bool]:
    """Return the history's error columns, and whether their quadrature converged. Collective.

    The columns are None unless every region has an `exact` solution. In the symbols of
    `_Integrals`, and with the stabilizer's weight σ and its stabilization term s, they are:

        error_l2        = ‖e‖
        error_gradient  = ‖√ε (∇u - ∇w u_h)‖
        error_energy    = √(error_gradient² + σ ‖e‖² + s)
        error_bound     = error_energy + ‖e/√ε‖
    """
    problem, comm = form.problem, form.comm
    if any(problem.equations[used].exact is None for used in np.unique(problem.equation_of_cell)):
        return dict.fromkeys(_COLUMNS), True
    with failing_together(comm), np.errstate(all="ignore"):
        integrals = [_Integrals(form, u, residuals, batch) for batch in form.batches]
    first = sum((part.first_pass.sum(axis=1) for part in integrals), np.zeros(3))
    *totals, count = reduce_all(comm, [*first, len(form.cells)])
    sums = np.zeros(4)
    with failing_together(comm), np.errstate(all="ignore"):
        for part in integrals:
            sums += part.integrate_adaptively(np.array(totals)[:, None] / count)
    l2, weighted_l2, gradient, quadrature_error, stabilization = reduce_all(
        comm, [*sums, residuals.stabilization.sum()]
    )
    energy = float(np.sqrt(gradient + form.stabilizer.sigma * l2 + stabilization))
    bound = energy + float(np.sqrt(weighted_l2))
    errors = float(l2**0.5), float(gradient**0.5), energy, bound
    return dict(zip(_COLUMNS, errors)), quadrature_error <= _MAX_UNCERTAINTY * gradient


class _Integrals:
    """The integrals ∫ e², ∫ e²/ε and ∫ ε |∇u - ∇w u_h|² over one batch of cells.

    Here u is the exact solution, u_h the computed one, u0 its polynomial in the cell, and
    e = u - u0. ∇w is the weak gradient, and ε the diffusion. Arrays are [3, subcell].
    """

    def __init__(self, form: Form, u: Function, residuals: Residuals, batch: Batch):
        self._form, self._u, self._residuals = form, u, residuals
        self._equation: Equation = batch.equation
        # The error is not a polynomial, so the rules have two points more than u0² needs.
        self._gauss, self._lobatto = gauss(form.degree + 3), lobatto(form.degree + 3)
        self._indices = batch.indices
        self.first_pass = self._integrate(Pieces.whole(batch.indices), self._gauss, self._gauss)

    def integrate_adaptively(self, typical: Floats) -> Floats:
        """Return the three integrals, and how much of the last is still uncertain.

        `typical` holds the integrals of an average cell, [3, 1].
        """

        def integrate(pieces: Pieces, halvings: int) -> tuple[Floats, Flags]:
            values = self.first_pass
            if halvings:
                values = self._integrate(pieces, self._gauss, self._gauss)
            check = self._integrate(pieces, self._lobatto, self._lobatto)
            # A subcell with a tiny error needs no relative accuracy, so it may also use a share of
            # an average cell's. The shares fall so that their sum over all rounds is bounded.
            size = np.maximum(values, check) + typical / (1 + halvings) ** 2
            allowed = (
                _TOLERANCE * np.sqrt(size) + self._rounding_error(pieces) + np.finfo(float).tiny
            )
            is_rough = (np.abs(np.sqrt(check) - np.sqrt(values)) > allowed).any(axis=0)
            return np.array([values, check, allowed]), is_rough

        sums = np.zeros(4)
        rounds = adaptive_rounds(self._indices, integrate, self._divide, _MAX_HALVINGS, _MAX_PIECES)
        for halvings, (_, (values, check, _), is_final, is_given_up) in enumerate(rounds):
            sums[:3] += values[:, is_final].sum(axis=1)
            # Subcells at the limit of precision cannot be improved, so they raise no warning.
            sums[3] += abs((check - values)[2, is_given_up].sum()) * (halvings < _MAX_HALVINGS)
        return sums

    def _divide(self, pieces: Pieces, result: Floats, is_open: Flags) -> Pieces:
        """Halve each open subcell in the direction in which the two rules disagree, or in both."""
        pieces = pieces[is_open]
        values, _, allowed = result[..., is_open]
        along_xi, along_eta = (
            (np.abs(np.sqrt(self._integrate(pieces, *rules)) - np.sqrt(values)) / allowed).max(0)
            for rules in ((self._lobatto, self._gauss), (self._gauss, self._lobatto))
        )
        xi_parts = np.where(_ONE_DIRECTION_RATIO * along_xi < along_eta, 1, 2)
        eta_parts = np.where(_ONE_DIRECTION_RATIO * along_eta < along_xi, 1, 2)
        pieces, origin = pieces.divided(axis=0, counts=xi_parts)
        return pieces.divided(axis=1, counts=eta_parts[origin])[0]

    def _rounding_error(self, pieces: Pieces) -> Floats:
        """Return the error of the three norms that comes from rounding the coordinates and u."""
        residuals, cells = self._residuals, pieces.cells
        problem = self._form.problem
        widths = residuals.sizes.widths[:, cells].min(axis=0)
        position_error = _COORDINATE_ROUNDING * np.abs(problem.mesh.vertices).max() / widths
        coefficients = np.abs(self._u.u0[cells])
        # The solver works on u less a constant offset, whose size adds to the rounding.
        size = coefficients.sum(axis=1) + abs(problem.offset.value)
        rounding = _VALUE_ROUNDING * size + position_error * coefficients[:, 1:].sum(axis=1)
        area, diffusion = residuals.area[cells], residuals.diffusion[cells]
        return rounding * np.sqrt([area, area / diffusion, area * diffusion / widths**2])

    def _integrate(self, pieces: Pieces, along_xi: Rule, along_eta: Rule) -> Floats:
        """Return the three integrals by a product rule, in chunks that limit the memory."""
        rule = square(along_xi, along_eta)
        size = max(len(self._indices), _MIN_CHUNK)
        chunks = range(0, len(pieces.cells), size)
        return np.hstack([self._integrate_chunk(pieces[i : i + size], rule) for i in chunks])

    def _integrate_chunk(self, pieces: Pieces, rule: Rule) -> Floats:
        degree, maps = self._form.degree, self._form.space.maps(pieces.cells)
        if (pieces.half_width == 1).all():
            interior = Interior(maps, degree, rule)
            series = interior.series
        else:
            interior = Interior(maps.restricted(pieces.centre, pieces.half_width), degree, rule)
            reference = pieces.centre[:, None] + pieces.half_width[:, None] * rule.points[..., None]
            series = Series(maps.basis_coordinates(reference))
        assert self._equation.exact is not None
        exact, *slopes = gradient_within(self._equation.exact, interior.maps, rule.points)
        gradient = self._residuals.gradient.take(pieces.cells, axis=2)
        squared = (exact - series.values(self._u.u0[pieces.cells].T)) ** 2
        diffusion = sample(self._equation.diffusion, interior)
        by_x, by_y = (slope - series.values(gradient[:, d]) for d, slope in enumerate(slopes))
        energy = energy_density(diffusion, sample_tensor(self._equation, interior), by_x, by_y)
        result = []
        for integrand in (squared, squared / diffusion, energy):
            # Lobatto points may hit a singular corner, or a wall at which ε vanishes.
            finite = np.where(np.isfinite(integrand), np.abs(integrand), 0)
            result.append(interior.integrate(finite))
        return np.abs(result)
