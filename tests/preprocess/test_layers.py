"""Which walls get thin cells, and how thin."""

import numpy as np
import pytest

from pwg import InputError
from pwg.mesh.build.validity import check_mesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides
from tests.support import meshes
from tests.support.geometry import areas
from tests.support.problems import BOX, prepared

ZERO, INSULATED = {"value": 0}, {"flux": 0}


def thinnest(problem, name):
    """Return the height of the thinnest cell along a boundary."""
    return Sides.flagged(problem.mesh, problem.mesh.side_groups[name]).heights().min()


def graded_sides(problem):
    """Return, for each graded side, twice its first row's height: about the layer's width."""
    heights = {name: thinnest(problem, name) for name in meshes.SQUARE_SIDES}
    return {name: 2 * height for name, height in heights.items() if height < 0.1}


@pytest.mark.parametrize(
    ("settings", "widths"),
    [
        ({"velocity": [2, -1]}, {"right": 5e-9, "bottom": 1e-8}),
        ({"velocity": [-1, 0]}, {"left": 1e-8, "bottom": 1e-4, "top": 1e-4}),
        ({"reaction": 100}, dict.fromkeys(meshes.SQUARE_SIDES, 1e-5)),
        ({"velocity": [1, 1], "diffusion": "1e-8 * (1 + 9*x)"}, {"right": 1e-7, "top": 1.1e-8}),
        (
            {"velocity": ["10*y", 0], "boundary": {"bottom": ZERO, "default": INSULATED}},
            {"bottom": 1e-3},
        ),
        (
            {"velocity": ["x", "-y"], "boundary": {"bottom": ZERO, "default": INSULATED}},
            {"bottom": 0.7e-4},
        ),
    ],
    ids=["outflow", "tangential", "reaction", "varying", "no slip", "stagnation"],
)
def test_widths(settings, widths):
    assert graded_sides(prepared(**{"diffusion": 1e-8} | settings)) == pytest.approx(widths, 0.1)


@pytest.mark.parametrize(
    ("condition", "has_layer"),
    [
        (INSULATED, False),
        ({"flux": 1}, True),
        ({"robin": {"coefficient": 1, "value": 0}}, True),
        ({"robin": {"coefficient": 0, "value": 1}}, False),
    ],
)
def test_an_insulating_condition_makes_no_layer(condition, has_layer):
    boundary = {"right": condition, "default": ZERO}
    problem = prepared(BOX, boundary, diffusion=1e-6, velocity=[1, 1])
    assert ("right" in graded_sides(problem)) == has_layer


@pytest.mark.parametrize(
    "settings",
    [
        {"diffusion": 0.1, "velocity": [1, 1]},
        {"diffusion": 1e-9},
        {"diffusion": 1e-9, "velocity": [1, 1], "mesh": BOX | {"layers": "off"}},
        {"diffusion": 1e-9, "velocity": [1, 0], "boundary": {"left": ZERO, "default": INSULATED}},
    ],
)
def test_without_a_thin_layer_nothing_changes(settings):
    problem = prepared(**settings)
    assert (len(problem.mesh.cells), problem.notes) == (16, ())


@pytest.mark.parametrize("exact", ["sin(x + y)", "sin(x + y) + exp((y - 1)/1e-6)"])
def test_an_exact_solution_does_not_change_the_mesh(exact):
    with_exact = prepared(BOX, {}, diffusion=1e-6, velocity=[1, 1], exact=exact)
    without_exact = prepared(diffusion=1e-6, velocity=[1, 1])
    np.testing.assert_array_equal(with_exact.mesh.vertices, without_exact.mesh.vertices)


@pytest.mark.parametrize(
    ("boundary", "equation", "expected"),
    [
        ({"bottom": ZERO}, {"velocity": ["1 - x/2", "y/2"]}, ["bottom"]),
        ({"bottom": ZERO}, {"velocity": [1, 0.5]}, []),
        ({"right": {"inflow": 0}}, {"velocity": [1, 0], "reaction": 1}, ["right"]),
        ({"top": {"flux": "abs(x - 0.31) < 1e-4"}}, {"velocity": [1, 0]}, ["top"]),
        ({}, {"velocity": ["y", 0], "source": 1}, ["bottom"]),
    ],
    ids=["lee", "inlet", "closed", "spot of flux", "source at a no-slip wall"],
)
def test_walls_that_are_easy_to_miss(boundary, equation, expected):
    boundary = {"left": ZERO, **boundary, "default": INSULATED}
    assert list(graded_sides(prepared(BOX, boundary, diffusion=1e-8, **equation))) == expected


def test_a_border_between_materials_in_a_formula_gets_a_line_and_rows():
    equation = {"diffusion": "where(y < 0.3, 1, 1e-9)", "velocity": ["max(y - 0.3, 0)", 0]}
    lines = np.unique(prepared(BOX, {"left": ZERO, "default": INSULATED}, **equation).mesh.vertices)
    border = np.abs(lines - 0.3).argmin()
    assert lines[border] == pytest.approx(0.3, abs=1e-15)
    assert lines[border + 1] - 0.3 == pytest.approx(5e-4, rel=0.2)


def test_the_note_names_walls_kinds_and_widths():
    (note,) = prepared(diffusion=1e-6, velocity=[1, 0]).notes
    assert "right (outflow, 1e-06 wide), bottom (tangential, 0.001 wide), top (" in note


def test_a_list_restricts_the_walls():
    problem = prepared(BOX | {"layers": ["top", "left"]}, diffusion=1e-6, velocity=[1, 1])
    assert list(graded_sides(problem)) == ["top"]
    assert 'along "left": it needs none' in problem.notes[0]
    with pytest.raises(InputError, match='mesh.layers: .*did you mean "top"'):
        prepared(BOX | {"layers": ["tpo"]})


def test_a_layer_below_double_precision_is_left_with_a_warning():
    problem = prepared(diffusion=1e-15, velocity=[1, 0])
    assert "double precision" in problem.warnings[0]
    assert list(graded_sides(problem)) == ["bottom", "top"]


def test_rows_past_the_limit_of_base_cells_are_refused():
    with pytest.raises(InputError, match="mesh.layers: .* past the limit"):
        prepared(BOX | {"cells": [30_000, 1]}, diffusion=1e-18, reaction=1)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_units_do_not_matter(unit):
    def vertices(size):
        mesh = {"box": [[0, 0], [size, size]]}
        return prepared(mesh, diffusion=1e-5 * size**2, velocity=[size, 0]).mesh.vertices / size

    np.testing.assert_allclose(vertices(unit), vertices(1), atol=1e-12)


def test_regions_keep_their_cells_and_their_border_gets_rows(tmp_path):
    path = meshes.two_regions(tmp_path / "halves.msh")
    problem = prepared(path, region={"west": {"diffusion": 1e-6, "velocity": [0, 1]}})
    mesh = problem.mesh
    is_west = mesh.vertices[mesh.cells].mean(axis=1)[:, 0] < 0.5
    np.testing.assert_array_equal(problem.equation_of_cell == 0, is_west)
    border = Sides.flagged(mesh, mesh.side_groups["middle"] & is_west[:, None])
    assert border.heights().max() < 1e-3


@pytest.mark.parametrize("diffusion", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("maker", [meshes.annulus, meshes.disc, meshes.l_shape])
def test_flow_from_any_side_leaves_a_sound_mesh(maker, diffusion, tmp_path):
    path = maker(tmp_path / "mesh.msh")
    area = areas(prepared(path).mesh).sum()
    for angle in (0, 1, 2.5):
        problem = prepared(path, diffusion=diffusion, velocity=[np.cos(angle), np.sin(angle)])
        mesh = problem.mesh
        assert problem.notes and not problem.warnings
        check_mesh("graded", mesh)
        assert areas(mesh).sum() == pytest.approx(area, rel=1e-12)
        point, cell, _ = locate(mesh, mesh.maps.points(np.array([[0.6], [-0.7]]))[:, 0])
        assert point.tolist() == cell.tolist() == list(range(len(mesh.cells)))
