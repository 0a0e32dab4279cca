"""Maxima and minima: the right peak among rivals, and the maximum principle."""

import math

import numpy as np
import pytest

import pwg
from pwg.estimation.goal import extrema
from tests.support.solving import box_case, example, last_step
from verification.bars.problems import problems
from verification.bars.program import read_steps

TOP = {"q": {"maximum": "domain", "tolerance": 1e-6}}


def readings_of(case, right, doubt=0.0):
    return read_steps(pwg.adapt(case, monitor=pwg.Monitor()), lambda _: (right, doubt))


def narrow_strip():
    return problems()["hot_strips"].case({"mesh.layers": ["bottom"]}), 356.5788, 3e-4


def narrow_plume():
    """A wide stream at 1 and a narrow one at 2, which barely diffuses before the outlet."""
    inlet = "exp(-((y - 0.25)/0.15)^2) + 2*exp(-((y - 0.71)/0.002)^2)"
    boundary = {"left": {"value": inlet}, "default": {"flux": 0}}
    quantity = {"q": {"maximum": "right", "tolerance": 1e-2}}
    equation = {"diffusion": 1e-9, "velocity": [1, 0]}
    case = box_case(equation, (4, 4), boundary=boundary, quantity=quantity)
    return case, 2 / math.sqrt(1 + 4e-9 / 0.002**2) + math.exp(-((0.46 / 0.15) ** 2)), 1e-5


@pytest.mark.parametrize("problem", [narrow_strip, narrow_plume])
def test_a_narrow_peak_is_found_only_through_the_rivals_margins(problem, monkeypatch):
    found, status = readings_of(*problem())
    assert status == "converged" and all(each.holds for each in found)
    nothing = lambda remainder, _: np.zeros((2, len(remainder.form.cells)))  # noqa: E731
    monkeypatch.setattr(extrema, "_margins", nothing)
    assert not all(each.holds for each in readings_of(*problem())[0])


def test_a_maximum_on_a_wall_is_that_of_the_data():
    found = last_step(example("double_glazing", quantity=TOP)).quantities["q"]
    assert (found.value, found.error, found.place[0]) == (1, 0, 1)


@pytest.mark.mpi
def test_a_narrow_peak_in_the_boundary_values_needs_no_refinement():
    boundary = {"default": {"value": "300 + x*y + 3*exp(-((x - 0.3137)/1e-6)^2 - y)"}}
    step = last_step(box_case({"diffusion": 1}, boundary=boundary, quantity=TOP))
    found = step.quantities["q"]
    assert step.level == 0 and abs(found.value - 303) <= found.error < 1e-6
    assert found.place == pytest.approx((0.3137, 0), abs=1e-9)


@pytest.mark.mpi
def test_an_overshoot_at_a_front_is_no_maximum():
    equation = {"diffusion": 1e-8, "velocity": [1, 0.3]}
    boundary = {"left": {"inflow": "y < 0.4"}, "bottom": {"inflow": 1}, "default": {"flux": 0}}
    quantity = {"q": {"maximum": "right", "tolerance": 1e-5}}
    step = last_step(box_case(equation, (8, 8), boundary=boundary, quantity=quantity))
    found = step.quantities["q"]
    assert step.u_max > 1.01 and step.status == "converged" and abs(found.value - 1) <= found.error


def test_the_principle_is_not_used_where_the_flow_piles_u_up():
    """With b = (2 - x, 0) the flux b u is constant, so u doubles, but for the outlet's layer."""
    equation = {"diffusion": 1e-9, "velocity": ["2 - x", 0], "form": "conservative"}
    boundary = {"left": {"value": 1}, "default": {"flux": 0}}
    found, status = readings_of(box_case(equation, boundary=boundary, quantity=TOP), 2, 1e-8)
    assert status == "converged" and all(each.holds for each in found)


def test_the_extremes_beside_a_point_source_get_a_remark():
    step = last_step(problems()["least_is_zero"].case())
    assert step.level == 0 and step.quantities["least"].value == 0 > step.u_min
    assert "the least and the greatest u on this mesh mean nothing" in step.verdict


def test_a_maximum_on_a_wall_is_found_right_beside_a_point_source():
    """By images, u is (Q/π) ln(1/d) on an insulated wall at the distance d, plus a smooth part."""

    def peak(distance):
        tables = {
            "boundary": {"bottom": {"flux": 0}, "default": {"value": 0}},
            "point_source": {"s": {"at": [0.5, distance], "rate": 1}},
            "quantity": {"q": {"maximum": "bottom", "tolerance": 1e-3}},
        }
        return last_step(box_case({"diffusion": 1}, (4, 4), **tables)).quantities["q"]

    near, far = peak(1e-3), peak(1e-2)
    assert abs(near.value - far.value - math.log(10) / math.pi) <= near.error + far.error + 1e-4
