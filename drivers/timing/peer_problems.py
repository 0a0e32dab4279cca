"""The problems of the races, as NGSolve solves them."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from ngsolve import grad, x, y
from scipy.special import k0e

from timing.peer_meshes import Floats, grid, split
from timing.peer_method import NORMAL, Equation, Method, point_load
from timing.races import PeerJob

_HEAT = -2.00681439
"""Through the true circle: NGSolve's own at k = 6, on three levels up to 250,000 unknowns."""


class BoundaryLayer(Method):
    def __init__(self, job: PeerJob) -> None:
        eps, tail = job.eps, math.exp(-1 / job.eps)
        layer = ng.exp(-(1 - x) * (1 - y) / eps) / (1 - tail)
        self._exact = x + y * (1 - x) + tail / (1 - tail) - layer
        self._slope = ng.CF((1 - y, 1 - x)) * (1 - layer / eps)
        laplacian = -layer * ((1 - x) * (1 - x) + (1 - y) * (1 - y)) / eps**2
        equation = Equation(ng.CF(eps), ng.CF((1, 1)), ng.CF((1, 1)), ng.ZeroCF(()))
        if job.varies:
            velocity = ng.CF((1 + ng.sin(math.pi * y) / 2, 1 + x * x))
            equation = Equation(eps * (1 + x * y), velocity, velocity - eps * ng.CF((y, x)), 1 + x)
        source = equation.apply(self._exact, self._slope, laplacian)
        super().__init__(job, equation._replace(source=source, values=self._exact))

    def first_mesh(self, job: PeerJob) -> Any:
        return grid(job)

    def refined(self, mesh: Any, squares: Floats, level: int) -> Any:
        is_uniform = self._job.marking == "uniform"
        return grid(self._job, level) if is_uniform else split(mesh, self._job, squares)

    def error(self, solution: Any) -> tuple[float, str]:
        """‖√ε ∇(u − u_h)‖, and a reason to doubt it if the quadrature does not resolve the layer.

        Two rules must agree. Both could miss a layer altogether, so they must also find the
        integral of ∂u/∂x + ∂u/∂y, which the divergence theorem gives from the boundary.
        """
        mesh, order = solution.space.mesh, 2 * self._job.degree + 4
        miss = self._slope - grad(solution.components[0])
        square = (self._equation.diffusion * (miss * miss)).Compile()
        rough, error = (math.sqrt(ng.Integrate(square, mesh, order=order + i)) for i in (0, 6))
        inside = ng.Integrate((self._slope[0] + self._slope[1]).Compile(), mesh, order=order + 6)
        around = ng.Integrate(self._exact * (NORMAL[0] + NORMAL[1]), mesh, ng.BND, order=order)
        if abs(rough - error) > 0.01 * error or abs(inside - around) > 1e-3:
            return error, "the quadrature of the error does not resolve the layer"
        return error, ""


class ToQuantity(Method):
    """A problem with open outlets that is solved for one figure, on Netgen's curved triangles."""

    def refined(self, mesh: Any, squares: Floats, level: int) -> Any:
        return split(mesh, self._job, squares).Curve(self._job.degree)

    def indicators(self, solution: Any, equation: Equation | None = None) -> Floats:
        """If the job is `weighted`, the product of those of u and of the figure's adjoint."""
        squares = super().indicators(solution)
        if not self._job.weighted:
            return squares
        backwards = self._equation._replace(drift=-self._equation.drift)
        return np.sqrt(squares * super().indicators(self._adjoint(solution), backwards))

    @abstractmethod
    def _adjoint(self, solution: Any) -> Any: ...

    def _bilinear_form(self) -> Any:
        (_, u_edge), (_, v_edge) = self._model.TnT()
        leaving = self._equation.velocity * NORMAL * u_edge.Trace() * v_edge.Trace()
        return super()._bilinear_form() + leaving * ng.ds("open")


def _transport(job: PeerJob, flow: Any, values: Any) -> Equation:
    # A constant source of 0 would be simplified away, test function and all.
    return Equation(ng.CF(job.eps), flow, flow, ng.ZeroCF(()), ng.Parameter(0), values)


def _round_cylinder(job: PeerJob) -> Any:
    geometry = SplineGeometry()
    geometry.AddRectangle((-3, -3), (9, 3), bcs=("open", "open", "open", "wall"))
    geometry.AddCircle((0, 0), 1, leftdomain=0, rightdomain=1, bc="wall", maxh=0.2)
    return ng.Mesh(geometry.GenerateMesh(maxh=1)).Curve(job.degree)


class Hemker(ToQuantity):
    """The heat out of the cylinder."""

    def __init__(self, job: PeerJob) -> None:
        super().__init__(job, _transport(job, ng.CF((1, 0)), ng.IfPos(x * x + y * y - 4, 0, 1)))

    def first_mesh(self, job: PeerJob) -> Any:
        return _round_cylinder(job)

    def error(self, solution: Any) -> tuple[float, str]:
        """Relative, in the scheme's own conservative flux."""
        rows = (self._matrix.mat * solution.vec).Evaluate()
        heat = -ng.InnerProduct(rows, self._on_cylinder(solution).vec)
        return abs(heat / _HEAT - 1), ""

    def _adjoint(self, solution: Any) -> Any:
        adjoint, matrix = self._on_cylinder(solution), self._matrix
        adjoint.vec.data -= self._inverse.T * (matrix.mat.T * adjoint.vec).Evaluate()
        adjoint.vec.data += matrix.harmonic_extension_trans.T * adjoint.vec
        return adjoint

    def _on_cylinder(self, solution: Any) -> Any:
        one = ng.GridFunction(solution.space)
        one.components[1].Set(self._equation.values, ng.BND)
        return one


class ToSensor(ToQuantity):
    """A problem that is solved for u at one point."""

    sensor: tuple[float, float]

    @abstractmethod
    def _exact(self) -> float: ...

    def error(self, solution: Any) -> tuple[float, str]:
        value = solution.components[0](solution.space.mesh(*self.sensor))
        return abs(value / self._exact() - 1), ""

    def _adjoint(self, solution: Any) -> Any:
        space, matrix = solution.space, self._matrix
        load, adjoint = point_load(space, self.sensor), ng.GridFunction(space)
        load.data += matrix.harmonic_extension.T * load
        adjoint.vec.data = self._inverse.T * load
        adjoint.vec.data += matrix.harmonic_extension_trans.T * adjoint.vec
        adjoint.vec.data += matrix.inner_solve.T * load
        return adjoint


class Plume(ToSensor):
    """The `plume` example: a point source in a stagnation flow."""

    sensor = 0.8, 0.2252
    point_source: tuple[float, float] = 0.2, 0.9

    def __init__(self, job: PeerJob) -> None:
        super().__init__(job, _transport(job, ng.CF((x, -y)), ng.CF(0)))

    def first_mesh(self, job: PeerJob) -> Any:
        geometry = SplineGeometry()
        geometry.AddRectangle((0.1, 0.1), (1, 1), bcs=("open", "open", "wall", "wall"))
        return ng.Mesh(geometry.GenerateMesh(maxh=0.1))

    def _exact(self) -> float:
        """The K0 solution, with the complex potential z²/2 as the coordinate."""
        eps = self._job.eps
        offset = (complex(*self.sensor) ** 2 - complex(*self.point_source) ** 2) / (4 * eps)
        decay = -(offset.imag**2) / (abs(offset) + offset.real)
        return float(k0e(abs(offset)) * math.exp(decay) / (2 * math.pi * eps))


class Wake(ToSensor):
    """The `wake` example: a hot cylinder in potential flow."""

    sensor = 5.0, 0.0

    def __init__(self, job: PeerJob) -> None:
        squared = x * x + y * y
        flow = ng.CF((1 - (x * x - y * y) / (squared * squared), -2 * x * y / (squared * squared)))
        super().__init__(job, _transport(job, flow, ng.IfPos(squared - 4, 0, 1)))

    def first_mesh(self, job: PeerJob) -> Any:
        return _round_cylinder(job)

    def _exact(self) -> float:
        """The thin-layer value, which differs from the true one by about ε."""
        return 2 / math.pi * math.atan(math.sqrt(4 / 3.2))


METHODS: dict[str, Callable[[PeerJob], Method]] = {
    "boundary_layer": BoundaryLayer,
    "hemker": Hemker,
    "plume": Plume,
    "wake": Wake,
}
