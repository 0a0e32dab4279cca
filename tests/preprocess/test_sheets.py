"""Thin cells for thin data, and grid lines at the jumps of boundary formulas."""

import math

import numpy as np
import pytest

import pwg
from pwg.mesh.build.box import grid_lines
from pwg.preprocess.prepare import prepare
from tests.support import meshes
from tests.support.solving import Listener, last_step

BOX = {"box": [[0, 0], [1, 1]]}
WIDTH = 1e-6
# Each entry is an equation in the distance d from the bottom, and its exact flux out through there.
SHEETS = {
    "source": (
        {"diffusion": 1, "source": f"exp(-d/{WIDTH})/{WIDTH}"},
        2 - WIDTH,
    ),
    "diffusion": ({"diffusion": f"{WIDTH} + abs(d)"}, 1 / math.log(1 + 1 / WIDTH)),
    "coating": ({"diffusion": f"where(d < {WIDTH}, {WIDTH}, 1)"}, 1 / (2 - WIDTH)),
}


def case_of(equation, mesh, distance="y", **tables):
    """Return a case with u = 0 at the bottom and 1 at the top. Its parameter d is `distance`."""
    boundary = {"bottom": {"value": 0}, "top": {"value": 1}, "default": {"flux": 0}}
    document = {"parameters": {"d": distance}, "mesh": mesh, "equation": equation}
    return pwg.Case.from_dict(document | {"boundary": boundary} | tables)


@pytest.mark.parametrize("degrees", [None, 0, 30])
@pytest.mark.parametrize("name", SHEETS)
def test_a_sheet_along_a_wall_costs_few_cells(name, degrees, tmp_path):
    equation, exact = SHEETS[name]
    mesh, angle = BOX, math.radians(degrees or 0)
    if degrees is not None:
        square = meshes.distorted_square if name == "coating" else meshes.unstructured_square
        mesh = {"file": str(square(tmp_path / "m.msh", degrees=degrees))}
    tables = {"quantity": {"q": {"flux": "bottom", "relative_tolerance": 1e-3}}}
    distance = f"{math.cos(angle)}*y - {math.sin(angle)}*x"
    step = last_step(case_of(equation, mesh, distance, adapt={"max_dofs": 60_000}, **tables))
    found = step.quantities["q"]
    assert step.status == "converged" and abs(found.value - exact) <= found.error + 1e-10


@pytest.mark.parametrize(
    "source", ["exp(-((x - 0.4)^2 + (y - 0.6)^2)/1e-8)", "exp(-(x + 0.7*y - 0.8)^2/1e-8)", "x*y"]
)
def test_a_spot_or_an_oblique_front_gets_no_thin_cells(source):
    problem = prepare(case_of({"diffusion": 1, "source": source}, BOX))
    assert len(problem.mesh.cells) == len(problem.plain_mesh.cells)


def test_a_jump_in_a_boundary_formula_gets_a_grid_line():
    boundary = {"bottom": {"flux": "where(0.31 < x < 0.3107, 5, 0)"}, "default": {"value": 0}}
    case, listener = case_of({"diffusion": 1}, BOX, boundary=boundary), Listener()
    along_x, _ = grid_lines(prepare(case).mesh)
    assert all(np.abs(along_x - at).min() < 1e-15 for at in (0.31, 0.3107))
    pwg.adapt(case, monitor=listener)
    assert any("boundary data jump: x = 0.31, x = 0.3107" in each for each in listener.notes)


def test_a_pulse_between_the_samples_leaves_no_false_range():
    boundary = {"bottom": {"value": "abs(x - 0.1685) < 5e-6"}, "default": {"value": 0}}
    assert prepare(case_of({"diffusion": 1}, BOX, boundary=boundary)).data_range in (None, (0, 1))


def on_curved_mesh(folder, equation, quantity, top=1, **tables):
    """Return a case on a conformal image of the unit square, which keeps the square's fluxes."""

    def bend(s, t):
        return ((1 + s) ** 2 - (1 + t) ** 2) / 2, (1 + s) * (1 + t)

    path = meshes.write_msh(
        folder / "m.msh", *meshes.grid(4, 4), meshes.SQUARE_SIDES, bend=bend, order=2
    )
    names = {"S": "sqrt(hypot(x, y) + x) - 1", "d": "sqrt(hypot(x, y) - x) - 1"}
    boundary = {"bottom": {"value": 0}, "top": {"value": top}, "default": {"flux": 0}}
    tables |= {"parameters": names, "boundary": boundary, "quantity": {"q": quantity}}
    return case_of(equation, {"file": str(path)}, **tables)


ROUGH_FLUX = {"flux": "bottom", "relative_tolerance": 1e-2}


def test_a_barrier_buried_under_a_curved_wall_gets_its_own_row(tmp_path):
    equation = {"diffusion": "where(abs(d - 0.003) < 1e-5, 1e-4, 1)"}
    step = last_step(on_curved_mesh(tmp_path, equation, ROUGH_FLUX))
    found = step.quantities["q"]
    assert step.dofs < 2000 and abs(found.value - 1 / (1.2 - 2e-5)) <= found.error


def test_a_barrier_that_gets_no_row_is_not_overlooked(tmp_path):
    equation = {"diffusion": "where(abs(d - 0.003) < 1e-5, 1e-4, 1)"}
    case = on_curved_mesh(tmp_path, equation, ROUGH_FLUX, adapt={"levels": 0})
    assert not last_step(case.with_settings({"mesh.layers": "off"})).quantities["q"].met


def test_a_narrow_source_is_found_beside_a_broad_one_on_curved_cells(tmp_path):
    spots = [
        f"exp(-((S - {s})^2 + (d - {d})^2)/{width}^2)/(pi*{width}^2)"
        for s, d, width in ((0.4, 0.5, 0.05), (0.63, 0.27, 1e-5))
    ]
    equation = {"diffusion": 1, "source": f"({spots[0]} + {spots[1]})/(2*hypot(x, y))"}
    found = last_step(on_curved_mesh(tmp_path, equation, ROUGH_FLUX, top=0)).quantities["q"]
    assert abs(found.value - (0.5 + 0.73)) <= found.error


def test_the_bar_covers_a_coating_that_crosses_the_corners_of_triangles(tmp_path):
    mesh = {"file": str(meshes.triangle_square(tmp_path / "m.msh", 4))}
    tables = {"quantity": {"q": ROUGH_FLUX}, "method": {"degree": 2}}
    step = last_step(case_of({"diffusion": "where(d < 1e-5, 1e-5, 1)"}, mesh, **tables))
    assert abs(step.quantities["q"].value - 1 / (2 - 1e-5)) <= step.quantities["q"].error


@pytest.mark.parametrize("is_strip", [False, True])
def test_the_bar_covers_the_quadrature_and_the_rounding_of_a_sheet_source(is_strip, tmp_path):
    if is_strip:
        path, distance, total = meshes.triangle_square(tmp_path / "m.msh", 4), "y", 0.22
    else:
        path, distance, total = tmp_path / "m.msh", "cos(pi/6)*y - x/2", 1.0
        meshes.write_msh(path, *meshes.grid(6, 6), meshes.SQUARE_SIDES, bend=meshes.rotation(30))
    source = f"where(d < 1e-5{' and 0.3 < x < 0.52' * is_strip}, 1e5, 0)"
    boundary = {"bottom": {"value": 0}, "top": {"value": 0}, "default": {"flux": 0}}
    tables = {"boundary": boundary, "quantity": {"q": ROUGH_FLUX}}
    case = case_of({"diffusion": 1, "source": source}, {"file": str(path)}, distance, **tables)
    found = last_step(case).quantities["q"]
    assert abs(found.value - total * (1 - 5e-6)) <= found.error


def test_a_mixing_cup_value_with_no_net_flow_is_refused_on_a_curved_wall(tmp_path):
    equation = {"diffusion": 1, "velocity": [1, 0]}
    mesh = {"file": str(meshes.annulus(tmp_path / "m.msh"))}
    tables = {"boundary": {"default": {"value": 0}}, "quantity": {"q": {"bulk": "outer"}}}
    with pytest.raises(pwg.InputError, match="no net flow"):
        prepare(case_of(equation, mesh, **tables))
