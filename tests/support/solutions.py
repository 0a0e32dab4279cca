"""Solutions made without the solver, by fitting a known function on each cell."""

import numpy as np
from mpi4py import MPI

from pwg.element.legendre import cell_values
from pwg.fem.function import Function
from pwg.io.checkpoint import drafted_checkpoint
from pwg.io.packing import Checkpoint
from pwg.mesh.build.box import box_mesh
from pwg.mesh.forest.marks import as_marks
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.results.solution import Solution
from pwg.results.step import COLUMNS, Step


def box(xs=(0, 0.5, 1), ys=(0, 0.5, 1)):
    return box_mesh(np.array(xs, float), np.array(ys, float))


def twisted():
    """The unit square in four cells, none a parallelogram."""
    mesh = box()
    vertices = mesh.vertices.copy()
    vertices[(vertices == 0.5).all(axis=1)] = 0.62, 0.41
    return BaseMesh(vertices, mesh.cells, mesh.midnode_offsets, mesh.side_groups, {})


def ring(count=8):
    """Curved cells between the circles of radius 1 and 2."""
    angles = np.arange(2 * count) * np.pi / count
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    vertices = np.vstack([circle[::2], 2 * circle[::2]])
    here, ahead = np.arange(count), np.roll(np.arange(count), -1)
    midnode_offsets = np.zeros((count, 5, 2))
    midnode_offsets[:, 3] = circle[1::2] - (vertices[here] + vertices[ahead]) / 2
    midnode_offsets[:, 1] = 2 * midnode_offsets[:, 3]
    cells = np.stack([here, here + count, ahead + count, ahead], axis=1)
    inner = np.tile([False, False, False, True], (count, 1))
    return BaseMesh(vertices, cells, midnode_offsets, {"hole/wall": inner}, {"odd": here % 2 == 1})


def leaves(mesh, rounds=0, choose=None):
    """Split the chosen cells, by default a seeded third, keeping the forest's order."""
    random = np.random.default_rng(1)
    addresses = np.zeros((len(mesh.cells), 4), np.int32)
    addresses[:, 0] = np.arange(len(mesh.cells))
    for _ in range(rounds):
        split = choose(Cells(addresses)) if choose else random.random(len(addresses)) < 0.35
        copies = np.where(split, 4, 1)
        addresses, is_child = addresses.repeat(copies, axis=0), split.repeat(copies)
        steps = np.tile([[0, 1, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1], [0, 1, 1, 1]], (split.sum(), 1))
        addresses[is_child] = addresses[is_child] * [1, 1, 2, 2] + steps
    return Cells(addresses)


def fitted(mesh, cells, degree, function, comm=MPI.COMM_SELF):
    """Least squares of `function(x, y, cell_index)`, with the second of 3 or more ranks empty."""
    holders = [rank for rank in range(comm.size) if rank != 1 or comm.size < 3]
    shares = dict(zip(holders, np.array_split(np.arange(len(cells)), len(holders))))
    mine = shares.get(comm.rank, np.arange(0))
    line = np.polynomial.legendre.leggauss(degree + 1)[0]
    reference = np.reshape(np.meshgrid(line, line), (2, -1))
    maps = cells.maps(mesh)
    basis = cell_values(degree, maps.basis_coordinates(reference)).T
    x, y = maps.points(reference)
    values = function(x, y, np.arange(len(cells))) + 0 * x
    coefficients = (np.linalg.pinv(basis) @ values.T[..., None])[..., 0]
    return Solution(
        area=1.0,
        integral=0.5,
        balance=1e-15,
        fluxes={"inlet": -2.0, "outlet": 2.0, "7": 0.25},
        function=Function(comm, mesh, cells[mine], degree, coefficients[mine]),
        indicators=1 / (1.0 + mine),
    )


def step_of(solution, level=0):
    cells = solution.function.comm.allreduce(solution.local_cells)
    row = dict.fromkeys(COLUMNS, 1 / 3) | dict.fromkeys(["error_l2", "overshoot"])
    row |= {"level": level, "cells": cells, "dofs": 9 * cells, "iterations": 3, "solver": "gmres"}
    row["degree"] = solution.degree
    return Step(
        **row,
        solution=solution,
        status=None,
        verdict="",
        phase_seconds={"solve": (0.1, 0.2, 0.3)},
        marks=as_marks(solution.indicators > 0.3),
        next_degree=solution.degree,
    )


def save(folder, step):
    walls = step.solution.function.mesh.side_groups
    saved = Checkpoint(step, [], {"equation": "diffusion = 1"}, box(), walls, 1, ["a note: ε"], [])
    with drafted_checkpoint(folder, saved) as commit:
        commit(saved)
    return saved


def wavy(x, y, cell):
    """It jumps between cells, so a value taken from the wrong one shows."""
    return np.sin(3 * x) * np.cos(2 * y) + np.sin(cell)
