"""A velocity or a scalar from a file, against the same one as a formula."""

import numpy as np
import pytest

import pwg
from pwg.cli.main import main
from tests.support import flows, meshes
from tests.support.flows import CHANNEL, ENDS, flow_case
from tests.support.runs import outcome
from tests.support.solving import WORLD, Listener, last_step


def assert_same_flux(mesh, data, formulas, name, tolerance, **settings):
    listener = Listener()
    found = last_step(flow_case(mesh, data, **settings), listener).solution.flux(name)
    right = last_step(flow_case(mesh, formulas, **settings)).solution.flux(name)
    assert found == pytest.approx(right, rel=tolerance)
    return listener


def on_first_rank(write, *arguments, **keywords):
    return WORLD.bcast(write(*arguments, **keywords) if WORLD.rank == 0 else None)


@pytest.mark.mpi
def test_a_flow_that_circles_a_hole(shared_path):
    def couette(x, y):
        return np.array([-y, x]) * (1 - 1 / (x**2 + y**2))

    def bend(s, t):
        return (1 + s) * np.array([np.cos(2 * np.pi * (t % 1)), np.sin(2 * np.pi * (t % 1))])

    data = on_first_rank(
        flows.finite_elements, shared_path / "a.vtu", "triangle6", couette, (6, 40), bend
    )
    ring = on_first_rank(meshes.annulus, shared_path / "ring.msh", 24, 3)
    boundary = {"inner": {"value": "x"}, "outer": {"value": 0}}
    points = np.array([[1.2, 0, -1.3], [0, 1.1, 0.2]])
    formulas = ["-y*(1 - 1/(x^2 + y^2))", "x*(1 - 1/(x^2 + y^2))"]
    found, right = (
        last_step(flow_case(ring, each, boundary, method__degree=4, mesh__refine=refine))
        # The data refine the ring by themselves.
        for each, refine in ((data, 0), (formulas, 1))
    )
    assert found.solution(*points) == pytest.approx(right.solution(*points), abs=1e-4)


@pytest.mark.parametrize("name", ["a.csv", "a.vtm", "a.vtu"])
def test_a_pipe(tmp_path, name):
    def parabola(x, y):
        return np.array([2 * (1 - y**2), 0 * x])

    path = {
        "a.csv": lambda path: flows.write_table(path, flows.table(parabola)),
        "a.vtm": lambda path: flows.finite_volumes(path, parabola),
        "a.vtu": lambda path: flows.finite_elements(path, "quad9", parabola),
    }[name](tmp_path / name)
    boundary = ENDS | {"floor": {"where": "y > 1 - 1e-6", "value": "min(x, 1)"}}
    mesh = CHANNEL | {"axis": "x"}
    assert_same_flux(mesh, path, ["2*(1 - y^2)", 0], "floor", 3e-3, boundary=boundary)


def test_a_masked_body_in_a_table_is_a_wall_at_rest(tmp_path):
    def stream(x, y):
        return y * (1 - 1 / np.hypot(x, y)) ** 2

    def around(x, y, h=1e-6):
        slopes = [stream(x, y + h) - stream(x, y - h), stream(x - h, y) - stream(x + h, y)]
        return np.where(np.hypot(x, y) > 1, np.array(slopes) / (2 * h), np.nan)

    path = flows.write_table(tmp_path / "a.csv", flows.table(around, (80, 80), [[-3, -3], [3, 3]]))
    ring = meshes.annulus(tmp_path / "ring.msh", 24, 5, radii=(1, 3))
    r = "sqrt(x^2 + y^2)"
    formulas = [f"(1 - 1/{r})^2 + 2*y^2*(1 - 1/{r})/{r}^3", f"-2*x*y*(1 - 1/{r})/{r}^3"]
    boundary = {"inner": {"value": 1}, "outer": {"value": 0}}
    listener = assert_same_flux(ring, path, formulas, "inner", 3e-3, boundary=boundary)
    assert any("Walls without slip: inner" in note for note in listener.notes)


def test_a_flow_in_one_region(tmp_path):
    path = flows.write_table(tmp_path / "a.csv", flows.table())
    points, cells = meshes.grid(8, 6)
    regions = {"solid": lambda x, y: y < 0, "fluid": lambda x, y: y > 0}
    bottom = {"bottom": lambda x, y: y == -0.5}
    mesh = meshes.write_msh(
        tmp_path / "a.msh", points * [4, 1.5] - [0, 0.5], cells, bottom, regions
    )
    boundary = {
        "inlet": {"where": "x < 1e-6 and y > 0", "value": 0},
        "bottom": {"value": 1},
        "default": {"flux": 0},
    }
    solid = {"region__solid": {"velocity": [0, 0], "diffusion": 1}}
    assert_same_flux(mesh, path, ["6*y*(1 - y)", 0], "bottom", 2e-3, boundary=boundary, **solid)


def test_compressible_data_are_taken_as_they_are_on_request(tmp_path):
    path = flows.finite_elements(tmp_path / "a.vtu", "quad", lambda x, y: np.array([1 + x, 0 * y]))
    data = {"file": str(path), "incompressible": False}
    assert_same_flux(CHANNEL, data, ["1 + x", 0], "floor", 1e-3, equation__form="advective")
    listener = Listener()
    last_step(flow_case(CHANNEL, path), listener)
    assert any("solved with the changed flow" in warning for warning in listener.warnings)


def test_named_walls_let_nothing_through(tmp_path):
    rows = flows.table(lambda x, y: np.array([1 + 0 * x, 0.3 + 0 * y]))
    data = {"file": str(flows.write_table(tmp_path / "a.csv", rows))}
    boundary = {"default": {"value": 1}, "bottom": {"value": 1}}
    for options, flux in (({}, -1.2), ({"walls": ["bottom"]}, 0)):
        step = last_step(flow_case(CHANNEL, data | options, boundary))
        assert step.solution.flux("bottom") == pytest.approx(flux, abs=1e-5)


def test_a_layer_thinner_than_the_data_is_warned_of(tmp_path):
    listener = Listener()
    last_step(flow_case(CHANNEL, flows.finite_volumes(tmp_path / "a.vtm"), ENDS, 1e-8), listener)
    assert any("along floor" in each and "first cell" in each for each in listener.warnings)


@pytest.mark.parametrize("name", ["a.vtu", "a.csv"])
def test_a_scalar_field_is_a_parameter(tmp_path, name):
    def eddies(x, y):
        return 0.1 * y * (1 - y) + 0.01 * x

    path = tmp_path / name
    if name == "a.vtu":
        flows.finite_volumes(path, counts=(80, 80), nut=eddies, p=lambda x, y: x)
    else:
        flows.write_table(path, flows.table(lambda x, y: [eddies(x, y), x]), "x,y,nut,p")
    fluxes = [
        last_step(
            flow_case(CHANNEL, ["6*y*(1 - y)", 0]).with_settings(
                {"parameters.nut": nut, "equation.diffusion": "0.01/0.7 + nut/0.85"}
            )
        ).solution.flux("floor")
        for nut in ({"file": str(path), "field": "nut"}, "0.1*y*(1 - y) + 0.01*x")
    ]
    assert fluxes[0] == pytest.approx(fluxes[1], rel=3e-3)


def test_a_run_outlives_its_file_and_refuses_another(tmp_path, capfd):
    path = flows.finite_volumes(tmp_path / "a.vtu", nut=lambda x, y: 0.01 * (1 + y))
    nut = {"parameters.nut": {"file": str(path)}, "equation.diffusion": "nut", "adapt.levels": 2}
    case = flow_case(path, path).with_settings(nut)
    whole = pwg.run(case, tmp_path / "whole").last
    pwg.run(case.with_settings({"adapt.levels": 1}), parts := tmp_path / "parts")

    flows.finite_volumes(path, lambda x, y: 2 * flows.poiseuille(x, y), nut=lambda x, y: 0.01 + x)
    with pytest.raises(pwg.InputError, match="velocity"):
        pwg.run(case, parts, resume=True)

    path.unlink()
    pwg.run(case, parts, resume=True)
    assert outcome(parts) == pytest.approx(outcome(tmp_path / "whole"), rel=1e-6)
    assert pwg.load(parts)(2, 0.1) == pytest.approx(whole.solution(2, 0.1), rel=1e-6)
    capfd.readouterr()
    assert main(["probe", str(parts), "--boundary", "floor"]) == 0
    assert capfd.readouterr().out.startswith("s,x,y,u,flux_density")
    assert main(["plot", str(parts)]) == 0
    assert list(parts.glob("**/*.png"))


def test_a_change_on_the_cells_of_the_data_counts_too(tmp_path):
    path = flows.finite_volumes(tmp_path / "a.vtm", lambda x, y: np.array([1 + x, 0 * y]))
    listener = Listener()
    last_step(flow_case(CHANNEL, path), listener)
    assert any("solved with the changed flow" in warning for warning in listener.warnings)


def test_a_fluid_at_rest(tmp_path):
    path = flows.finite_volumes(tmp_path / "a.vtm", lambda x, y: np.array([0 * x, 0 * y]))
    assert not assert_same_flux(path, path, [0, 0], "floor", 1e-6).warnings


def test_a_unit_cannot_part_the_data_from_their_own_mesh(tmp_path):
    path = flows.finite_volumes(tmp_path / "a.vtu")
    with pytest.raises(pwg.InputError, match="also the mesh"):
        last_step(flow_case(path, {"file": str(path), "length_unit": 1e-3}))


@pytest.mark.mpi
def test_only_the_first_rank_needs_the_file(shared_path):
    path = on_first_rank(flows.finite_volumes, shared_path / "a.vtm")
    own = path if WORLD.rank == 0 else path.with_name("absent.vtm")
    found, right = (last_step(flow_case(each, each)).solution.flux("floor") for each in (own, path))
    assert found == pytest.approx(right, rel=1e-9)


def test_a_run_names_the_field_that_it_took(tmp_path):
    grid = flows.vtk_grid(
        [[0, 0, 0], [4, 0, 0], [4, 1, 0], [0, 1, 0]],
        9,
        [range(4)],
        None,
        {"Momentum": [[1, 0, 0]] * 4},
    )
    last_step(flow_case(CHANNEL, flows.write_vtk(tmp_path / "a.vtu", grid)), listener := Listener())
    assert "the field Momentum of a.vtu, with values on 4 points" in listener.notes[0]
    assert any("Momentum is the only vector" in each for each in listener.warnings)
