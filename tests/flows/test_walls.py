"""Which sides of a flow from a file are walls, and what the user is told of them."""

import numpy as np
import pytest

import pwg
from tests.support import flows, meshes
from tests.support.flows import CHANNEL, ENDS, flow_case
from tests.support.solving import Listener, last_step
from verification.made_up_data.files import write_vtk

HEAT = {"quantity__heat": {"flux": "floor", "relative_tolerance": 3e-4}, "adapt__levels": 10}


def solved(mesh, velocity, **settings):
    step = last_step(flow_case(mesh, velocity, **settings), listener := Listener())
    note = next((each for each in listener.notes if "divergence-free" in each), "")
    return step, note, listener.warnings


def table(tmp_path, velocity, noise=0.0, **options):
    rows = flows.table(velocity, **options)
    rows[:, 2:] += noise * np.random.default_rng(1).standard_normal((len(rows), 2))
    return flows.write_table(tmp_path / "a.csv", rows)


def waves(x, y):
    return np.array([1 + 0 * x, 0.1 * np.sin(2 * np.pi * x)])


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_side_that_as_much_enters_as_leaves_is_open(tmp_path, noise):
    ends = {"left": {"value": "y"}, "top": {"value": 1}, "bottom": {"value": 0}}
    boundary, path = ends | {"right": {"flux": 0}}, table(tmp_path, waves, noise, counts=(81, 21))
    step, note, _ = solved(CHANNEL, path, boundary=boundary, method__degree=3)
    right = solved(CHANNEL, [1, "0.1*sin(2*pi*x)"], boundary=boundary, method__degree=6)[0]
    assert "Walls without slip: none. Walls with slip: none." in note
    assert step.solution(0.5, 0.1) == pytest.approx(right.solution(0.5, 0.1), abs=5e-3)


@pytest.mark.parametrize("name", ["a.csv", "a.vtu"])
def test_slight_suction_is_kept(tmp_path, name):
    def suction(x, y):
        return np.array([1 - 0.005 * x, 0.005 * (y - 1)])

    is_table = name == "a.csv"
    path = table(tmp_path, suction) if is_table else flows.finite_volumes(tmp_path / name, suction)
    step, note, warnings = solved(CHANNEL, path, **HEAT)
    right = solved(CHANNEL, ["1 - 0.005*x", "0.005*(y - 1)"], **HEAT)[0]
    assert step.quantities["heat"].value == pytest.approx(right.quantities["heat"].value, rel=1e-3)
    assert "Walls with slip: top." in note and not warnings


def test_a_narrow_jet_through_a_wall_is_not_sealed(tmp_path):
    def blowing(x, y):
        return flows.poiseuille(x, y) + np.array([0 * x, 0.05 * (np.abs(x - 2) < 0.12)])

    boundary = {"default": {"value": 1}, "bottom": {"value": 1}}
    step, note, _ = solved(CHANNEL, table(tmp_path, blowing), boundary=boundary)
    assert step.solution.flux("bottom") == pytest.approx(-0.05 * 0.3, rel=1e-2)
    assert "Walls without slip: part of bottom, part of top." in note


@pytest.mark.parametrize("noise", [0, 0.02])
def test_walls_are_found_half_a_spacing_beyond_the_last_vectors(tmp_path, noise):
    path = table(
        tmp_path, flows.poiseuille, noise, counts=(80, 20), box=((0.025, 0.025), (3.975, 0.975))
    )
    step, note, _ = solved(CHANNEL, path, **HEAT)
    right = solved(CHANNEL, ["6*y*(1 - y)", 0], **HEAT)[0]
    assert "Walls without slip: floor, top." in note
    assert step.quantities["heat"].value == pytest.approx(right.quantities["heat"].value, rel=1e-2)


def test_a_wall_that_may_slip_or_not_is_asked_about_and_can_be_named(tmp_path):
    path = table(tmp_path, lambda x, y: np.array([0.04 + y, 0 * x]))
    _, note, warnings = solved(CHANNEL, path)
    assert "Walls without slip: none." in note and any("`slip_walls`" in each for each in warnings)
    _, note, warnings = solved(CHANNEL, {"file": str(path), "slip_walls": ["top"]})
    assert "Walls without slip: floor. Walls with slip: top." in note and not warnings


def test_cell_values_give_the_same_flux_on_triangles_and_on_quadrilaterals(tmp_path):
    points, quads = meshes.grid(16, 10)
    points, fluxes = points.T * [[4], [1]], []
    for cells in (quads, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])):
        values = flows.poiseuille(*points[:, cells].mean(axis=2))
        path = write_vtk(tmp_path / "a.vtk", points, cells, values, on_cells=True)
        step, note, _ = solved(path, path, diffusion=1e-3, **HEAT)
        assert "Walls without slip: floor," in note and "Walls with slip: none" in note
        fluxes.append(step.quantities["heat"].value)
    right = solved(CHANNEL, ["6*y*(1 - y)", 0], diffusion=1e-3, **HEAT)[0].quantities["heat"]
    assert fluxes == pytest.approx([right.value] * 2, rel=1e-2)


def test_a_plate_whose_two_sides_have_their_own_points_is_a_wall(tmp_path):
    points, cells = meshes.grid(16, 8)
    points = points * [4, 1]
    doubled = np.flatnonzero((points[:, 1] == 0.5) & (np.abs(points[:, 0] - 2) < 0.9))
    number = np.arange(len(points))
    number[doubled] = len(points) + np.arange(len(doubled))
    cells = np.where(points[cells, 1].mean(axis=1, keepdims=True) > 0.5, number[cells], cells)
    points = np.vstack([points, points[doubled]]).T
    path = write_vtk(tmp_path / "a.vtk", points, cells, 0 * points + [[1], [0]], on_cells=False)
    plate = {"where": "abs(y - 0.5) < 1e-6 and 0.9 < x < 3.1", "value": 1}
    step = last_step(flow_case(path, path, ENDS | {"plate": plate}))
    assert step.solution(2, 0.499) == pytest.approx(1, abs=0.02)


def test_a_box_has_no_true_curve_to_miss():
    velocity = ["sin(40*y)", "sin(40*x)"]
    mean = {"mean": "domain", "relative_tolerance": 0.1}
    case = flow_case(CHANNEL, velocity, {"default": {"value": "x"}}, quantity__q=mean)
    step = last_step(case, listener := Listener())
    assert "curve" not in " ".join([step.verdict, *listener.warnings])


def test_a_layer_is_compared_with_the_spacing_across_its_wall(tmp_path):
    path = table(tmp_path, flows.poiseuille, counts=(5, 201))
    assert not solved(CHANNEL, path, diffusion=1e-4)[2]
    assert any("first cell" in each for each in solved(CHANNEL, path, diffusion=1e-8)[2])


def test_still_fluid_beside_a_jet_is_no_leak(tmp_path):
    path = table(tmp_path, lambda x, y: np.array([np.where(y < 0.22, 1, 3e-6), 0 * x]))
    assert not solved(CHANNEL, path, boundary={"default": {"value": 1}}, diffusion=1)[2]


def test_a_mesh_far_smaller_than_the_data_is_warned_of_and_a_larger_one_refused(tmp_path):
    path = table(tmp_path, flows.poiseuille)
    warnings = solved(CHANNEL, {"file": str(path), "length_unit": 1e3})[2]
    assert any("the mesh is 4 wide, but the data of a.csv are 4e+03" in each for each in warnings)
    with pytest.raises(pwg.InputError, match="outside the data.*length_unit"):
        solved(CHANNEL, {"file": str(path), "length_unit": 1e-3})


def test_masked_points_beside_a_moving_wall_are_asked_about(tmp_path):
    rows = flows.table(lambda x, y: np.array([y, 0 * x]), (41, 23), ((0, 0), (4, 1.1)))
    rows[rows[:, 1] > 1.01, 2:] = np.nan
    warnings = solved(CHANNEL, flows.write_table(tmp_path / "a.csv", rows))[2]
    assert any("hardly slows towards that wall" in each for each in warnings)


def test_a_small_but_real_divergence_is_warned_of(tmp_path):
    path = table(tmp_path, lambda x, y: flows.poiseuille(x, y) * (1 + 0.03 * x))
    assert any("incompressible = false" in each for each in solved(CHANNEL, path)[2])


def test_a_masked_body_inside_the_mesh_is_warned_of(tmp_path):
    rows = flows.table(counts=(81, 21))
    rows[np.hypot(rows[:, 0] - 2, rows[:, 1] - 0.5) < 0.09, 2:] = np.nan
    warnings = solved(CHANNEL, flows.write_table(tmp_path / "a.csv", rows))[2]
    assert any("If they are a body" in each for each in warnings)


def test_random_points_give_the_flux_of_their_flow(tmp_path):
    points = np.random.default_rng(2).uniform(0, 1, (2, 4000)) * [[4], [1]]
    path = flows.write_table(tmp_path / "a.csv", np.vstack([points, flows.poiseuille(*points)]).T)
    step = solved(CHANNEL, path, **HEAT)[0]
    right = solved(CHANNEL, ["6*y*(1 - y)", 0], **HEAT)[0]
    assert step.quantities["heat"].value == pytest.approx(right.quantities["heat"].value, rel=2e-2)
