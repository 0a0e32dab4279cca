"""Upwind hybrid DG with interior penalty, condensed, as NGSolve's users write it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve import dx, grad
from ngsolve.krylovspace import GMResSolver
from pyngcore import Flags

from timing.peer_meshes import Floats
from timing.races import PeerJob

NORMAL, _WIDTH = ng.specialcf.normal(2), ng.specialcf.mesh_size
# Nested dissection, without iterative refinement, scaling, matching and checks.
_PARDISO = {"ordering": "metis", "refinement": 0, "iparm10": 0, "iparm12": 0, "iparm26": 0}


class Equation(NamedTuple):
    diffusion: Any
    velocity: Any
    """Free of divergence."""
    drift: Any
    """The velocity, less the gradient of the diffusion."""
    reaction: Any
    source: Any = 0
    values: Any = 0
    """On the boundaries whose names begin with "wall"."""

    def apply(self, u: Any, slope: Any, laplacian: Any) -> Any:
        """−div(ε ∇u) + div(b u) + a u."""
        return -self.diffusion * laplacian + self.drift * slope + self.reaction * u


def point_load(space: Any, point: tuple[float, float]) -> Any:
    """The vector of the cell functions' values at a point."""
    found, cells, load = space.mesh(*point), space.components[0], ng.GridFunction(space).vec
    cell = ng.ElementId(ng.VOL, found.nr)
    load.FV().NumPy()[list(cells.GetDofNrs(cell))] = cells.GetFE(cell).CalcShape(*found.pnt[:2])
    return load


class Method(ABC):
    """A problem and its bilinear form, which serves every mesh.

    So it is compiled once, during start-up. NGSolve remarks on that: "proxy not matching space".
    """

    point_source: tuple[float, float] | None = None
    """The place of a source of unit rate, if there is one."""

    def __init__(self, job: PeerJob, equation: Equation) -> None:
        self._job, self._equation = job, equation
        self._penalty = job.penalty * (job.degree + 1) ** 2 * equation.diffusion / _WIDTH
        self._model = self._space(self.first_mesh(replace(job, cells=1, graded=False)))
        self._form = self._bilinear_form().Compile(realcompile=job.compiled, wait=True)

    @abstractmethod
    def first_mesh(self, job: PeerJob) -> Any: ...

    @abstractmethod
    def refined(self, mesh: Any, squares: Floats, level: int) -> Any: ...

    @abstractmethod
    def error(self, solution: Any) -> tuple[float, str]:
        """That which the race is to, and any reason to doubt it."""

    def solve(self, mesh: Any, solver: str) -> tuple[Any, int]:
        """The cell and edge functions, and the number of iterations."""
        space, order = self._space(mesh), self._job.source_order
        self._matrix = matrix = ng.BilinearForm(space, condense=True)
        matrix += self._form
        bddc = ng.Preconditioner(matrix, "bddc", inverse="umfpack") if solver == "bddc" else None
        matrix.Assemble()
        source = self._equation.source * space.TestFunction()[0] * dx(bonus_intorder=order)
        load = ng.LinearForm(source.Compile()).Assemble().vec
        if self.point_source:
            load.data += point_load(space, self.point_source)
        solution = ng.GridFunction(space)
        solution.components[1].Set(self._equation.values, ng.BND, bonus_intorder=order)
        load.data += matrix.harmonic_extension_trans * load
        load.data -= matrix.mat * solution.vec
        if bddc is None:
            flags = Flags(_PARDISO if solver == "pardiso" else {})
            self._inverse = matrix.mat.Inverse(space.FreeDofs(True), inverse=solver, flags=flags)
        else:
            self._inverse = GMResSolver(matrix.mat, pre=bddc, tol=1e-9, maxiter=200)
        solution.vec.data += self._inverse * load
        solution.vec.data += matrix.harmonic_extension * solution.vec
        solution.vec.data += matrix.inner_solve * load
        return solution, getattr(self._inverse, "iterations", 0)

    def indicators(self, solution: Any, equation: Equation | None = None) -> Floats:
        """Squared, by cell. The scheme's flux is continuous, so u − û stands for its jump."""
        (u, trace), mesh, degree = solution.components, solution.space.mesh, self._job.degree
        equation = equation or self._equation
        residual = equation.source - equation.apply(u, grad(u), ng.Trace(u.Operator("hesse")))
        crossing = _WIDTH / (degree + 1)
        diffusing = crossing * crossing / equation.diffusion
        weight = ng.IfPos(diffusing - crossing, crossing, diffusing)
        jump = (self._penalty + ng.Norm(equation.velocity * NORMAL)) * (u - trace) * (u - trace)
        one = ng.L2(mesh, order=0).TestFunction()
        form = weight * residual * residual * one * dx(bonus_intorder=2 * degree)
        form += jump * one * dx(element_boundary=True, bonus_intorder=2 * degree)
        return np.array(ng.LinearForm(form.Compile()).Assemble().vec.FV().NumPy())

    def _space(self, mesh: Any) -> Any:
        degree = self._job.degree
        return ng.L2(mesh, order=degree) * ng.FacetFESpace(mesh, order=degree, dirichlet="wall.*")

    def _bilinear_form(self) -> Any:
        (u, u_edge), (v, v_edge) = self._model.TnT()
        eps, velocity, _, reaction, _, _ = self._equation
        inside = (eps * grad(u) - velocity * u) * grad(v) + reaction * u * v
        outflow = velocity * NORMAL
        flux = -eps * (grad(u) * NORMAL) + self._penalty * (u - u_edge)
        flux += outflow * ng.IfPos(outflow, u, u_edge)
        sides = flux * (v - v_edge) - eps * (grad(v) * NORMAL) * (u - u_edge)
        return inside * dx + sides * dx(element_boundary=True)
