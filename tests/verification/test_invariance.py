"""The same physics in other units, from another zero and in another frame."""

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.solving import known_case, last_step

POINTS = np.array([[0.3, 0.5, 0.9, 0.7], [0.2, 0.02, 0.6, 0.97]])


def framed(path, peclet, zero=0.0, unit=1.0, size=1.0, rate=1.0, degrees=0.0, mirror=1, origin=0.0):
    """Return a cooled channel with a source, and the map from the unit square to its frame."""
    turn = meshes.rotation(degrees)

    def place(x, y):
        return tuple(size * (origin + each) for each in turn(x, mirror * y))

    meshes.write_msh(path, *meshes.grid(5, 4), meshes.SQUARE_SIDES, bend=place)
    cos, sin = turn(1, 0)
    along, across = "Y*(2 - Y)*(1 + X^2)", "-2*X*Y^2*(1 - Y/3)"
    case = {
        "parameters": {
            "X": f"{cos}*(x/{size} - {origin}) + {sin}*(y/{size} - {origin})",
            "Y": f"{mirror}*({cos}*(y/{size} - {origin}) - {sin}*(x/{size} - {origin}))",
            "U": f"{rate * size}*{along}",
            "V": f"{rate * size * mirror}*{across}",
        },
        "mesh": {"file": str(path)},
        "equation": {
            "diffusion": rate * size**2 / peclet,
            "velocity": [f"{cos}*U - {sin}*V", f"{sin}*U + {cos}*V"],
            "source": f"{rate * unit}*exp(-((X - 0.4)^2 + (Y - 0.6)^2)/0.02)",
        },
        "boundary": {
            "left": {"value": zero},
            "top": {"inflow": f"{zero} + {unit}*X^2"},
            "bottom": {"value": f"{zero} + {unit}*X^2*(3 - 2*X)"},
            "right": {"flux": 0},
        },
        "method": {"degree": 4},
        "adapt": {"relative_tolerance": 3e-3},
    }
    return pwg.Case.from_dict(case), place


@pytest.mark.parametrize("seed", range(6))
def test_a_change_of_frame_changes_nothing(seed, tmp_path):
    random = np.random.default_rng(seed)
    peclet = 10 ** random.uniform(1, 8)
    frame = {
        "unit": random.choice([-1, 1]) * 10 ** random.uniform(-3, 3),
        "size": 10 ** random.uniform(-4, 3),
        "rate": 10 ** random.uniform(-4, 4),
        "degrees": random.uniform(0, 360),
        "mirror": random.choice([-1, 1]),
        "origin": random.uniform(-3, 3),
    }
    frame["zero"] = frame["unit"] * random.uniform(-1e4, 1e4)
    plain = list(pwg.adapt(framed(tmp_path / "plain.msh", peclet)[0]))
    case, place = framed(tmp_path / "moved.msh", peclet, **frame)
    moved = list(pwg.adapt(case))

    assert moved[-1].status == plain[-1].status == "converged"
    values = (moved[-1].solution(*place(*POINTS)) - frame["zero"]) / frame["unit"]
    np.testing.assert_allclose(values, plain[-1].solution(*POINTS), atol=1e-6)
    flux = moved[-1].solution.flux("bottom") / (frame["unit"] * frame["rate"] * frame["size"] ** 2)
    assert flux == pytest.approx(plain[-1].solution.flux("bottom"), rel=1e-5)
    assert [step.cells for step in moved] == [step.cells for step in plain]


def assert_same_run(first, second, walls):
    first, second = (list(pwg.adapt(case, monitor=pwg.Monitor())) for case in (first, second))
    assert [(s.cells, s.status) for s in first] == [(s.cells, s.status) for s in second]
    for name in ("stopping_value", "energy_norm"):
        assert getattr(first[-1], name) == pytest.approx(getattr(second[-1], name), rel=1e-6)
    for wall in walls:
        assert first[-1].solution.flux(wall) == pytest.approx(second[-1].solution.flux(wall), 1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("stabilizer", ["robust", "lin"])
def test_kelvin_and_celsius(stabilizer):
    settings = {"method__stabilizer": stabilizer, "adapt__relative_tolerance": 0.04}
    cases = (
        known_case("strip_in_kelvin", parameters__T0=zero, adapt__levels=3, **settings)
        for zero in (0, 300)
    )
    assert_same_run(*cases, ["heater"])


@pytest.mark.parametrize(
    "equation",
    [
        {"reaction": 30, "source": "30*T0"},
        {"reaction": "30*x", "source": "30*x*T0 + y"},
        {"velocity": ["1 + x", 0], "reaction": -1},
        {"velocity": ["exp(y)*cos(x)", "exp(y)*sin(x)"]},
        {"velocity": ["where(y > 0.37, sin(9*y) + 2, 0)", 0]},
    ],
    ids=["fin", "varying fin", "advective", "curved flow", "shear layer"],
)
def test_any_problem_that_a_constant_solves(equation):
    def case(zero):
        return pwg.Case.from_dict(
            {
                "parameters": {"T0": zero},
                "mesh": {"box": [[0, 0], [1, 1]], "cells": [4, 4]},
                "equation": {"diffusion": 0.01, **equation},
                "boundary": {"left": {"value": "T0 + sin(3*y)/100"}, "default": {"flux": 0}},
                "adapt": {"relative_tolerance": 0.02, "levels": 3},
            }
        )

    assert_same_run(case(0), case(293.15), [])


def test_where_the_flow_jumps_the_zero_matters():
    case = pwg.Case.from_dict(
        {
            "mesh": {"box": [[0, 0], [1, 1]], "cells": [4, 1]},
            "equation": {"diffusion": 1e-6, "velocity": ["where(x < 0.5, 1, 2)", 0]},
            "boundary": {"left": {"value": 300}, "default": {"flux": 0}},
            "adapt": {"levels": 0},
        }
    )
    assert last_step(case).solution(0.9, 0.5) == pytest.approx(150, rel=1e-3)
