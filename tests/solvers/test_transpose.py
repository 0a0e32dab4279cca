"""The transposed solve is the adjoint of the solve, with one matrix and one preconditioner."""

import numpy as np
import pytest

import pwg
from pwg.fem.load import Load
from pwg.fem.operator import Operator
from pwg.parallel.collectives import owning
from pwg.solvers.linear_solver import LinearSolver
from pwg.solvers.strategies import SolverFallback
from tests.support.solving import WORLD, box_case, example, form_on, random_rounds

pytestmark = pytest.mark.mpi
BOUNDARY = {"left": {"value": 0}, "top": {"robin": {"coefficient": 2, "value": 0}}}
BOUNDARY["default"] = {"flux": 0}
CASES = {
    "varying": lambda: box_case(
        {"diffusion": "0.01*(1 + x)", "velocity": ["1 + y", "x"], "reaction": 1},
        (4, 3),
        boundary=BOUNDARY,
        method={"degree": 3},
    ),
    "congruent": lambda: box_case({"diffusion": 1e-6, "velocity": [2, 1]}, boundary=BOUNDARY),
    "curved": lambda: example("hemker", method__degree=2, mesh__layers="off"),
    "circulating": lambda: example("double_glazing", mesh__cells=[4, 4], parameters__eps=1e-4),
    "direct": lambda: example("double_glazing", mesh__cells=[2, 2], solver__kind="direct"),
}


def random_load(form, seed):
    load, random = Load.zero(form.space), np.random.default_rng([seed, WORLD.rank])
    load.cells[:] = random.normal(size=load.cells.shape)
    load.sides[:] = random.normal(size=load.sides.shape)
    return load


def product(function, load):
    return WORLD.allreduce((function.u0 * load.cells).sum() + (function.ub * load.sides).sum())


def hangs_between_ranks(skeleton):
    """Return whether some rank holds the halves of an edge but not the coarse cell beside them."""
    own = np.bincount(skeleton.edge_of_side.ravel(), ~skeleton.is_half.ravel(), skeleton.count)
    return WORLD.allreduce(int((own[skeleton.edge_of_side[skeleton.is_half]] == 0).sum())) > 0


@pytest.mark.parametrize("name", CASES)
def test_the_transposed_solve_is_the_adjoint(name):
    with form_on(CASES[name](), random_rounds(1)) as form, owning(WORLD) as own:
        assert WORLD.size == 1 or hangs_between_ranks(form.space.skeleton)
        operator, f, g = own(Operator(form)), random_load(form, 0), random_load(form, 1)
        solver = own(LinearSolver(operator, SolverFallback(form.problem, pwg.Monitor())))
        u, forward = solver.solve(own(operator.condense(f)))
        z, backward = solver.solve(own(operator.condense(g, is_transposed=True)))
        untransposed, _ = solver.solve(own(operator.condense(g)))
    assert product(u, g) == pytest.approx(product(z, f), rel=1e-8)
    # As a control, an untransposed solve must differ. With random loads that may be by under 1%.
    assert product(u, g) != pytest.approx(product(untransposed, f), rel=1e-4)
    assert backward.solver == forward.solver
    assert backward.iterations <= 1.5 * forward.iterations + 1
