"""The weak Galerkin space on one mesh, cut into pieces that the element can work on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.arrays import Flags, Floats, Integers
from pwg.element.conditions import FluxLaw
from pwg.element.legendre import cell_dimension
from pwg.element.operators import Borders, Operators
from pwg.element.quadrature import FacetQuadrature
from pwg.element.rules import facet_rule
from pwg.fem.constraints import restrict, restrict_transpose
from pwg.fem.numbering import Numbering
from pwg.mesh.forest.skeleton import Skeleton
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import CellMaps
from pwg.model.conditions import Condition
from pwg.model.equation import Equation
from pwg.model.stabilizers import Stabilizer
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.analysis.sharp_data import SharpDatum
from pwg.problem.problem import Problem
from pwg.subcell.feature_search import MESH_SENSITIVITY, QUANTITY_SENSITIVITY, SubcellFeatures

_BATCH_VALUES = 20_000
"""Cells times basis functions in a batch: enough to hide Python, few enough to stay in cache."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Some cells of one region."""

    indices: Integers
    equation: Equation
    borders: Borders | None

    @property
    def place(self) -> slice | Integers:
        """The indices as a slice, which is quicker, if they follow each other."""
        first, last = self.indices[[0, -1]]
        return slice(first, last + 1) if last - first == len(self.indices) - 1 else self.indices


@dataclass(frozen=True, eq=False)
class BoundaryPiece:
    """The sides that have one condition and one region."""

    sides: tuple[Integers, Integers]
    """An index into arrays [cell, side]."""
    condition: Condition
    equation: Equation
    facets: FacetQuadrature

    @cached_property
    def law(self) -> FluxLaw:
        return FluxLaw(self.facets, self.condition, self.equation)

    @cached_property
    def largest_reaction(self) -> Floats:
        """|a| on each side."""
        return np.abs(self.equation.reaction.within(self.facets.hosts, *self.facets.points)).max(
            axis=0
        )


@dataclass(frozen=True, eq=False)
class Space:
    """Polynomials of one degree on cells and on edges. Arrays are those of this rank's cells."""

    problem: Problem
    cells: Cells
    skeleton: Skeleton
    condition_of_side: Integers
    numbering: Numbering
    degree: int

    @classmethod
    def on(cls, problem: Problem, cells: Cells, skeleton: Skeleton, degree: int) -> "Space":
        """Collective."""
        conditions = np.where(cells.on_base_sides(), problem.condition_of_side[cells.base_cell], -1)
        is_fixed = cells.sides_among(problem.is_fixed)
        with failing_together(skeleton.comm):
            places = problem.downwind_order.places(cells)
        return cls(
            problem, cells, skeleton, conditions, Numbering(skeleton, is_fixed, places), degree
        )

    def with_degree(self, degree: int) -> "Space":
        return replace(self, degree=degree)

    @property
    def comm(self) -> MPI.Intracomm:
        return self.skeleton.comm

    @cached_property
    def stabilizer(self) -> Stabilizer:
        return self.problem.case.method.stabilizer_class(self.degree, **vars(self.problem.scales))

    def count(self) -> dict[str, int]:
        """The cells and the degrees of freedom of all ranks, as history columns. Collective."""
        local = [len(self.cells), self.skeleton.is_owned.sum()]
        cells, edges = reduce_all(self.comm, local).astype(np.int64).tolist()
        traces = edges * (self.degree + 1)
        dofs = cells * cell_dimension(self.degree) + traces
        return {"cells": cells, "dofs": dofs, "trace_dofs": traces}

    def summed(self, on_sides: Floats) -> PETSc.Vec:
        """A new vector from rows [cell, side, coefficient], which are overwritten. Collective."""
        size = self.degree + 1
        vector = PETSc.Vec().createMPI(
            (len(self.numbering.own_edges) * size, None), size, self.comm
        )
        vector.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        restrict_transpose(on_sides, self.skeleton.placement)
        vector.setValuesBlocked(self.numbering.block_of_side, on_sides, PETSc.InsertMode.ADD_VALUES)
        vector.assemble()
        return vector

    def averaged(self, on_sides: Floats) -> PETSc.Vec:
        """Like `summed`, but the mean over the sides that cover a whole edge. Collective."""
        is_whole = ~self.skeleton.is_half
        counts = self.skeleton.sum_sides(is_whole)[self.skeleton.edge_of_side, 0]
        on_sides *= (is_whole / counts)[..., None]
        return self.summed(on_sides)

    def on_sides(self, vector: PETSc.Vec) -> Floats:
        """The transpose of `summed`. Fixed sides get 0. Collective."""
        edges = np.zeros((self.skeleton.count, self.degree + 1))
        edges[self.numbering.own_edges] = vector.array_r.reshape(-1, self.degree + 1)
        values = self.skeleton.spread(edges)[self.skeleton.edge_of_side]
        restrict(values, self.skeleton.placement)
        return values

    def operators(self, batch: Batch) -> Operators:
        return Operators(self.maps(batch.indices), batch.equation, self.stabilizer, batch.borders)

    def maps(self, indices: Integers) -> CellMaps:
        return self.cells[indices].maps(self.problem.mesh)

    @cached_property
    def batches(self) -> list[Batch]:
        problem, batches = self.problem, []
        values = _BATCH_VALUES // (1 if problem.mesh.maps.is_affine or self.degree < 3 else 2)
        # An odd multiple of the kernels' chunk, since powers of two collide in the cache.
        size = 16 * (values // cell_dimension(max(self.degree, 2)) // 16 | 1)
        is_special = problem.borders_advective | (problem.interface_sides[0] >= 0)
        kinds = 2 * problem.equation_of_cell[self.cells.base_cell]
        if is_special.any():
            kinds += self.cells.sides_among(is_special).any(axis=1)
        for kind in np.unique(kinds):
            indices, equation = np.flatnonzero(kinds == kind), problem.shifted.equations[kind // 2]
            for part in np.split(indices, range(size, len(indices), size)):
                batches.append(
                    Batch(part, equation, self._borders(self.cells[part]) if kind % 2 else None)
                )
        return batches

    def _borders(self, cells: Cells) -> Borders:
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
        return [
            BoundaryPiece(sides, condition, equation, facets)
            for index, condition in enumerate(self.problem.shifted.conditions)
            for sides, equation, facets in self.walls(self.condition_of_side == index)
        ]

    def walls(
        self, flags: Flags
    ) -> Iterator[tuple[tuple[Integers, Integers], Equation, FacetQuadrature]]:
        """The flagged sides region by region, each as an index into arrays [cell, side]."""
        cells, sides = np.divmod(np.flatnonzero(flags), 4)
        regions = self.problem.equation_of_cell[self.cells.base_cell[cells]]
        for region in np.unique(regions):
            chosen = cells[regions == region], sides[regions == region]
            facets = FacetQuadrature(
                self.maps(chosen[0]), chosen[1], self.degree, facet_rule(self.degree)
            )
            yield chosen, self.problem.shifted.equations[region], facets

    @cached_property
    def subcell_features(self) -> list[tuple[SharpDatum, Integers, Floats, SubcellFeatures]]:
        """What the quadrature misses of each sharp formula: on which cells, and their sizes."""
        worth = QUANTITY_SENSITIVITY if self.problem.case.is_goal_oriented else MESH_SENSITIVITY
        return [
            (
                sharp,
                cell,
                subcells.sizes,
                sharp.subcell_features(subcells, self.degree, worth),
            )
            for sharp in self.problem.sharp_data
            for cell, subcells in sharp.datum.subcells(self.problem.mesh, self.cells)
        ]
