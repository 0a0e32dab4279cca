"""A problem on this rank's cells of one mesh, cut into pieces that the element can work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats, Integers
from pwg.case.model import Condition, Equation
from pwg.element.conditions import wall_rule
from pwg.element.legendre import cell_dimension
from pwg.element.quadrature import Wall
from pwg.element.stabilizers import STABILIZERS
from pwg.mesh.cells import Cells
from pwg.mesh.maps import CellMaps
from pwg.mesh.skeleton import Skeleton
from pwg.problem.model import Problem

_BATCH_VALUES = 20_000
"""Cells times basis functions in a batch: enough to hide Python, few enough to stay in cache."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Some cells of one region."""

    indices: Integers
    equation: Equation


@dataclass(frozen=True, eq=False)
class BoundaryPiece:
    """The sides that have one condition and one region."""

    sides: tuple[Integers, Integers]
    """An index into arrays [cell, side]."""
    condition: Condition
    equation: Equation
    wall: Wall


class Discretisation:
    def __init__(self, problem: Problem, cells: Cells, skeleton: Skeleton, degree: int) -> None:
        self.problem, self.cells, self.skeleton = problem, cells, skeleton
        self.comm: MPI.Intracomm = skeleton.comm
        method, scales = problem.case.method, problem.scales
        self.degree = degree
        self.stabilizer = STABILIZERS[method.stabilizer](
            self.degree, scales.length, scales.speed, scales.least_diffusion, scales.least_reaction
        )
        self.condition_of_side = np.where(
            cells.on_base_sides(), problem.condition_of_side[cells.base_cell], -1
        )
        self._equation_of_cell = problem.equation_of_cell[cells.base_cell]

    def maps(self, indices: Integers) -> CellMaps:
        return self.cells[indices].maps(self.problem.mesh)

    @cached_property
    def batches(self) -> list[Batch]:
        # An odd multiple of the kernels' chunk, since powers of two collide in the cache.
        size = 16 * (_BATCH_VALUES // cell_dimension(max(self.degree, 2)) // 16 | 1)
        batches = []
        for number, equation in enumerate(self.problem.posed.equations):
            indices = np.flatnonzero(self._equation_of_cell == number)
            batches += [
                Batch(indices[i : i + size], equation) for i in range(0, len(indices), size)
            ]
        return batches

    @cached_property
    def boundary(self) -> list[BoundaryPiece]:
        cells, sides = np.nonzero(self.condition_of_side >= 0)
        regions = len(self.problem.equations)
        kinds = self.condition_of_side[cells, sides] * regions + self._equation_of_cell[cells]
        pieces = []
        for kind in np.unique(kinds):
            chosen = cells[kinds == kind], sides[kinds == kind]
            wall = Wall(self.maps(chosen[0]), chosen[1], self.degree, wall_rule(self.degree))
            condition = self.problem.posed.conditions[kind // regions]
            pieces.append(
                BoundaryPiece(chosen, condition, self.problem.posed.equations[kind % regions], wall)
            )
        return pieces

    def shapes(self, batch: Batch, maps: CellMaps) -> tuple[Integers, Integers] | None:
        """One cell of each distinct cell matrix, and each cell's place among those.

        None if the batch has too few congruent cells, or coefficients that vary.
        """
        equation = batch.equation
        coefficients = equation.diffusion, *equation.velocity, equation.reaction
        if any(field.constant is None for field in coefficients):
            return None
        geometry: Floats = maps.coefficients.reshape(18, -1)[2:]
        geometry = geometry[geometry.any(axis=1)]
        order = np.lexsort(geometry)
        is_new = np.diff(geometry[:, order], prepend=np.nan).any(axis=0)
        if 2 * is_new.sum() > len(maps):
            return None
        shape_of_cell = np.empty(len(maps), dtype=np.intp)
        shape_of_cell[order] = is_new.cumsum() - 1
        return order[is_new], shape_of_cell
