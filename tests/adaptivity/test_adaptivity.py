"""The loop as a whole: ranks, units, endings."""

import re

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from tests.support.launch import launch
from tests.support.solving import WORLD, Listener, box_case, example, polynomial

PEAK = {"diffusion": 1, "exact": "exp(-2000*((x - 0.1)^2 + (y - 0.1)^2))"}


def assert_same_levels(steps, expected):
    assert [step.cells for step in steps] == [step.cells for step in expected]
    estimators = [step.estimator for step in expected]
    assert [step.estimator for step in steps] == pytest.approx(estimators, rel=1e-6)


def test_a_symmetric_problem_has_the_same_meshes_on_1_2_3_and_7_ranks():
    script = (
        "from tests.support.solving import *\n"
        "for step in pwg.adapt(example('boundary_layer', adapt__levels=6, mesh__cells=[8, 8])):\n"
        "    WORLD.rank or print(step.cells, step.estimator)"
    )
    alone, *others = (
        np.loadtxt(launch(ranks, ["-c", script]).stdout.splitlines()) for ranks in (1, 2, 3, 7)
    )
    assert alone.shape == (7, 2)
    for table in others:
        np.testing.assert_array_equal(table[:, 0], alone[:, 0])
        np.testing.assert_allclose(table[:, 1], alone[:, 1], rtol=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("marking", ["fraction", "bulk"])
def test_a_peak_within_one_rank_is_marked_as_in_serial(marking):
    case = box_case(PEAK, cells=(8, 8), adapt={"marking": marking, "levels": 4})
    assert_same_levels(list(pwg.adapt(case)), list(pwg.adapt(case, MPI.COMM_SELF)))


@pytest.mark.mpi
def test_a_sweep_can_split_the_ranks():
    colour = WORLD.rank % 2
    group = WORLD.Split(colour)
    case = example(
        "boundary_layer", parameters__eps=10.0 ** -(1 + colour), adapt__levels=1 + colour
    )
    assert_same_levels(list(pwg.adapt(case, group)), list(pwg.adapt(case, MPI.COMM_SELF)))
    group.Free()


@pytest.mark.mpi
def test_a_loop_may_be_left_early_and_its_steps_stay_valid():
    case = box_case({"diffusion": 1, "exact": "sin(x + y)"}, cells=(1, 1), method={"degree": 4})
    steps = []
    for step in pwg.adapt(case):
        steps.append(step)
        if step.level == 2:
            break
    errors = [abs(step.solution(0.3, 0.1) - np.sin(0.4)) for step in steps]
    assert errors[2] < errors[0] < 1e-3


@pytest.mark.mpi
def test_a_coefficient_that_fails_on_one_rank_fails_on_all():
    calls = []

    def source(x, y):
        if calls and (x > 0.9).any() and (y > 0.9).any():
            raise ValueError("no data here")
        return 1 + 0 * np.asarray(x)

    case = box_case({"diffusion": 1, "source": source}, (4, 4), boundary={"default": {"value": 0}})
    levels = pwg.adapt(case)
    calls.append("the checks on the base mesh are over")
    with pytest.raises(pwg.InputError, match="equation.source.*no data here"):
        next(levels)


def test_units_change_neither_meshes_nor_temperatures():
    metres = list(pwg.adapt(example("graetz", adapt__levels=3)))
    in_millimetres = example(
        "graetz",
        adapt__levels=3,
        parameters__gap=1,
        parameters__speed=20,
        mesh__box=[[0, 0], [40, 1]],
        equation__diffusion=0.14,
    )
    millimetres = list(pwg.adapt(in_millimetres))
    assert [step.cells for step in millimetres] == [step.cells for step in metres]
    x, y = np.random.default_rng(0).uniform(0, [40, 1], (20, 2)).T
    expected = metres[-1].solution(x / 1000, y / 1000)
    np.testing.assert_allclose(millimetres[-1].solution(x, y), expected, rtol=1e-8)


@pytest.mark.mpi
def test_nothing_piles_up_at_an_outlet():
    equation = {"diffusion": 1e-6, "velocity": ["6*y*(1 - y)", 0]}
    boundary = {"left": {"value": 1}, "default": {"flux": 0}}
    step = pwg.solve(box_case(equation, (8, 8), boundary=boundary))
    assert (step.u_min, step.u_max) == pytest.approx((1, 1), abs=1e-8)
    assert step.solution.flux("right") == pytest.approx(1, abs=1e-8)
    assert (step.status, step.level) == ("converged", 0)


@pytest.mark.parametrize("degree", [1, 3, 8])
@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e12])
def test_an_exact_polynomial_converges_at_once(degree, scale):
    equation = {"diffusion": 1e-2, "velocity": [1, 1], "exact": f"{scale}*({polynomial(degree)})"}
    step = pwg.solve(box_case(equation, (8, 8), method={"degree": degree}))
    assert (step.status, step.level) == ("converged", 0)
    assert "round-off" in step.verdict


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        ({"tolerance": 0.05}, "converged", "Tolerance met"),
        ({"relative_tolerance": 0.03}, "converged", "Tolerance met"),
        ({"levels": 1}, "levels", "No tolerance was set"),
        ({"tolerance": 1e-9, "levels": 1}, "levels", "NOT met.*raise adapt.levels"),
        ({"tolerance": 1e-9, "max_dofs": 3000}, "max_dofs", "NOT met.*raise adapt.max_dofs"),
    ],
)
def test_endings(settings, status, words):
    *earlier, last = pwg.adapt(box_case(PEAK, cells=(8, 8), adapt=settings))
    assert {step.status for step in earlier} == {None}
    assert last.status == status
    assert re.search(words, last.verdict)
    if "tolerance" in settings and status == "converged":
        assert last.stopping_value < settings["tolerance"] <= earlier[-1].stopping_value
    if "relative_tolerance" in settings:
        assert last.stopping_value < settings["relative_tolerance"] * last.energy_norm
        assert last.energy_norm == pytest.approx(np.sqrt(np.pi), rel=0.02)
    if status == "max_dofs":
        beyond = pwg.solve(box_case(PEAK, cells=(8, 8), adapt={"levels": last.level + 1}))
        assert last.dofs <= settings["max_dofs"] < beyond.dofs


def test_refinement_stops_where_double_precision_ends():
    case = pwg.Case.from_dict(
        {
            "mesh": {"box": [[1e6, 0], [1e6 + 1, 1]], "cells": [2, 2], "layers": "off"},
            "equation": {"diffusion": 1},
            "boundary": {"left": {"value": 1}, "default": {"value": 0}},
            "method": {"stabilizer": "lin", "degree": 1},
            "adapt": {"marking": "bulk", "tolerance": 1e-3, "levels": 60},
        }
    )
    step = pwg.solve(case)
    assert step.status == "depth"
    assert "NOT met" in step.verdict
    assert "too small" in step.verdict


def test_a_narrow_source_is_found_through_the_oscillation():
    source = "exp(-((x - 0.43)^2 + (y - 0.61)^2)/4e-4) / (4e-4*pi)"
    boundary, adapt = {"default": {"value": 0}}, {"marking": "bulk", "tolerance": 1e-2}
    case = box_case({"diffusion": 1, "source": source}, (4, 4), boundary=boundary, adapt=adapt)
    step = pwg.solve(case)
    assert step.status == "converged"
    assert sum(step.solution.fluxes[side] for side in ("left", "right", "bottom", "top")) == (
        pytest.approx(1, rel=1e-4)
    )


@pytest.mark.parametrize("name", ["graetz", "internal_layer"])
def test_jumps_in_the_data_do_not_keep_a_tolerance_from_being_met(name):
    listener = Listener()
    case = example(
        name,
        method__stabilizer="robust",
        adapt__marking="bulk",
        adapt__fraction=None,
        adapt__levels=None,
        adapt__relative_tolerance=1e-3,
    )
    steps = list(pwg.adapt(case, monitor=listener))
    last = steps[-1]
    assert (np.diff([step.stopping_value for step in steps[-8:]]) < 0).all()
    assert last.status == "converged"
    assert last.eta_jumps > last.stopping_value
    assert "jumps" in last.verdict
    assert any("jump" in note for note in listener.notes)
