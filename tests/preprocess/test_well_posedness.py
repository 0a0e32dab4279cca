"""Problems that are refused, and those that get a warning."""

import numpy as np
import pytest

from pwg import InputError
from tests.support import meshes
from tests.support.problems import BOX, prepared

INSULATED = {"default": {"flux": 0}}
CELLULAR = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"diffusion": 0}, "equation.diffusion: must be positive"),
        ({"diffusion": "x - 0.5"}, r"equation.diffusion: must be positive, .* at \(0.00"),
        ({"source": "sqrt(0.9 - x)"}, r"equation.source.*0\.9"),
        ({"velocity": [0, "log(y - 0.5)"]}, "equation.velocity"),
        ({"reaction": "1/(x > 0.5)"}, "equation.reaction"),
        ({"boundary": {"default": {"value": "1/x"}}}, "boundary.default.value"),
        (
            {"boundary": {"default": {"robin": {"coefficient": "x - 1", "value": 0}}}},
            "coefficient: must not be negative",
        ),
        ({"boundary": INSULATED}, "no unique solution"),
        ({"boundary": INSULATED, "velocity": [1, 0]}, "no unique solution"),
        ({"boundary": INSULATED, "velocity": CELLULAR}, "no unique solution"),
        ({"boundary": {"default": {"inflow": 1}}, "velocity": [1, 0]}, "no unique solution"),
        ({"boundary": {"default": {"robin": {"coefficient": 0, "value": 1}}}}, "no unique"),
        ({"mesh": BOX | {"refine": 14}}, "mesh.refine: .* past the limit"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        prepared(**settings)


def test_each_separate_part_needs_its_own_anchor(tmp_path):
    points, cells = meshes.grid(3, 1)
    path = meshes.write_msh(tmp_path / "two.msh", points, cells[[0, 2]], meshes.SQUARE_SIDES)
    with pytest.raises(InputError, match=r"separate part of the mesh at \(0.83"):
        prepared(path, {"left": {"value": 1}, **INSULATED})


@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": INSULATED, "reaction": "x > 0.9"},
        {"boundary": {"top": {"robin": {"coefficient": 1e-9, "value": 1}}, **INSULATED}},
        {"boundary": {"left": {"inflow": 1}, **INSULATED}, "velocity": [1, 0]},
        {"boundary": {"left": {"value": 1}, **INSULATED}, "velocity": CELLULAR},
        {"velocity": [lambda x, y: x * np.exp(y), lambda x, y: -np.exp(y)]},
        {"velocity": ["-x", "-y"], "reaction": 1, "form": "conservative"},
        {"diffusion": "x"},
        {"source": "1/sqrt(x^2 + y^2)"},
    ],
)
def test_sound_problems_pass_in_silence(settings):
    assert prepared(**settings).warnings == ()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"velocity": ["-x", "-y"], "form": "conservative"}, "reaction + div(velocity)/2 is -1"),
        ({"reaction": -2}, "reaction + div(velocity)/2 is -2"),
        (
            {"velocity": [1, 0], "boundary": {"right": {"value": 0}, **INSULATED}},
            "boundary.default: `flux` is set at (0, 0.125), where the flow enters",
        ),
        (
            {"velocity": [1, 0], "boundary": {"right": {"inflow": 0}, "default": {"value": 0}}},
            "boundary.right: `inflow` is set at (1, 0.125), where the flow leaves",
        ),
    ],
)
def test_warnings(settings, words):
    (warning,) = prepared(**settings).warnings
    assert words in warning


def test_flow_along_a_curved_wall_is_no_inflow(tmp_path):
    ring = meshes.annulus(tmp_path / "ring.msh", order=1)
    assert not prepared(ring, {"inner": {"value": 1}, **INSULATED}, velocity=["-y", "x"]).warnings


def test_scales():
    mesh = {"box": [[0, 0], [3, 1]]}
    scales = prepared(mesh, diffusion="2 + x", velocity=["x", 4], reaction=1).scales
    measured = scales.length, scales.speed, scales.least_diffusion, scales.least_reaction
    assert measured == pytest.approx((3, 5, 2, 1.5), rel=2e-3)
