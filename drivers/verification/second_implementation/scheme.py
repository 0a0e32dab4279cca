"""The scheme's terms on each cell."""

import numpy as np

from verification.second_implementation.arrays import Floats
from verification.second_implementation.element import Element
from verification.second_implementation.mesh import NORMALS, Mesh
from verification.second_implementation.problems import Problem
from verification.second_implementation.stabilizers import Stabilizer


class Scheme:
    def __init__(
        self, problem: Problem, mesh: Mesh, element: Element, stabilizer: Stabilizer
    ) -> None:
        self.problem, self.mesh, self.element = problem, mesh, element
        # b·n, [side, cell, side point]
        self.outflow = np.array([self._outflow(side) for side in range(4)])
        normal_speed = np.abs(self.outflow).max(axis=(0, 2))
        self.weights = stabilizer(problem, element.degree, mesh.width, normal_speed)
        self.transport = self._transport()
        source = mesh.sample(problem.source, element.points)
        # (f, v0), [cell, mode]
        self.load = (source * element.weights * mesh.width[:, None] ** 2) @ element.basis

    def matrices(self) -> Floats:
        """The whole form, [cell, test unknown, unknown]."""
        element, width = self.element, self.mesh.width[:, None]
        matrices = np.zeros((len(width), element.unknowns, element.unknowns))
        for gradient in element.weak_gradient:
            matrices += self.problem.diffusion * (gradient.T @ gradient)
        for outflow, gap in zip(self.outflow, element.gaps):
            upwinded = np.maximum(outflow, 0) + self.weights.penalty[:, None]
            matrices += _products(upwinded * element.side_weights * width, gap, gap)
        matrices[:, : element.modes] += self.transport
        return matrices

    def _outflow(self, side: int) -> Floats:
        direction, points = side // 2, self.element.side_points[side]
        return NORMALS[side, direction] * self.mesh.sample(self.problem.velocity[direction], points)

    def _transport(self) -> Floats:
        """(∇w·(b u) + a u0, v0), [cell, test mode, unknown]."""
        element, width = self.element, self.mesh.width[:, None]
        transport = np.zeros((len(width), element.modes, element.unknowns))
        inner = transport[:, :, : element.modes]
        for component, derivative in zip(self.problem.velocity, element.derivatives):
            speed = self.mesh.sample(component, element.points)
            inner -= _products(speed * element.weights * width, derivative, element.basis)
        inner += self.problem.reaction * width[:, :, None] ** 2 * np.eye(element.modes)
        for side, outflow in enumerate(self.outflow):
            transport[:, :, element.trace_of(side)] = _products(
                outflow * element.side_weights * width,
                element.side_basis[side],
                element.trace_basis,
            )
        return transport


def _products(weights: Floats, tests: Floats, trials: Floats) -> Floats:
    """[cell, test, trial], from weights [cell, point] and two bases [point, function]."""
    return np.tensordot(weights, tests[:, :, None] * trials[:, None, :], axes=1)
