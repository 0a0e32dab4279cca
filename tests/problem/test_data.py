"""Jumps in the boundary data, and the range that the data confine u to."""

import numpy as np
import pytest

from tests.support import meshes
from tests.support.problems import BOX, prepared


def jumps_of(value, mesh=BOX):
    """Return the rows (x, y, size) of the jumps in one Dirichlet formula."""
    jumps = prepared(mesh, {"default": {"value": value}}).jumps
    return np.column_stack([jumps.points, jumps.sizes])


@pytest.mark.parametrize("place", [0.2, 0.25, 0.25 + 1e-7, 1 / 3, 0.375, 1 - 1e-6])
@pytest.mark.parametrize("rest", ["0", "sin(9*y) + 1e3"])
def test_a_jump_is_found_wherever_it_lies(place, rest):
    found = jumps_of(f"{rest} + 0.01*(y <= {place})")
    np.testing.assert_allclose(found, [[0, place, 0.01], [1, place, 0.01]], atol=1e-9)


def test_both_ends_of_a_slot_within_one_edge_are_found():
    found = jumps_of(lambda x, y: 1.0 * ((abs(x - 0.6) < 0.02) & (y < 0.5)))
    np.testing.assert_allclose(found, [[0.58, 0, 1], [0.62, 0, 1]], atol=1e-9)


def test_a_jump_on_a_curved_wall(tmp_path):
    found = jumps_of("(y > 0.3) * (x^2 + y^2 < 2)", meshes.annulus(tmp_path / "ring.msh"))
    np.testing.assert_allclose(found, [[-(0.91**0.5), 0.3, 1], [0.91**0.5, 0.3, 1]], atol=1e-3)


@pytest.mark.parametrize(
    "value",
    [
        "7",
        "tanh(1e6*(x - 0.3))",
        "abs(x - 0.3)",
        "sqrt(abs(x - 0.3))",
        "exp((x - 1)/1e-9)",
        "x^0.3",
    ],
)
def test_continuous_data_have_none_however_steep(value):
    assert not len(jumps_of(value))


def test_values_that_disagree_at_a_corner():
    boundary = {"left": {"value": 20}, "top": {"value": 80}, "default": {"flux": 0}}
    problem = prepared(BOX, boundary, diffusion=1e-6, velocity=[1, 0])
    assert "jump by 60 at (0, 1)." in problem.notes[-1]
    jumps = problem.jumps
    placed = problem.mesh.maps[jumps.base_cells].points(jumps.reference[:, None])
    np.testing.assert_allclose(placed.ravel(), [0, 1], atol=1e-15)


HOT = {"left": {"value": 3}, "right": {"value": 5}, "default": {"flux": 0}}
ROBIN = {"robin": {"coefficient": 1, "value": 9}}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (3, 5)),
        ({"velocity": ["y*(1 - y)", 0]}, (3, 5)),
        ({"reaction": "x"}, (0, 5)),
        ({"reaction": 2, "source": 14}, (3, 7)),
        ({"boundary": HOT | {"top": ROBIN}}, (3, 9)),
        ({"boundary": HOT | {"left": {"inflow": "2 + y"}}, "velocity": [1, 0]}, (2, 5)),
        ({"source": 1}, None),
        ({"velocity": ["1 - x", 0], "reaction": 0.6}, None),
        ({"boundary": HOT | {"top": {"flux": 1}}}, None),
    ],
)
def test_the_range_of_the_maximum_principle(settings, expected):
    found = prepared(**{"boundary": HOT} | settings).data_range
    assert found == (expected and pytest.approx(expected))
