"""The automatic degree and marking."""

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from tests.running.test_running import At
from tests.support.launch import ROOT
from tests.support.runs import history
from tests.support.solving import box_case, example, last_step

AUTO = {"method__degree": "auto", "adapt__marking": "auto", "adapt__levels": 40}


def l_shape(tolerance, **changes):
    folder = ROOT / "drivers/verification"
    return example("l_shape", folder, **AUTO | changes, adapt__relative_tolerance=tolerance)


def front(**changes):
    changes = {"parameters__eps": 1e-3, "adapt__relative_tolerance": 1e-4, **AUTO, **changes}
    return example("interior_layer", mesh__cells=[4, 4], **changes)


def spaces(steps):
    return [(step.cells, step.degree, step.marked) for step in steps]


@pytest.mark.mpi
@pytest.mark.parametrize("case", [lambda: l_shape(1e-4), front], ids=["corner", "front"])
def test_meshes_and_degrees_do_not_depend_on_the_ranks(case):
    steps = list(pwg.adapt(case()))
    assert spaces(steps) == spaces(pwg.adapt(case(), MPI.COMM_SELF))
    assert steps[-1].status == "converged"


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_corner_is_reached_in_a_few_levels_and_the_tolerance_is_not_overshot(tolerance):
    step = last_step(l_shape(tolerance))
    # Splitting once a level, r^(2/3) would gain a factor of 2^(2/3) each time.
    assert step.status == "converged" and step.level < np.log2(1 / tolerance) / 2
    assert tolerance / 30 < step.error_energy / step.energy_norm < tolerance


def test_the_degree_rises_with_the_digits_wanted():
    equation = {"diffusion": 1, "exact": "sin(9*x) * cos(7*y)"}
    cases = [
        box_case(equation, method={"degree": "auto"}, adapt={"relative_tolerance": tolerance})
        for tolerance in (1e-1, 1e-8)
    ]
    rough, sharp = map(last_step, cases)
    assert rough.status == sharp.status == "converged"
    assert rough.degree < sharp.degree == 8


def test_the_exact_solution_steers_nothing():
    equation = {"diffusion": 1, "source": "2*pi^2*sin(pi*x)*sin(pi*y)"}
    tables = {"method": {"degree": "auto"}, "boundary": {"default": {"value": 0}}}
    tables["adapt"] = {"marking": "auto", "relative_tolerance": 1e-9}
    blind, misled = (box_case(equation | more, **tables) for more in ({}, {"exact": "x^9"}))
    assert spaces(pwg.adapt(blind)) == spaces(pwg.adapt(misled))


@pytest.mark.parametrize("most", [3000, 20_000])
def test_no_level_passes_max_dofs_and_most_of_the_room_is_used(most):
    steps = list(pwg.adapt(front(adapt__relative_tolerance=1e-9, adapt__max_dofs=most)))
    assert steps[-1].status == "max_dofs"
    assert most / 2 < steps[-1].dofs == max(step.dofs for step in steps) <= most


@pytest.mark.mpi
def test_a_resumed_run_takes_the_same_course(shared_path, send_signal):
    whole = list(pwg.adapt(l_shape(1e-5)))
    assert pwg.run(l_shape(1e-5), shared_path, monitor=At(2, "mesh", send_signal)).last.level == 1
    pwg.run(l_shape(1e-5), shared_path, resume=True)
    rows = [
        [int(row[name]) for name in ("cells", "degree", "marked")] for row in history(shared_path)
    ]
    assert len(whole) > 2 and [*map(tuple, rows)] == spaces(whole)


def test_it_goes_on_from_a_run_with_fixed_settings_whose_verdict_suggests_it(tmp_path):
    fixed = pwg.run(front(method__degree=2, adapt__marking="fraction", adapt__levels=2), tmp_path)
    assert 'With method.degree = "auto" and adapt.marking = "auto" the run may' in fixed.verdict
    summary = pwg.run(front(), tmp_path, resume=True)
    assert summary.status == "converged" and "auto" not in summary.verdict
    assert summary.last.degree > 2


def test_a_higher_degree_gets_fewer_rows_that_still_resolve_the_layer():
    settings = {"method__stabilizer": "robust", "mesh__layers": "auto", "parameters__eps": 1e-6}
    low, high = (
        last_step(example("boundary_layer", **settings, method__degree=k, adapt__levels=0))
        for k in (3, 8)
    )
    assert high.cells < 0.7 * low.cells and high.error_gradient < low.error_gradient / 10
