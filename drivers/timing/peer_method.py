"""Upwind hybrid DG with interior penalty, condensed, as NGSolve's users write it."""

import math
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve import dx, grad, x, y
from ngsolve.krylovspace import GMResSolver
from pyngcore import Flags

from timing.peer_meshes import Floats, grid
from timing.races import PeerJob

_NORMAL, _WIDTH = ng.specialcf.normal(2), ng.specialcf.mesh_size
# Nested dissection, without iterative refinement, scaling, matching and checks.
_PARDISO = {"ordering": "metis", "refinement": 0, "iparm10": 0, "iparm12": 0, "iparm26": 0}


class Method:
    """The boundary-layer problem and its bilinear form, which serves every mesh.

    So it is compiled once, during start-up. NGSolve remarks on that: "proxy not matching space".
    """

    def __init__(self, job: PeerJob) -> None:
        self._job, eps = job, job.eps
        tail = math.exp(-1 / eps)
        layer = ng.exp(-(1 - x) * (1 - y) / eps) / (1 - tail)
        self._exact = x + y * (1 - x) + tail / (1 - tail) - layer
        self._slope = ng.CF((1 - y, 1 - x)) * (1 - layer / eps)
        laplacian = -layer * ((1 - x) * (1 - x) + (1 - y) * (1 - y)) / eps**2
        if job.varies:
            self._diffusion, self._reaction = eps * (1 + x * y), 1 + x
            self._velocity = ng.CF((1 + ng.sin(math.pi * y) / 2, 1 + x * x))
            self._drift = self._velocity - eps * ng.CF((y, x))
        else:
            self._diffusion, self._reaction = ng.CF(eps), ng.ZeroCF(())
            self._velocity = self._drift = ng.CF((1, 1))
        self._source = self._operator(self._exact, self._slope, laplacian)
        self._penalty = job.penalty * (job.degree + 1) ** 2 * self._diffusion / _WIDTH
        self._model = self._space(grid(PeerJob(eps=eps, degree=job.degree, cells=1)))
        self._form = self._bilinear_form().Compile(realcompile=job.compiled, wait=True)

    def solve(self, mesh: Any, solver: str) -> tuple[Any, int]:
        """The cell and edge functions, and the number of iterations."""
        space, order = self._space(mesh), self._job.source_order
        matrix = ng.BilinearForm(space, condense=True)
        matrix += self._form
        bddc = ng.Preconditioner(matrix, "bddc", inverse="umfpack") if solver == "bddc" else None
        matrix.Assemble()
        source = self._source * space.TestFunction()[0] * dx(bonus_intorder=order)
        load = ng.LinearForm(source.Compile()).Assemble().vec
        solution = ng.GridFunction(space)
        solution.components[1].Set(self._exact, ng.BND, bonus_intorder=order)
        load.data += matrix.harmonic_extension_trans * load
        load.data -= matrix.mat * solution.vec
        if bddc is None:
            flags = Flags(_PARDISO if solver == "pardiso" else {})
            inverse = matrix.mat.Inverse(space.FreeDofs(True), inverse=solver, flags=flags)
        else:
            inverse = GMResSolver(matrix.mat, pre=bddc, tol=1e-9, maxiter=200)
        solution.vec.data += inverse * load
        solution.vec.data += matrix.harmonic_extension * solution.vec
        solution.vec.data += matrix.inner_solve * load
        return solution, getattr(inverse, "iterations", 0)

    def indicators(self, solution: Any) -> Floats:
        """Squared, by cell. The scheme's flux is continuous, so u − û stands for its jump."""
        (u, trace), mesh, degree = solution.components, solution.space.mesh, self._job.degree
        residual = self._source - self._operator(u, grad(u), ng.Trace(u.Operator("hesse")))
        crossing = _WIDTH / (degree + 1)
        diffusing = crossing * crossing / self._diffusion
        weight = ng.IfPos(diffusing - crossing, crossing, diffusing)
        jump = (self._penalty + ng.Norm(self._velocity * _NORMAL)) * (u - trace) * (u - trace)
        one = ng.L2(mesh, order=0).TestFunction()
        form = weight * residual * residual * one * dx(bonus_intorder=2 * degree)
        form += jump * one * dx(element_boundary=True, bonus_intorder=2 * degree)
        return np.array(ng.LinearForm(form.Compile()).Assemble().vec.FV().NumPy())

    def error(self, solution: Any) -> tuple[float, str]:
        """‖√ε ∇(u − u_h)‖, and a reason to doubt it if the quadrature does not resolve the layer.

        Two rules must agree. Both could miss a layer altogether, so they must also find the
        integral of ∂u/∂x + ∂u/∂y, which the divergence theorem gives from the boundary.
        """
        mesh, order = solution.space.mesh, 2 * self._job.degree + 4
        miss = self._slope - grad(solution.components[0])
        square = (self._diffusion * (miss * miss)).Compile()
        rough, error = (math.sqrt(ng.Integrate(square, mesh, order=order + i)) for i in (0, 6))
        inside = ng.Integrate((self._slope[0] + self._slope[1]).Compile(), mesh, order=order + 6)
        around = ng.Integrate(self._exact * (_NORMAL[0] + _NORMAL[1]), mesh, ng.BND, order=order)
        if abs(rough - error) > 0.01 * error or abs(inside - around) > 1e-3:
            return error, "the quadrature of the error does not resolve the layer"
        return error, ""

    def _operator(self, u: Any, slope: Any, laplacian: Any) -> Any:
        """−div(ε ∇u) + div(b u) + a u. Both velocities are free of divergence."""
        return -self._diffusion * laplacian + self._drift * slope + self._reaction * u

    def _space(self, mesh: Any) -> Any:
        degree = self._job.degree
        return ng.L2(mesh, order=degree) * ng.FacetFESpace(mesh, order=degree, dirichlet="wall")

    def _bilinear_form(self) -> Any:
        (u, u_edge), (v, v_edge) = self._model.TnT()
        eps, outflow = self._diffusion, self._velocity * _NORMAL
        inside = (eps * grad(u) - self._velocity * u) * grad(v) + self._reaction * u * v
        flux = -eps * (grad(u) * _NORMAL) + self._penalty * (u - u_edge)
        flux += outflow * ng.IfPos(outflow, u, u_edge)
        sides = flux * (v - v_edge) - eps * (grad(v) * _NORMAL) * (u - u_edge)
        return inside * dx + sides * dx(element_boundary=True)
