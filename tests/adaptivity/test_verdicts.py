"""Problems on which the estimator alone would be believed too soon."""

import numpy as np
import pytest

import pwg
from tests.support.solving import box_case, example, known_case, last_step

KELLOGG = {
    "parameters": {
        "g": 0.1,
        "s": -14.92256510455152,
        "t": "mod(atan2(y, x), 2*pi)",
        "upper": "where(t < pi/2, cos((pi/2 - s)*g)*cos((t - pi/4)*g),"
        " cos(pi/4*g)*cos((t - pi + s)*g))",
        "lower": "where(t < 3*pi/2, cos(s*g)*cos((t - 5*pi/4)*g),"
        " cos(pi/4*g)*cos((t - 3*pi/2 - s)*g))",
        "u": "hypot(x, y)^g * where(t < pi, upper, lower)",
    },
    "mesh": {"box": [[-1, -1], [1, 1]], "cells": [4, 4]},
    "equation": {"diffusion": "where(x*y > 0, 161.4476387975881, 1)", "source": 0},
    "boundary": {"default": {"value": "u"}},
}


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_a_corner_between_materials(degree):
    adapt = {"marking": "bulk", "tolerance": 0.2}
    case = pwg.Case.from_dict(KELLOGG | {"method": {"degree": degree}, "adapt": adapt})
    blind = pwg.solve(case)
    told = pwg.solve(case.with_settings({"equation.exact": "u"}))
    assert (blind.status, blind.cells) == (told.status, told.cells) == ("converged", told.cells)
    assert told.estimator < told.error_energy < 0.2


def test_a_closed_eddy():
    step = last_step(known_case("heated_eddy", solver__kind="direct", adapt__levels=2))
    assert step.stopping_value < 1e-3 * step.energy_norm
    assert step.status == "levels"
    assert "refinement changes u by more" in step.verdict
    good = last_step(known_case("heated_eddy", solver__kind="direct", method__degree=4))
    assert good.status == "converged"
    assert good.solution(0.5, 0.5) == pytest.approx(0.07380, rel=2e-3)


@pytest.mark.parametrize(("speed", "tolerance"), [(10, 3e-3), (14, 1e-2), (20, 3e-2)])
def test_drift_against_a_wall(speed, tolerance):
    settings = {"parameters__v": speed, "adapt__relative_tolerance": tolerance}
    step = last_step(known_case("drift_against_wall", solver__kind="direct", **settings))
    assert step.status == "converged"
    assert step.solution(1, 0.5) == pytest.approx(np.exp(speed), rel=tolerance)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("drift_against_wall", {"parameters__v": 40, "adapt__max_dofs": 30_000}),
        ("high_contrast", {"adapt__tolerance": 1e-4}),
    ],
)
def test_rounding_is_named(name, settings):
    step = last_step(known_case(name, **settings))
    assert step.status != "converged"
    assert "NOT met" in step.verdict and "rounding errors may dominate" in step.verdict


def test_round_off_in_a_good_conductor_excuses_no_error_elsewhere():
    step = last_step(known_case("high_contrast", adapt__tolerance=None, adapt__levels=3))
    assert step.status == "levels"


def test_a_tolerance_below_round_off_is_not_met():
    equation = {"diffusion": 1, "exact": "x*y + x/3"}
    step = pwg.solve(box_case(equation, (5, 5), adapt={"tolerance": 1e-20}))
    assert (step.status, step.level) == ("depth", 0)
    assert "rounding" in step.verdict


@pytest.mark.parametrize("value", [0, 293.15])
def test_a_constant_meets_a_relative_tolerance(value):
    equation = {"diffusion": 1, "reaction": 3, "source": 3 * value}
    boundary, adapt = {"default": {"flux": 0}}, {"relative_tolerance": 1e-6}
    step = pwg.solve(box_case(equation, boundary=boundary, adapt=adapt))
    assert (step.status, step.solution(0.3, 0.3)) == ("converged", pytest.approx(value))


@pytest.mark.mpi
def test_the_changes_are_those_that_were_made():
    first, last = pwg.adapt(example("smooth", adapt__tolerance=1.0))
    assert first.status is None and first.stopping_value < 1
    assert last.status == "converged" and "energy norm" in last.verdict
    assert last.flux_changes["left"] == last.solution.flux("left") - first.solution.flux("left")
    assert 0.5 < last.level_change / first.error_energy < 1.5
    assert last.degree_change == pytest.approx(last.error_gradient, rel=0.1)


def test_one_solve_can_meet_a_tolerance_by_a_wide_margin_only():
    def solve(tolerance):
        return pwg.solve(example("smooth", adapt__levels=0, adapt__tolerance=tolerance))

    error = solve(1.0).error_energy
    assert (solve(2 * error).status, solve(100 * error).status) == ("levels", "converged")
