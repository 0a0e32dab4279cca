"""Data that vary between the quadrature points."""

import re

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from tests.support import meshes
from tests.support.solving import Listener, known_case, last_step

COLD = {"default": {"value": 0}}


def case_of(equation, boundary=COLD, mesh=None, **adapt):
    return pwg.Case.from_dict(
        {
            "mesh": mesh or {"box": [[0, 0], [1, 1]], "cells": [8, 8]},
            "equation": {"diffusion": 1, **equation},
            "boundary": boundary,
            "method": {"degree": 3},
            "adapt": {"marking": "bulk", "fraction": 0.8, "relative_tolerance": 3e-3, **adapt},
        }
    )


@pytest.mark.parametrize(
    ("name", "figure", "right"),
    [
        ("narrow_leak", lambda u: (u(500, 0), u.flux("right")), (0.008918, 1)),
        ("laser_line", lambda u: u.flux("bottom"), 1000),
        ("narrow_pulse", lambda u: u(0.52, 0.1), 6.257e-3),
        ("glue_line", lambda u: u.flux("right"), 363.80),
    ],
)
def test_known_answers(name, figure, right):
    step = last_step(known_case(name, adapt__relative_tolerance=1e-2))
    assert step.status == "converged"
    assert figure(step.solution) == pytest.approx(right, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_a_feature_is_found_wherever_it_hides(seed, tmp_path):
    """One unit of heat enters on top of a smooth supply, in one of several shapes."""
    random = np.random.default_rng(seed)
    (x, y), size = random.uniform(0.05, 0.95, 2), 10 ** random.uniform(-6, -3)
    r2, gap = f"((x - {x})^2 + (y - {y})^2)/{size**2}", f"(x - {x})/{size}"
    source, flux = [
        (f"exp(-{r2})/(pi*{size**2})", 0),
        (f"2/(1 + {r2})^3/(pi*{size**2})", 0),
        (f"3*max(1 - {r2}, 0)^2/(pi*{size**2})", 0),
        (0, f"exp(-({gap})^2)/({size}*sqrt(pi))"),
        (0, f"(tanh({gap} + 1) - tanh({gap} - 1))/{4 * size}"),
        (0, f"(abs({gap}) < 1)/{2 * size}"),
    ][seed % 6]
    mesh = {"file": str(meshes.unstructured_square(tmp_path / "m.msh", seed=seed))}
    boundary = {"top": {"flux": flux}, **COLD}
    case = case_of({"source": f"sin(pi*x) + {source}"}, boundary, mesh if seed >= 6 else None)
    step = last_step(case)
    assert (step.status, step.overshoot) == ("converged", None)
    assert step.solution.flux("default") - 2 / np.pi == pytest.approx(1, rel=0.01)
    totals = re.findall(r"total \w+ +([\d.]+)", pwg.check(case))
    assert sum(map(float, totals)) - 2 / np.pi == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_pulse_in_the_boundary_values(seed):
    random = np.random.default_rng(seed)
    middle, half = random.uniform(0.1, 0.9), 10 ** random.uniform(-6, -3)
    shape = f"abs(x - {middle}) < {half}" if seed % 2 else f"exp(-pi*((x - {middle})/{2 * half})^2)"
    step = last_step(case_of({}, {"bottom": {"value": shape}, **COLD}))
    n = np.pi * np.arange(1, 60)
    modes = 4 * half * np.sin(n * middle) * np.sin(n / 2) * np.sinh(0.7 * n) / np.sinh(n)
    assert step.status == "converged"
    assert step.solution(0.5, 0.3) == pytest.approx(modes.sum(), rel=0.01)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_strip_across_the_cells_is_not_passed_off(width, tmp_path):
    mesh = {"file": str(meshes.distorted_square(tmp_path / "m.msh"))}
    boundary = {"left": {"value": 1}, "right": {"value": 0}, "default": {"flux": 0}}
    equation = {"diffusion": f"where(abs(x - 0.43) < {width / 2}, {width}, 1)"}
    step = last_step(case_of(equation, boundary, mesh, max_dofs=40_000))
    assert step.status == "max_dofs"
    # The strip doubles the resistance. The estimate is in another norm than the flux, but it must
    # be of the order of what the run has missed.
    missed = abs(abs(step.solution.flux("left")) - 1 / (2 - width))
    assert step.stopping_value > missed / 2


def test_a_strip_that_the_samples_see_is_not_passed_off_either():
    mesh = {"box": [[0, 0], [1, 1]], "cells": [1, 1], "layers": "off"}
    boundary = {"left": {"value": 1}, "right": {"value": 0}, "default": {"flux": 0}}
    equation = {"diffusion": "where(abs(x - 0.5) < 0.1, 0.01, 1)"}
    step = last_step(case_of(equation, boundary, mesh, levels=0))
    assert step.status == "levels" and step.oscillation > 0.1 * step.energy_norm


@pytest.mark.parametrize(
    ("equation", "top", "loss"),
    [
        ({"reaction": "1e5*exp(-((x - 0.31)^2 + (y - 0.57)^2)/1e-8)/pi"}, {"flux": 0}, 1e-3),
        ({}, {"robin": {"coefficient": "10*exp(-pi*(x - 0.31)^2/1e-8)", "value": 0}}, 1e-3),
    ],
)
def test_a_narrow_sink(equation, top, loss):
    step = last_step(case_of(equation, {"top": top, "default": {"value": 1}}))
    assert -step.solution.flux("default") == pytest.approx(loss, rel=0.01)


def test_a_narrow_sink_alone_may_fix_the_level_of_u():
    sink = "1e6*exp(-((x - 0.31)^2 + (y - 0.57)^2)/1e-8)/pi"
    step = last_step(case_of({"reaction": sink, "source": 1}, {"default": {"flux": 0}}))
    assert step.solution(0.31, 0.57) == pytest.approx(1 / 0.01, rel=0.01)


def test_no_range_is_claimed_for_u_that_a_hidden_source_would_break():
    assert "range of u" not in pwg.check(case_of({"source": "hypot(x - 0.31, y - 0.57) < 1e-4"}))


@pytest.mark.parametrize("stabilizer", ["robust", "sharma"])
def test_a_mesh_that_is_left_as_given_admits_what_it_misses(stabilizer):
    case = known_case("narrow_leak", method__stabilizer=stabilizer, mesh__layers="off")
    step = last_step(case.with_settings({"adapt.relative_tolerance": None, "adapt.levels": 0}))
    assert step.status != "converged"
    assert "too narrow for this mesh" in step.verdict


@pytest.mark.mpi
def test_the_first_mesh_is_the_same_on_any_number_of_ranks():
    case, listener = known_case("narrow_leak", adapt__levels=1), Listener()
    together, alone = last_step(case, listener), last_step(case, comm=MPI.COMM_SELF)
    assert together.cells == alone.cells
    assert sum("equation.source has a feature" in note for note in listener.notes) == 1


def test_functions_are_searched_if_they_can_be_traced_and_named_once_if_not():
    def spot(x, y):
        return np.exp(-((x - 0.31) ** 2 + (y - 0.57) ** 2) / 1e-9) / (np.pi * 1e-9)

    def table(x, y):
        return np.interp(x, [0, 1], [1, 2])

    listener = Listener()
    step = last_step(case_of({"source": spot, "diffusion": table, "reaction": table}), listener)
    assert step.solution.flux("default") == pytest.approx(1, abs=0.1)
    (warning,) = listener.warnings
    assert re.match("equation.diffusion, equation.reaction: .* cannot be seen", warning)
