"""Error bars against known answers."""

import math
import re

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from pwg.estimation.goal.dwr import DegreePair
from pwg.fem.functionals import functional_of
from pwg.parallel.collectives import owning
from pwg.solvers.strategies import SolverFallback
from pwg.solvers.system import System
from tests.solvers.test_solver import petsc_options
from tests.support.runs import CASE
from tests.support.solving import (
    WORLD,
    box_case,
    form_on,
    known_case,
    last_step,
    random_rounds,
)
from verification.bars.problems import problems
from verification.bars.program import readings
from verification.draws.program import solve_draw

DRAWS = {"plain": 45, "geometry": 8, "wakes": 10}

MOST_UNKNOWNS = {"front": 500_000, "l_channel": 500_000}


@pytest.mark.parametrize("name", list(problems()))
def test_every_bar_holds_and_the_tolerance_is_met(name):
    found, status = readings(problems()[name], {"adapt.max_dofs": MOST_UNKNOWNS.get(name, 150_000)})
    assert status == ("depth" if name in ("checkerboard", "checkerboard, 1e4") else "converged")
    assert all(each.holds for each in found)
    assert (found[-1].bar is None) == (name == "checkerboard, 1e4")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("outflow_layer", {"method.degree": 3, "adapt.levels": 8}),
        ("outflow_layer", {"method.degree": 4, "mesh.layers": "off", "adapt.levels": 8}),
        ("centre_line", {"method.degree": 3, "adapt.levels": 8}),
        ("electrode, 1e8", {"mesh.layers": ["bottom"], "adapt.levels": 10}),
        ("re_entrant", {"adapt.levels": 8}),
    ],
)
def test_bars_hold_where_two_degrees_agree_on_a_wrong_value(name, settings):
    found, _ = readings(problems()[name], settings)
    assert any(each.bar for each in found) and all(each.holds for each in found)


def test_cells_at_the_last_level_keep_their_share():
    mild, severe = (
        last_step(problems()[name].case()) for name in ("checkerboard", "checkerboard, 1e4")
    )
    heat = mild.quantities["heat"]
    assert 0.01 < abs(heat.value - 10) < heat.error < 0.3 and heat.met is False
    assert "cannot meet its tolerance, since the cells" in mild.verdict
    assert severe.quantities["heat"].error is None and "too small" in severe.verdict


def test_an_integral_counts_a_layer_that_the_cells_step_over():
    equation = {"diffusion": 1e-7, "velocity": [1, 0]}
    boundary = {"left": {"value": 1}, "right": {"value": 0}, "default": {"flux": 0}}
    quantity = {"all": {"integral": "domain", "tolerance": 1e-6}}
    case = box_case(equation, boundary=boundary, quantity=quantity, adapt={"levels": 4})
    for step in pwg.adapt(case):
        found = step.quantities["all"]
        assert found.error is None or abs(found.value - (1 - 1e-7)) <= found.error
    assert found.met


def fault(name, quantity, **overrides):
    quantity = {**quantity, "relative_tolerance": 1e-3}
    return last_step(known_case(name, quantity__q=quantity, adapt__max_dofs=150_000, **overrides))


@pytest.mark.parametrize(
    ("name", "quantity", "right", "doubt"),
    [
        ("glue_line", {"flux": "right"}, 0.1 / (0.00995 / 400 + 5e-5 / 0.2), 0),
        ("laser_line", {"flux": "bottom"}, 1000, 0),
        ("narrow_leak", {"point": [500, 0]}, 0.008918, 5e-7),
        ("narrow_pulse", {"point": [0.52, 0.1]}, 6.257e-3, 5e-7),
        ("strip_in_kelvin", {"flux": "heater"}, -105.3, 0.05),
        ("drift_against_wall", {"point": [1, 0.5]}, math.exp(20), 0),
        ("floor_flux", {"flux": "bottom"}, 3.230e-6, 5e-10),
    ],
)
def test_narrow_data_and_thin_layers_get_bars_that_hold(name, quantity, right, doubt):
    step = fault(name, quantity)
    assert step.status == "converged"
    assert abs(step.quantities["q"].value - right) <= step.quantities["q"].error + doubt


@pytest.mark.parametrize(
    ("group", "seed"),
    [(group, 200_000 + index) for group, count in DRAWS.items() for index in range(count)],
)
def test_bars_hold_on_random_problems(group, seed):
    outcome = solve_draw(seed, {"adapt.max_dofs": 60_000}, group)
    assert outcome.readings, outcome.status
    assert not outcome.broken and not outcome.is_falsely_met


def test_a_first_level_that_is_good_enough_is_the_last():
    quantity = {"q": {"flux": "top", "relative_tolerance": 1e-3}}
    step = pwg.solve(
        box_case({"diffusion": 1, "exact": "exp(y)*sin(x)"}, (4, 4), quantity=quantity)
    )
    found = step.quantities["q"]
    assert (step.level, step.status) == (0, "converged")
    assert abs(found.value + math.e * (1 - math.cos(1))) < found.error


def test_a_mixing_cup_value_with_backflow_gets_a_remark():
    assert "both ways, the backflow being 56%" in last_step(known_case("backflow")).verdict
    one_way = last_step(known_case("backflow", quantity__mixed__bulk="blood_out"))
    assert not one_way.quantities["mixed"].remarks


def test_a_relative_tolerance_on_zero_ends_at_once_with_advice():
    equation, sensor = {"diffusion": 1, "exact": "sin(x - 0.5)*exp(y)"}, {"mean": "top"}
    relative, absolute = (
        last_step(box_case(equation, quantity={"q": sensor | {key: 1e-4}}))
        for key in ("relative_tolerance", "tolerance")
    )
    assert relative.status == "depth" and relative.level <= 2
    assert "needs an absolute `tolerance`" in relative.verdict
    assert absolute.status == "converged"


def test_rounding_leaves_no_bar():
    step = fault("drift_against_wall", {"point": [1, 0.5]}, parameters__v=40)
    assert step.quantities["q"].error is None and "rounding" in step.verdict


def test_an_infinite_flux_is_named_with_its_growth():
    def step(refine):
        mesh = {"box": [[0, 0], [1, 1]], "cells": [4, 4], "refine": refine, "layers": "off"}
        document = {
            "mesh": mesh,
            "equation": {"diffusion": 3},
            "boundary": {"right": {"value": 1}, "default": {"value": 0}},
            "quantity": {"q": {"flux": "right"}},
            "method": {"degree": 2},
            "adapt": {"levels": 0},
        }
        return last_step(pwg.Case.from_dict(document))

    coarse, fine = step(1), step(2)
    (remark,) = fine.quantities["q"].remarks
    assert fine.quantities["q"].error is None and remark in fine.verdict
    stated = float(re.search(r"by ([\d.]+e[-+]\d+)", remark)[1])
    measured = abs(fine.quantities["q"].value - coarse.quantities["q"].value)
    assert stated == pytest.approx(measured, rel=0.05)


def test_a_wall_that_misses_its_curve_is_named_with_its_effect():
    step = fault("tutorial_pipe", {"flux": "cylinder"})
    found = step.quantities["q"]
    effect = float(found.remarks[0].partition("about ")[2].partition(",")[0])
    assert effect / 4 < abs(found.value + 8 * math.sqrt(1e-7 / math.pi)) < effect + found.error


def test_an_unresolved_front_has_no_bar():
    first = next(pwg.adapt(problems()["plume"].case({"adapt.levels": 0, "mesh.layers": "off"})))
    assert first.quantities["sensor"].error is None and "does not resolve" in first.verdict


EVERY_KIND = {
    "total": {"flux": "left"},
    "natural": {"flux": "top", "part": "diffusive"},
    "carried": {"flux": "right", "part": "convective"},
    "sensor": {"point": [0.5, 0.31]},
    "average": {"mean": "domain", "weight": "x + y < 0.9"},
    "wall": {"integral": "top", "weight": "x > 0.3"},
    "mixed": {"bulk": "right"},
}


def mixed_case(**tables):
    equation = {"diffusion": "0.05*(1 + x)", "velocity": ["1 + y", 0.2], "source": "sin(9*x*y)"}
    boundary = {"left": {"value": "cos(5*y)"}, "top": {"robin": {"coefficient": 2, "value": "x"}}}
    boundary |= {"bottom": {"inflow": 1}, "right": {"flux": "y^2"}}
    return box_case(equation, (3, 2), boundary=boundary, **tables)


@pytest.mark.mpi
def test_the_contributions_sum_to_what_one_degree_more_changes():
    duals = []
    for degree in (2, 3):
        case = mixed_case(quantity=EVERY_KIND, method={"degree": degree})
        with form_on(case, random_rounds(2, 2)) as form, owning(WORLD) as own:
            fallback = SolverFallback(form.problem, pwg.Monitor())
            system = own(System(form, fallback))
            lower = own(System(form.with_degree(degree - 1), fallback))
            pair = DegreePair(system, system.solve(None)[0], lower)
            functionals = [functional_of(each, form, pair.u.finder) for each in form.problem.goals]
            duals.append([pair.dual(each) for each in functionals])
    for low, high in zip(*duals, strict=True):
        assert WORLD.allreduce(high.contributions.sum()) == pytest.approx(
            high.value - low.value, rel=1e-5
        )


@pytest.mark.mpi
def test_meshes_and_bars_do_not_depend_on_the_ranks():
    quantity = {name: {**each, "tolerance": 1e-6} for name, each in EVERY_KIND.items()}
    quantity["top"] = {"maximum": "right", "tolerance": 1e-6}
    case = mixed_case(quantity=quantity, adapt={"levels": 5}, method={"degree": 4})
    spread, alone = (
        list(pwg.adapt(case, comm, monitor=pwg.Monitor())) for comm in (WORLD, MPI.COMM_SELF)
    )
    assert [step.cells for step in spread] == [step.cells for step in alone]
    for found, expected in zip(spread[-1].quantities.values(), alone[-1].quantities.values()):
        assert found.value == pytest.approx(expected.value, rel=1e-9)
        assert (found.error or 0) == pytest.approx(expected.error or 0, rel=1e-3)


@pytest.mark.mpi
def test_each_kind_is_exact_for_a_polynomial_in_kelvin():
    equation = {"diffusion": 2, "velocity": ["y", 0], "exact": "300 + x*y - (x - 0.4)^2 - y^2"}
    right = {
        "flux": ({"flux": "right"}, 1.4 + 150 + 1 / 3 - 0.18 - 0.25),
        "diffusive": ({"flux": "right", "part": "diffusive"}, 1.4),
        "point": ({"point": [0.5, 0.5]}, 299.99),
        "mean": ({"mean": "bottom"}, 300 - 0.28 / 3),
        "disc": (
            {"integral": "domain", "weight": "hypot(x - 0.4, y - 0.5) < 0.3"},
            math.pi * 0.09 * (299.95 - 0.045),
        ),
        "bulk": ({"bulk": "right"}, 300 + 2 / 3 - 0.36 - 0.5),
        "maximum": ({"maximum": "domain"}, 300 + 0.16 / 3),
        "on_wall": ({"maximum": "top"}, 299.65),
        "minimum": ({"minimum": "domain"}, 298.84),
    }
    quantity = {name: {**given, "tolerance": 1e-8} for name, (given, _) in right.items()}
    step = pwg.solve(box_case(equation, (3, 2), quantity=quantity, method={"degree": 3}))
    assert step.status == "converged" and step.level <= 1
    for name, (_, value) in right.items():
        assert step.quantities[name].value == pytest.approx(value, abs=1e-9), name
    assert step.quantities["maximum"].place == pytest.approx((1.6 / 3, 0.8 / 3), abs=1e-5)
    assert step.quantities["on_wall"].place == pytest.approx((0.9, 1), abs=1e-5)


def test_a_quantity_without_a_tolerance_steers_nothing():
    plain, watched = (
        list(pwg.adapt(mixed_case(quantity=each, adapt={"levels": 3}))) for each in ({}, EVERY_KIND)
    )
    assert [step.cells for step in plain] == [step.cells for step in watched]
    total = watched[-1].quantities["total"]
    assert total.met is None and total.value == pytest.approx(
        plain[-1].solution.flux("left"), rel=1e-9
    )
    assert watched[0].adjoint_iterations <= 1.5 * watched[0].iterations


def test_both_kinds_of_tolerance_must_be_met():
    quantity = {"q": {"point": [0.5, 0.3], "tolerance": 1e-3}}
    loose, tight = (
        pwg.solve(mixed_case(quantity=quantity, adapt=adapt))
        for adapt in ({}, {"relative_tolerance": 1e-4})
    )
    assert loose.status == tight.status == "converged" and tight.dofs > loose.dofs
    assert tight.quantities["q"].met and tight.checked_error < 1e-4 * tight.energy_norm
    assert np.isclose(loose.quantities["q"].value, tight.quantities["q"].value, atol=1e-3)


@pytest.mark.mpi
def test_the_adjoint_takes_the_linear_solvers_error_out_of_a_value():
    quantities = {
        "wall": {"flux": "top"},
        "sensor": {"point": [0.4, 0.3]},
        "all": {"mean": "domain"},
    }
    tables = {"mesh": {"box": [[0, 0], [1, 1]]}, "quantity": quantities, "adapt": {"levels": 0}}
    case = pwg.Case.from_dict(CASE | tables)
    sharp = last_step(case)
    with petsc_options(ksp_rtol=1e-4):
        rough = last_step(case)
    for name, plain in {
        "wall": rough.solution.flux("top"),
        "sensor": rough.solution(0.4, 0.3),
        "all": rough.solution.integral,
    }.items():
        right = sharp.quantities[name].value
        assert abs(rough.quantities[name].value - right) < abs(plain - right) / 10


@pytest.mark.mpi
def test_saving_memory_changes_no_result(monkeypatch):
    quantities = {"a": {"point": [0.6, 0.3], "tolerance": 1e-9}, "b": {"flux": "left"}}
    case = pwg.Case.from_dict(CASE).with_settings({"quantity": quantities, "adapt.levels": 2})
    usual = last_step(case)
    monkeypatch.setattr("pwg.solvers.system._MAX_FACTOR_BYTES", 0)
    monkeypatch.setattr("pwg.adaptivity.meshes._MAX_BASE_CELLS_TO_KEEP", 0)
    saving = last_step(case)
    assert (saving.cells, saving.adjoint_iterations) == (usual.cells, usual.adjoint_iterations)
    for name, found in saving.quantities.items():
        right = usual.quantities[name]
        assert (found.value, found.error) == pytest.approx((right.value, right.error), rel=1e-6)
