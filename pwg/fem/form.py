"""The linear equation and its boundary conditions on a space: what a matrix is assembled from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats, Integers
from pwg.element.conditions import FluxLaw
from pwg.element.legendre import cell_dimension
from pwg.element.operators import Borders, Operators
from pwg.element.quadrature import FacetQuadrature
from pwg.element.rules import facet_rule
from pwg.fem.numbering import Numbering
from pwg.fem.space import Space
from pwg.mesh.forest.skeleton import Skeleton
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import CellMaps
from pwg.model.conditions import Condition
from pwg.model.equation import Equation
from pwg.model.field import State, map_fields
from pwg.model.stabilizers import Stabilizer
from pwg.parallel.collectives import failing_together
from pwg.problem.analysis.sharp_data import SharpDatum
from pwg.problem.problem import Problem
from pwg.subcell.feature_search import MESH_SENSITIVITY, QUANTITY_SENSITIVITY, SubcellFeatures

_BATCH_VALUES = 20_000
"""The number of cells times basis functions in a batch. Empirical.

It is large enough to hide Python's overhead, and small enough for the arrays to stay in cache.
"""


@dataclass(frozen=True, eq=False)
class Batch:
    """Cells of one region that are assembled together."""

    indices: Integers
    """The indices of the cells on this rank, in increasing order."""
    equation: Equation
    borders: Borders | None
    """The sides that lie on an interface or face a region in advective form, if there are any."""

    @property
    def place(self) -> slice | Integers:
        """The indices, as a slice if they are consecutive, since a slice is faster."""
        first, last = self.indices[[0, -1]]
        return slice(first, last + 1) if last - first == len(self.indices) - 1 else self.indices


@dataclass(frozen=True, eq=False)
class BoundaryPiece:
    """The boundary sides that have the same condition and lie in the same region."""

    sides: tuple[Integers, Integers]
    """The indices of the cells and of their sides, which together index an array [cell, side]."""
    condition: Condition
    equation: Equation
    facets: FacetQuadrature

    @cached_property
    def law(self) -> FluxLaw:
        """The condition at the quadrature points. It applies only to a natural condition."""
        return FluxLaw(self.facets, self.condition, self.equation)

    @cached_property
    def largest_reaction(self) -> Floats:
        """The largest magnitude of the reaction coefficient on each side."""
        return np.abs(self.equation.reaction.at(self.facets.points)).max(axis=0)


@dataclass(frozen=True, eq=False)
class Form:
    """A linear problem on a space, cut into batches of cells and pieces of the boundary.

    A time step or a Newton step is the same form with other `equations`, `given` a known function.
    """

    space: Space
    problem: Problem
    """The problem, which says where each equation and condition holds, and describes their data."""
    equations: tuple[Equation, ...]
    """The equation of each of the problem's regions."""
    conditions: tuple[Condition, ...]

    @classmethod
    def on(cls, problem: Problem, cells: Cells, skeleton: Skeleton, degree: int) -> "Form":
        """Return the form for u less the problem's offset, on a new space. Collective."""
        with failing_together(skeleton.comm):
            downwind_positions = problem.downwind_order.sort_keys(cells)
        numbering = Numbering(skeleton, cells.sides_among(problem.is_dirichlet), downwind_positions)
        space = Space(problem.mesh, cells, skeleton, numbering, degree)
        return cls(space, problem, problem.shifted.equations, problem.shifted.conditions)

    def with_degree(self, degree: int) -> "Form":
        return replace(self, space=self.space.with_degree(degree))

    def given(self, state: State) -> "Form":
        """Return the form with the values of `state` bound to the variables in its coefficients."""
        equations, conditions = map_fields(
            (self.equations, self.conditions), lambda field: field.given(state)
        )
        return replace(self, equations=equations, conditions=conditions)

    @property
    def comm(self) -> MPI.Intracomm:
        return self.space.comm

    @property
    def cells(self) -> Cells:
        return self.space.cells

    @property
    def degree(self) -> int:
        return self.space.degree

    @cached_property
    def condition_of_side(self) -> Integers:
        """An index into `conditions` for each side, [cell, side]; -1 where there is none."""
        of_base_sides = self.problem.condition_of_side[self.cells.base_cell]
        return np.where(self.cells.on_base_sides(), of_base_sides, -1)

    @cached_property
    def is_boundary(self) -> Flags:
        """Whether each side has a condition or is periodic, [cell, side]."""
        return (self.condition_of_side >= 0) | self.cells.sides_among(self.problem.mesh.is_seam)

    @cached_property
    def stabilizer(self) -> Stabilizer:
        return self.problem.case.method.stabilizer_class(self.degree, **vars(self.problem.scales))

    def operators(self, batch: Batch, maps: CellMaps | None = None) -> Operators:
        """Return the weak operators on a batch, or on those of its cells that `maps` holds."""
        maps = self.space.maps(batch.indices) if maps is None else maps
        return Operators(maps, batch.equation, self.stabilizer, batch.borders)

    @cached_property
    def batches(self) -> list[Batch]:
        """This rank's cells in batches. Cells that have `Borders` get batches of their own."""
        problem, batches = self.problem, []
        values = _BATCH_VALUES // (1 if problem.mesh.maps.is_affine or self.degree < 3 else 2)
        # The size is an odd multiple of the kernels' chunk, since powers of two collide in cache.
        size = 16 * (values // cell_dimension(max(self.degree, 2)) // 16 | 1)
        is_border = problem.borders_advective | (problem.interface_sides[0] >= 0)
        # A cell's kind is twice its region, plus 1 if it has a border.
        kinds = 2 * problem.equation_of_cell[self.cells.base_cell]
        if is_border.any():
            kinds += self.cells.sides_among(is_border).any(axis=1)
        for kind in np.unique(kinds):
            indices, equation = np.flatnonzero(kinds == kind), self.equations[kind // 2]
            for part in np.split(indices, range(size, len(indices), size)):
                borders = self._borders(self.cells[part]) if kind % 2 else None
                batches.append(Batch(part, equation, borders))
        return batches

    def _borders(self, cells: Cells) -> Borders:
        """Return the conditions between regions that these cells inherit from their base cells."""
        problem, on_base = self.problem, cells.on_base_sides()
        numbers, scales = (each[cells.base_cell] for each in problem.interface_sides)
        return Borders(
            is_advective=cells.sides_among(problem.borders_advective).T,
            interface=np.where(on_base, numbers, -1).T,
            resistances=[interface.resistance for interface in problem.interfaces],
            scales=np.where(on_base, scales, 1.0).T,
        )

    @cached_property
    def boundary(self) -> list[BoundaryPiece]:
        """This rank's boundary sides, grouped by condition and region."""
        return [
            BoundaryPiece(sides, condition, equation, facets)
            for index, condition in enumerate(self.conditions)
            for sides, equation, facets in self.facets(self.condition_of_side == index)
        ]

    def facets(
        self, flags: Flags
    ) -> Iterator[tuple[tuple[Integers, Integers], Equation, FacetQuadrature]]:
        """Yield the flagged sides region by region, with their equation and their quadrature.

        `flags` is [cell, side], and the sides are yielded as an index into such an array.
        """
        cells, sides = np.divmod(np.flatnonzero(flags), 4)
        regions = self.problem.equation_of_cell[self.cells.base_cell[cells]]
        for region in np.unique(regions):
            chosen = cells[regions == region], sides[regions == region]
            facets = FacetQuadrature(
                self.space.maps(chosen[0]), chosen[1], self.degree, facet_rule(self.degree)
            )
            yield chosen, self.equations[region], facets

    @cached_property
    def subcell_features(self) -> list[tuple[SharpDatum, Integers, Floats, SubcellFeatures]]:
        """The narrow features that the quadrature misses in the sharp data.

        Each entry holds a datum, the cells searched, the measures of those cells or of their sides,
        and the features found.
        """
        sensitivity = (
            QUANTITY_SENSITIVITY if self.problem.case.is_goal_oriented else MESH_SENSITIVITY
        )
        return [
            (sharp, cells, parts.sizes, sharp.subcell_features(parts, self.degree, sensitivity))
            for sharp in self.problem.sharp_data
            for cells, parts in sharp.datum.subcells(self.problem.mesh, self.cells)
        ]

    @cached_property
    def may_hold_jump(self) -> Flags:
        """Whether some coefficient or datum may be discontinuous within each cell."""
        flags = np.zeros(len(self.cells), bool)
        for _, cell, _, features in self.subcell_features:
            flags[cell[features.may_jump]] = True
        return flags
