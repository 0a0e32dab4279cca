"""Periodic boundaries, and problems that fix the mean of u, against exact solutions."""

import numpy as np
import pytest

import pwg
from pwg.mesh.build.msh import read_msh
from tests.support import flows, meshes
from tests.support.runs import outcome
from tests.support.solving import Listener, last_step

SQUARE = {"box": [[0, 0], [1, 1]], "cells": [4, 4]}
BOTH_WAYS = {"right": {"periodic": "left"}, "top": {"periodic": "bottom"}}


def case_of(equation, boundary, mesh=SQUARE, **tables):
    return pwg.Case.from_dict({"mesh": mesh, "equation": equation, "boundary": boundary, **tables})


def assert_holds(step, **answers):
    assert step.status == "converged"
    for name, answer in answers.items():
        assert abs(step.quantities[name].value - answer) <= step.quantities[name].error, name


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[1, 1], [2, 5]])
def test_an_oblique_laminate_has_its_rotated_means(cells):
    equation = {"diffusion": "1 + 0.9*sin(2*pi*(x + y))", "mean": 300}
    boundary = BOTH_WAYS | {"right": {"periodic": "left", "jump": 1}}
    quantities = {
        "xx": {"flux": "left", "tolerance": 1e-7},
        "yx": {"flux": "top", "tolerance": 1e-7},
        "mean": {"mean": "domain"},
    }
    step = last_step(case_of(equation, boundary, SQUARE | {"cells": cells}, quantity=quantities))
    across = (1 - 0.9**2) ** 0.5
    assert_holds(step, xx=(1 + across) / 2, yx=(1 - across) / 2)
    assert step.quantities["mean"].value == pytest.approx(300, abs=1e-10)
    assert step.solution(1, 0.3) - step.solution(0, 0.3) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("form", ["conservative", "advective"])
def test_fully_developed_heating_in_a_channel_has_its_nusselt_number(form):
    equation = {"diffusion": 0.1, "velocity": ["6*y*(1 - y)", 0], "mean": 293.15, "form": form}
    boundary = {"right": {"periodic": "left", "jump": 2}, "default": {"flux": 1}}
    quantities = {
        "wall": {"point": [0, 0]},
        "cup": {"bulk": "left"},
        "nusselt": {"formula": "2/(0.1*(wall - cup))", "relative_tolerance": 1e-7},
        "carried": {"flux": "right"},
        "brought": {"flux": "left"},
    }
    step = last_step(case_of(equation, boundary, quantity=quantities))
    assert_holds(step, nusselt=140 / 17)
    assert step.quantities["carried"].value + step.quantities["brought"].value == pytest.approx(2)
    assert abs(step.solution.balance) < 1e-9


@pytest.mark.parametrize("peclet", [1, 1e6])
def test_a_wall_layer_runs_on_through_the_seam(peclet):
    equation = {"diffusion": 1 / peclet, "velocity": [1, 0]}
    boundary = {
        "right": {"periodic": "left"},
        "bottom": {"value": "cos(2*pi*x)"},
        "top": {"value": 0},
    }
    root = np.sqrt((2 * np.pi) ** 2 + 2j * np.pi * peclet)
    y = float(0.5 / abs(root))
    decay = np.exp(-root * y) * np.expm1(-2 * root * (1 - y)) / np.expm1(-2 * root)
    quantities = {"sensor": {"point": [0.02, y], "tolerance": 1e-6}}
    step = last_step(case_of(equation, boundary, quantity=quantities))
    assert_holds(step, sensor=(np.exp(0.04j * np.pi) * decay).real)


@pytest.mark.mpi
def test_refinement_at_a_corner_is_balanced_across_both_seams():
    exact = "exp(20*(cos(2*pi*x) + cos(2*pi*y) - 2))"
    equation = {"diffusion": 1, "reaction": 1, "velocity": [3, 2], "exact": exact}
    step = last_step(case_of(equation, BOTH_WAYS, method={"degree": 3}, adapt={"tolerance": 1e-3}))
    assert step.status == "converged" and step.error_energy < 1e-3
    assert step.solution.fluxes["left"] == pytest.approx(-step.solution.fluxes["right"])


def test_a_pure_neumann_problem_has_the_stated_mean():
    equation = {"diffusion": 2, "source": "cos(pi*x) - 1", "mean": 5}
    boundary = {"top": {"flux": 1}, "default": {"flux": 0}}
    quantities = {
        "corner": {"point": [0, 1], "tolerance": 1e-9},
        "peak": {"maximum": "domain", "tolerance": 1e-7},
    }
    right = 5 + 1 / (2 * np.pi**2) + (1 - 1 / 3) / 4
    assert_holds(
        last_step(case_of(equation, boundary, quantity=quantities)), corner=right, peak=right
    )


def test_drift_in_a_closed_box_has_the_stated_mean():
    equation = {"diffusion": 0.2, "velocity": [0, -1], "mean": 1}
    quantities = {"floor": {"point": [0.5, 0], "tolerance": 1e-7}}
    step = last_step(case_of(equation, {"default": {"total_flux": 0}}, quantity=quantities))
    assert_holds(step, floor=5 / (1 - np.exp(-5)))


@pytest.mark.parametrize(
    ("equation", "boundary", "message"),
    [
        ({"source": 2, "mean": 0}, {"default": {"flux": -0.25}}, "out of balance by 1\\."),
        (
            {"velocity": [1, 0], "mean": 0},
            BOTH_WAYS | {"right": {"periodic": "left", "jump": 3}},
            "balance by -3",
        ),
        ({"mean": 0}, {"default": {"value": 1}}, "already fix u"),
        ({"mean": 0, "velocity": [1, 0]}, {"default": {"flux": 0}}, "flow crosses a boundary"),
        ({}, BOTH_WAYS, "equation.mean"),
        ({}, {"right": {"periodic": "top"}, "default": {"value": 0}}, "no translated copy"),
        ({}, {"right": {"periodic": "left"}, "left": {"value": 0}}, "no other condition"),
        ({}, {"right": {"periodic": "left"}, "left": {"periodic": "right"}}, "each pair once"),
        ({}, {"right": {"periodic": "lefft"}}, 'did you mean "left"'),
        ({}, {"default": {"value": 0, "jump": 1}}, "applies to `periodic`"),
    ],
)
def test_what_has_no_meaning_is_refused(equation, boundary, message):
    with pytest.raises(pwg.InputError, match=message):
        pwg.check(case_of({"diffusion": 1, **equation}, boundary))


@pytest.mark.parametrize(("jump", "is_noted"), [(1, False), (0, True)])
def test_wall_values_that_do_not_fit_the_jump_are_found(jump, is_noted):
    boundary = {"right": {"periodic": "left", "jump": jump}, "default": {"value": "x"}}
    assert ("values jump by 1 at" in pwg.check(case_of({"diffusion": 1}, boundary))) == is_noted


@pytest.mark.parametrize(
    ("speed", "is_warned"), [("2 + sin(6*x)", True), ("2 + sin(2*pi*x)", False)]
)
def test_a_flow_that_is_not_periodic_is_found(speed, is_warned):
    case = case_of({"diffusion": 1, "velocity": [speed, 0], "reaction": 9}, BOTH_WAYS)
    assert ("the flow is not periodic" in pwg.check(case)) == is_warned


def discs(*centres):
    return {f"at{x}": {"circle": {"centre": [x, 0.5], "radius": 0.2}} for x in centres}


@pytest.mark.parametrize(
    ("shapes", "is_warned"),
    [
        (discs(0.1), True),
        (discs(0.1, 1.1), False),
        (discs(0.2), False),
        ({"block": {"rectangle": [[0, 0.2], [0.3, 0.6]]}}, False),
        ({"layer": {"rectangle": [[-1, -1], [0.3, 2]]}}, False),
    ],
)
def test_a_shape_that_crosses_one_periodic_side_only_is_found(shapes, is_warned):
    line = {"cut": {"from": [0, 0.45], "to": [0.5, 0.1]}}
    case = case_of({"diffusion": 1, "mean": 0}, BOTH_WAYS, shape=shapes, line=line)
    assert ("draw the shape again" in pwg.check(case)) == is_warned


def periodic_file(path):
    """A distorted square, whose right side the file pairs with its left."""
    points, cells = meshes.grid(4, 4)
    points[:, 0] += 0.05 * np.sin(np.pi * points[:, 1])
    walls = {"walls": lambda x, y: (y == 0) | (y == 1)}
    meshes.write_msh(path, points, cells, walls)
    x, y, _ = read_msh(path).points.T
    order = np.lexsort([x, y]).reshape(5, 5) + 1
    left, right = order[:, 0], order[:, -1]
    pairs = "".join(f"{a} {b}\n" for a, b in zip(right, left))
    link = "1 2 4\n" if "\n2.2 " in path.read_text() else "1 2 4\n0\n"
    path.write_text(f"{path.read_text()}$Periodic\n1\n{link}5\n{pairs}$EndPeriodic\n")
    return {"file": str(path)}


def test_a_files_pairing_holds_unless_the_case_states_a_condition(tmp_path):
    mesh, equation = periodic_file(tmp_path / "a.msh"), {"diffusion": 1, "velocity": [5, 0]}
    walls, sensor = (
        {"walls": {"value": "sin(2*pi*x)"}},
        {"q": {"point": [0.1, 0.2], "tolerance": 1e-6}},
    )
    on_box = {"right": {"periodic": "left"}, "default": walls["walls"]}
    right = last_step(case_of(equation, on_box, quantity=sensor)).quantities["q"].value
    joined = last_step(case_of(equation, walls, mesh, quantity=sensor))
    assert joined.quantities["q"].value == pytest.approx(right, abs=2e-6)
    case = case_of(equation, walls | {"default": {"value": 7}}, mesh, adapt={"levels": 0})
    assert last_step(case, listener := Listener()).solution(0.05, 0.5) == pytest.approx(7, abs=0.1)
    assert any("The conditions of the case hold there" in each for each in listener.notes)


@pytest.mark.parametrize("name", ["a.csv", "a.vtm"])
def test_a_flow_from_a_file_passes_through_the_seam(tmp_path, name):
    def wavy(x, y):
        bump, phase = y * (1 - y), np.pi * x / 2 + 1
        return np.array(
            [
                6 * bump + 2 * np.sin(phase) * bump * (1 - 2 * y),
                -np.pi / 2 * np.cos(phase) * bump**2,
            ]
        )

    path = tmp_path / name
    if name == "a.csv":
        mesh, ends = flows.CHANNEL, ("right", "left")
        flows.write_table(path, flows.table(wavy))
    else:
        mesh, ends = {"file": str(flows.finite_volumes(path, wavy))}, ("outlet", "inlet")
    formulas = [
        "6*y*(1 - y) + 2*sin(pi*x/2 + 1)*y*(1 - y)*(1 - 2*y)",
        "-pi/2*cos(pi*x/2 + 1)*(y*(1 - y))^2",
    ]
    boundary = {ends[0]: {"periodic": ends[1]}, "default": {"value": "300 + y"}}
    found, right = (
        last_step(flows.flow_case(mesh, each, boundary, 0.01)).solution for each in (path, formulas)
    )
    assert found(3.9, 0.4) == pytest.approx(right(3.9, 0.4), abs=1e-3)
    assert found.fluxes[ends[0]] == pytest.approx(-found.fluxes[ends[1]], rel=1e-7)


def test_a_periodic_run_resumes(tmp_path):
    equation = {"diffusion": "1 + 0.9*sin(2*pi*(x + y))", "mean": 0}
    boundary = BOTH_WAYS | {"right": {"periodic": "left", "jump": 1}}
    case = case_of(equation, boundary, method={"degree": 2}, adapt={"levels": 2})
    pwg.run(case, tmp_path / "whole")
    pwg.run(case.with_settings({"adapt.levels": 1}), parts := tmp_path / "parts")
    with pytest.raises(pwg.InputError, match="jump"):
        pwg.run(case.with_settings({"boundary.right.jump": 2}), parts, resume=True)
    pwg.run(case, parts, resume=True)
    assert outcome(parts) == pytest.approx(outcome(tmp_path / "whole"), rel=1e-6, abs=1e-9)
    assert len(pwg.load(parts).profile("left", 5)[0]) == 5
