"""Fluxes through thin boundary layers, against their theory."""

import numpy as np
import pytest

from tests.support import bodies, meshes
from tests.support.solving import Listener, known_case, last_step

ONE_LEVEL = {"adapt__levels": 1, "adapt__max_dofs": 300_000}


def assert_wall_flux(case, wall, flux):
    step = last_step(case)
    assert step.solution.flux(wall) == pytest.approx(flux, rel=0.01)
    assert step.dofs <= 300_000
    assert not step.unresolved_walls


# At larger diffusions the jump at the inlet, whose true flux is infinite, adds more than 1%.
@pytest.mark.parametrize("diffusion", [1e-6, 1e-7, 1e-8, 1e-9])
def test_a_floor_under_a_channel_flow(diffusion):
    case = known_case("floor_flux", equation__diffusion=diffusion, **ONE_LEVEL)
    assert_wall_flux(case, "bottom", 3.230 * diffusion ** (2 / 3))


@pytest.mark.parametrize("peclet", 10.0 ** np.arange(4, 10))
def test_cylinders_and_a_strip(peclet):
    no_slip = known_case("no_slip_cylinder", equation__diffusion=1 / peclet, **ONE_LEVEL)
    assert_wall_flux(no_slip, "cylinder", 3.644 * peclet ** (-2 / 3))
    pipe = known_case("tutorial_pipe", parameters__eps=1 / peclet, **ONE_LEVEL)
    assert_wall_flux(pipe, "cylinder", -8 / np.sqrt(np.pi * peclet))
    strip = known_case("strip_in_kelvin", equation__velocity=[f"{6e3 * peclet}*y", 0], **ONE_LEVEL)
    newman = 0.8075 * peclet ** (1 / 3) + 0.7058 * peclet ** (-1 / 6) - 0.1984 * peclet ** (-1 / 3)
    assert_wall_flux(strip, "heater", -6 * newman)


@pytest.mark.parametrize("slips", [True, False])
@pytest.mark.parametrize(("diffusion", "degrees"), [(1e-4, 0), (1e-6, 130), (1e-9, 270)])
def test_an_ellipse(diffusion, degrees, slips, tmp_path):
    case, flux = bodies.ellipse(tmp_path / "m.msh", diffusion, slips, degrees, adapt={"levels": 1})
    assert_wall_flux(case, "wall", flux)


@pytest.mark.parametrize(("sense", "degrees"), [(1, 0), (-1, 70)])
@pytest.mark.parametrize(
    ("height", "slips", "diffusion"),
    [
        (bodies.WEDGE, True, 1e-4),
        (bodies.WEDGE, True, 1e-9),
        (bodies.WEDGE, False, 1e-6),
        (bodies.WEDGE, False, 1e-9),
        (bodies.WAVE, True, 1e-4),
        (bodies.WAVE, True, 1e-7),
        (bodies.WAVE, False, 1e-6),
        (bodies.WAVE, False, 1e-9),
    ],
)
def test_a_wedge_and_a_wavy_wall(height, slips, diffusion, sense, degrees, tmp_path):
    case, flux = bodies.floor(
        tmp_path / "m.msh", height, diffusion, slips, sense, degrees, adapt={"levels": 1}
    )
    assert_wall_flux(case, "wall", flux)


@pytest.mark.parametrize("from_gmsh", [False, True])
def test_a_layer_that_reaches_beyond_the_thin_rows_of_the_mesh(from_gmsh, tmp_path):
    lines = [0, 1e-5, 1e-4, 0.5, 1]
    mesh = {"x": np.linspace(0, 4, 17).tolist(), "y": lines}
    if from_gmsh:
        path = meshes.write_msh(
            tmp_path / "m.msh",
            *meshes.grid(16, 4),
            meshes.SQUARE_SIDES,
            bend=lambda s, t: (4 * s, lines[round(4 * t)]),
        )
        mesh = {"file": str(path)}
    assert_wall_flux(known_case("floor_flux", mesh=mesh, **ONE_LEVEL), "bottom", 3.230e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("stabilizer", ["robust", "lin"])
def test_an_unresolved_layer_is_named_and_prevents_convergence(stabilizer):
    case = known_case(
        "floor_flux",
        mesh__layers="off",
        method__stabilizer=stabilizer,
        adapt__relative_tolerance=None,
        adapt__tolerance=1,
        adapt__levels=1,
    )
    step = last_step(case)
    assert step.stopping_value < 1 and step.solution.flux("bottom") < 1e-6
    assert (step.status, step.unresolved_walls) == ("levels", ("bottom",))
    assert "unresolved along bottom" in step.verdict


@pytest.mark.parametrize(("order", "warns"), [(1, True), (2, False)])
def test_a_polygon_that_the_flow_crosses_is_warned_of(order, warns, tmp_path):
    path = meshes.annulus(tmp_path / "ring.msh", 48, order=order)
    boundary = {"inner": {"value": 1}, "default": {"value": 0}}
    case = known_case("tutorial_pipe").with_settings(
        {"mesh.file": str(path), "boundary": boundary, "adapt.levels": 0}
    )
    last_step(case, listener := Listener())
    assert any("misses its curve" in text for text in listener.warnings) == warns
