"""The linear solver: against a direct solve, and when it fails."""

from contextlib import contextmanager

import numpy as np
import pytest
from petsc4py import PETSc

import pwg
from tests.support.solving import Listener, box_case, example, known_case
from verification.bars.problems import problems


@contextmanager
def petsc_options(**values):
    options = PETSc.Options()
    for name, value in values.items():
        options.setValue(name, value)
    try:
        yield
    finally:
        for name in values:
            options.delValue(name)


@pytest.mark.parametrize(("peclet", "reaction"), [(1, 0), (1e2, 0), (1e4, 0), (1, 1e8)])
def test_gmres_agrees_with_a_direct_solve_at_any_cell_peclet_number(peclet, reaction):
    equation = {"diffusion": 1 / (64 * peclet), "velocity": [0.6, -0.8], "reaction": reaction}
    tables = {"boundary": {"default": {"value": "x*y"}}, "adapt": {"levels": 0}}
    iterative, direct = (
        pwg.solve(box_case({**equation, "source": 1}, (64, 64), solver={"kind": kind}, **tables))
        for kind in ("gmres", "direct")
    )
    assert (iterative.solver, direct.solver) == ("gmres", "direct")
    assert iterative.iterations <= 30
    assert iterative.residual < 1e-10
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 100))
    np.testing.assert_allclose(iterative.solution(x, y), direct.solution(x, y), atol=1e-9)


@pytest.mark.mpi
def test_a_stalled_solver_is_replaced_for_all_later_cycles():
    listener, case = Listener(), example("smooth", adapt__levels=2, mesh__cells=[8, 8])
    with petsc_options(ksp_max_it=1):
        steps = list(pwg.adapt(case, monitor=listener))
    assert steps[-1].solver == "direct"
    assert all("did not converge" in note for note in listener.notes)
    assert len(listener.notes) == 2
    assert steps[-1].estimator == pytest.approx(pwg.solve(case).estimator, rel=1e-8)


@pytest.mark.mpi
def test_petsc_options_choose_the_solver():
    case = example("smooth", adapt__levels=0, mesh__cells=[8, 8])
    with petsc_options(pc_type="jacobi", ksp_max_it=1000):
        step = pwg.solve(case)
    usual = pwg.solve(case)
    assert step.solver == "options"
    assert step.iterations > 2 * usual.iterations
    assert step.estimator == pytest.approx(usual.estimator, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{"ksp_max_it": 2}, {"ksp_type": "preonly"}, {"ksp_atol": 1}])
def test_an_unconverged_solve_is_an_error_whatever_petsc_claims(options):
    with (
        petsc_options(pc_type="jacobi", **options),
        pytest.raises(pwg.SolveError, match="backward error"),
    ):
        pwg.solve(example("smooth", adapt__levels=0))


def test_large_rows_do_not_hide_the_residual_of_small_ones():
    equation = {"diffusion": "where(x < 0.5, 1e13, 1)"}
    boundary = {"left": {"value": "2*y"}, "right": {"value": 0}, "default": {"flux": 0}}
    case = box_case(equation, (8, 8), boundary=boundary)
    assert pwg.solve(case).solution.flux("right") == pytest.approx(2, rel=1e-8)
    # Unpreconditioned, GMRES sees the good conductor alone, and reports success.
    with (
        petsc_options(pc_type="none", ksp_max_it=1000),
        pytest.raises(pwg.SolveError, match="CONV"),
    ):
        pwg.solve(case)


@pytest.mark.parametrize("velocity", [[1, 2], [-1, 2], [2, -1], [-2, -1], ["y", "1 - x"]])
def test_pure_convection_is_solved_in_a_sweep_whichever_way_it_flows(velocity):
    equation = {"diffusion": 1e-9, "velocity": velocity, "exact": "sin(20*x*y)"}
    steps = list(pwg.adapt(box_case(equation, (12, 12), adapt={"levels": 3})))
    assert max(step.iterations for step in steps) <= 4


@pytest.mark.mpi
@pytest.mark.parametrize("eps", [1e-5, 1e-7])
def test_closed_streamlines_need_no_direct_solve(eps):
    case = known_case("heated_eddy", parameters__eps=eps, adapt__levels=1, method__degree=3)
    steps = list(pwg.adapt(case, monitor=pwg.Monitor()))
    assert {step.solver for step in steps} == {"gmres"}
    assert max(step.iterations for step in steps) <= 40
    direct = pwg.solve(case.with_settings({"solver.kind": "direct"}))
    assert steps[-1].solution(0.5, 0.5) == pytest.approx(direct.solution(0.5, 0.5), rel=1e-6)


@pytest.mark.mpi
def test_gmres_solves_a_flow_that_turns_about_a_vertex():
    """The streamline bands round that vertex outnumber its traces, so they are not independent."""
    listener, case = Listener(), problems()["work_roll"].case({"adapt.levels": 1})
    steps = list(pwg.adapt(case, monitor=listener))
    assert [step.solver for step in steps] == ["gmres", "gmres"]
    assert not any("converge" in note for note in listener.notes)
