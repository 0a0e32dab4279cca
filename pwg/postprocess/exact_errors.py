"""Error norms against an exact solution, by a quadrature that checks itself.

A Gauss rule is compared with a Lobatto rule, which has points on the sides and so cannot miss a
boundary layer. Where the two disagree, the rectangle is halved in the direction that is to blame.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.quadrature import Interior
from pwg.element.residuals import Residuals
from pwg.element.rules import Rule, gauss, lobatto, square
from pwg.element.sampling import gradient_within, sample, sample_tensor, steepness
from pwg.element.series import Series
from pwg.fem.function import Function
from pwg.fem.space import Batch, Space
from pwg.model.equation import Equation
from pwg.parallel.collectives import failing_together, reduce_all

_COLUMNS = "error_l2", "error_gradient", "error_energy", "error_bound"
_TOLERANCE = 2e-3
_MOST_HALVINGS = 48
_MOST_PIECES = 512
"""Of one cell at a time."""


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Rectangles in the reference squares of some cells."""

    cells: Integers
    centre: Floats
    half_width: Floats

    def __getitem__(self, chosen: slice | Flags) -> "_Pieces":
        return _Pieces(self.cells[chosen], self.centre[:, chosen], self.half_width[:, chosen])

    def halved(self, axis: int, chosen: Flags) -> tuple["_Pieces", Integers]:
        """Also gives the piece that each new one came from."""
        origin = np.concatenate([np.arange(len(chosen)), np.flatnonzero(chosen)])
        centre, half_width = self.centre[:, origin], self.half_width[:, origin]
        half_width[axis, chosen[origin]] /= 2
        centre[axis] += half_width[axis] * np.concatenate([chosen, -np.ones(chosen.sum())])
        return _Pieces(self.cells[origin], centre, half_width), origin


def measure_errors(
    space: Space, u: Function, residuals: Residuals
) -> tuple[dict[str, float | None], bool]:
    """The error columns, empty without `exact`, and whether they have settled. Collective."""
    problem, comm = space.problem, space.comm
    if any(problem.equations[used].exact is None for used in np.unique(problem.equation_of_cell)):
        return dict.fromkeys(_COLUMNS), True
    with failing_together(comm), np.errstate(all="ignore"):
        integrals = [_Integrals(space, u, residuals, b) for b in space.batches]
    first = sum((part.first.sum(axis=1) for part in integrals), np.zeros(3))
    *totals, count = reduce_all(comm, [*first, len(space.cells)])
    sums = np.zeros(4)
    with failing_together(comm), np.errstate(all="ignore"):
        for part in integrals:
            sums += part.settle(np.array(totals)[:, None] / count)
    l2, weighted_l2, gradient, quadrature_error, stabilization = reduce_all(
        comm, [*sums, residuals.stabilization.sum()]
    )
    energy = float(np.sqrt(gradient + space.stabilizer.sigma * l2 + stabilization))
    bound = energy + float(np.sqrt(weighted_l2))
    errors = float(l2**0.5), float(gradient**0.5), energy, bound
    return dict(zip(_COLUMNS, errors)), quadrature_error <= 0.02 * gradient


class _Integrals:
    """∫ e², ∫ e²/ε and ∫ ε |∇u - ∇w u_h|² over one batch; arrays are [3, piece]."""

    def __init__(self, space: Space, u: Function, residuals: Residuals, batch: Batch):
        self._space, self._u, self._residuals = space, u, residuals
        self._equation: Equation = batch.equation
        self._gauss, self._lobatto = gauss(space.degree + 3), lobatto(space.degree + 3)
        self._indices = batch.indices
        self.first = self._integrate(self._whole_cells(), self._gauss, self._gauss)

    def settle(self, typical: Floats) -> Floats:
        """The three integrals, and how much of the last is still in doubt."""
        pieces, values, sums = self._whole_cells(), self.first, np.zeros(4)
        for halvings in range(_MOST_HALVINGS + 1):
            check = self._integrate(pieces, self._lobatto, self._lobatto)
            size = np.maximum(values, check) + typical / (1 + halvings) ** 2
            slack = _TOLERANCE * np.sqrt(size) + self._noise(pieces) + np.finfo(float).tiny
            is_open = (np.abs(np.sqrt(check) - np.sqrt(values)) > slack).any(axis=0)
            local = pieces.cells - self._indices[0]
            is_given_up = is_open & (np.bincount(local, is_open)[local] > _MOST_PIECES)
            is_open &= ~is_given_up & (halvings < _MOST_HALVINGS)
            sums[:3] += values[:, ~is_open].sum(axis=1)
            sums[3] += abs((check - values)[2, is_given_up].sum())
            if not is_open.any():
                break
            pieces = self._divide(pieces[is_open], values[:, is_open], slack[:, is_open])
            values = self._integrate(pieces, self._gauss, self._gauss)
        return sums

    def _divide(self, pieces: _Pieces, values: Floats, slack: Floats) -> _Pieces:
        along_xi, along_eta = (
            (np.abs(np.sqrt(self._integrate(pieces, *rules)) - np.sqrt(values)) / slack).max(axis=0)
            for rules in ((self._lobatto, self._gauss), (self._gauss, self._lobatto))
        )
        pieces, origin = pieces.halved(0, ~(4 * along_xi < along_eta))
        return pieces.halved(1, ~(4 * along_eta < along_xi)[origin])[0]

    def _whole_cells(self) -> _Pieces:
        shape = (2, len(self._indices))
        return _Pieces(self._indices, np.zeros(shape), np.ones(shape))

    def _noise(self, pieces: _Pieces) -> Floats:
        """What rounding in the coordinates and in u does to the norms; no rule gets below it."""
        residuals, cells = self._residuals, pieces.cells
        problem = self._space.problem
        roundoff_level = (
            1e-15 * np.abs(problem.mesh.vertices).max() / residuals.sizes.widths[:, cells].min(0)
        )
        coefficients = np.abs(self._u.u0[cells])
        size = coefficients.sum(axis=1) + abs(problem.offset.value)
        rounding = 1e-13 * size + roundoff_level * coefficients[:, 1:].sum(axis=1)
        area, diffusion = residuals.area[cells], residuals.diffusion[cells]
        widths = residuals.sizes.widths[:, cells].min(axis=0)
        return rounding * np.sqrt([area, area / diffusion, area * diffusion / widths**2])

    def _integrate(self, pieces: _Pieces, along_xi: Rule, along_eta: Rule) -> Floats:
        rule, size = square(along_xi, along_eta), max(len(self._indices), 1024)
        chunks = range(0, len(pieces.cells), size)
        return np.hstack([self._integrate_chunk(pieces[i : i + size], rule) for i in chunks])

    def _integrate_chunk(self, pieces: _Pieces, rule: Rule) -> Floats:
        degree, maps = self._space.degree, self._space.maps(pieces.cells)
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
        steep = steepness(diffusion, sample_tensor(self._equation, interior), by_x, by_y)
        result = []
        for integrand in (squared, squared / diffusion, steep):
            # Lobatto points may hit a singular corner, or a wall at which ε vanishes.
            finite = np.where(np.isfinite(integrand), np.abs(integrand), 0)
            result.append(interior.integrate(finite))
        return np.abs(result)
