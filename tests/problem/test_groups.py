"""Which condition holds on each side, and which equation on each cell."""

import numpy as np
import pytest

from pwg import InputError
from pwg.mesh.geometry.sides import Sides
from tests.support import meshes
from tests.support.geometry import length
from tests.support.problems import BOX, prepared

ZERO = {"value": 0}


@pytest.fixture
def halves(tmp_path):
    return meshes.two_regions(tmp_path / "halves.msh")


def lengths(problem):
    return {name: length(problem.mesh, flags) for name, flags in problem.boundaries.items()}


def test_where_picks_edges_and_default_takes_the_rest():
    slot = {"where": "y < 1e-9 and x < 0.5", "value": 1}
    problem = prepared(boundary={"default": {"flux": 0}, "slot": slot, "top": ZERO})
    expected = {"slot": 0.5, "default": 2.5} | dict.fromkeys(meshes.SQUARE_SIDES, 1)
    assert lengths(problem) == expected
    kinds = np.array([condition.kind for condition in problem.conditions])
    x, y = Sides.flagged(problem.mesh, problem.mesh.across < 0).midpoints()
    is_value = kinds[problem.condition_of_side[problem.mesh.across < 0]] == "value"
    np.testing.assert_array_equal(is_value, (y == 1) | ((y == 0) & (x < 0.5)))
    assert not problem.warnings


def test_where_narrows_a_named_side():
    problem = prepared(boundary={"left": {"where": "y > 0.75", "value": 1}, "default": ZERO})
    assert lengths(problem)["left"] == 0.25


def test_groups_answer_to_name_and_number(halves):
    by_name = prepared(halves, {"right": {"flux": 1}, "default": ZERO}, {"east": {"diffusion": 2}})
    by_number = prepared(halves, {"2": {"flux": 1}, "default": ZERO}, {"7": {"diffusion": 2}})
    for problem in by_name, by_number:
        diffusion = np.array([equation.diffusion.constant for equation in problem.equations])
        x = problem.mesh.vertices[problem.mesh.cells].mean(axis=1)[:, 0]
        np.testing.assert_array_equal(diffusion[problem.equation_of_cell], 1 + (x > 0.5))
        assert np.all(Sides.flagged(problem.mesh, problem.condition_of_side == 0).start[0] == 1)


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"Lft": ZERO}, 'boundary.Lft: .*did you mean "left".*"left", "right", "bottom", "top"'),
        ({"left": ZERO}, 'no condition on "right", "bottom", "top": 12 edges'),
        (
            {"left": ZERO, "slot": {"where": "y < 0.25", "flux": 0}},
            r"boundary.left and boundary.slot both .* at \(0, 0.125\)",
        ),
        ({"slot": {"where": "x > 2", "flux": 0}}, "boundary.slot.where: true at .* none of the 16"),
    ],
)
def test_conditions_that_do_not_fit_a_box(boundary, words):
    with pytest.raises(InputError, match=words):
        prepared(BOX, boundary)


@pytest.mark.parametrize(
    ("boundary", "region", "words"),
    [
        ({"middle": {"flux": 0}, "default": ZERO}, {}, "inside the domain, where only `value`"),
        ({"default": ZERO}, {"wset": {}}, r'region.wset: .*"west" \(6\), "east" \(7\)'),
        ({"default": ZERO}, {"west": {}, "6": {}}, "region.6 and region.west overlap"),
        ({"left": ZERO, "1": ZERO}, {}, "boundary.left and boundary.1 both"),
    ],
)
def test_groups_that_do_not_fit_a_gmsh_mesh(halves, boundary, region, words):
    with pytest.raises(InputError, match=words):
        prepared(halves, boundary, region)


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_only_format_2_is_suspected_of_losing_its_groups(tmp_path, version):
    file = meshes.write_msh(tmp_path / "a.msh", *meshes.grid(2, 2), version=version)
    with pytest.raises(InputError, match="It has none") as caught:
        prepared(file, {"wall": ZERO})
    assert ("SaveAll" in str(caught.value)) == (version == "2.2")
