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
# Each varies with the distance d from the bottom. With it comes the flux out through the bottom.
SHEETS = {
    "source": (
        {"diffusion": 1, "source": f"exp(-d/{WIDTH})/{WIDTH}"},
        2 - WIDTH,
    ),
    "diffusion": ({"diffusion": f"{WIDTH} + abs(d)"}, 1 / math.log(1 + 1 / WIDTH)),
    "coating": ({"diffusion": f"where(d < {WIDTH}, {WIDTH}, 1)"}, 1 / (2 - WIDTH)),
}


def case_of(equation, mesh, distance="y", **tables):
    boundary = {"bottom": {"value": 0}, "top": {"value": 1}, "default": {"flux": 0}}
    document = {"parameters": {"d": distance}, "mesh": mesh, "equation": equation}
    return pwg.Case.from_dict(document | {"boundary": boundary} | tables)


@pytest.mark.parametrize("degrees", [None, 0, 30])
@pytest.mark.parametrize("name", SHEETS)
def test_a_sheet_along_a_wall_costs_few_cells(name, degrees, tmp_path):
    (equation, right), mesh, turn = SHEETS[name], BOX, math.radians(degrees or 0)
    if degrees is not None:
        square = meshes.distorted_square if name == "coating" else meshes.unstructured_square
        mesh = {"file": str(square(tmp_path / "m.msh", degrees=degrees))}
    tables = {"quantity": {"q": {"flux": "bottom", "relative_tolerance": 1e-3}}}
    distance = f"{math.cos(turn)}*y - {math.sin(turn)}*x"
    step = last_step(case_of(equation, mesh, distance, adapt={"max_dofs": 60_000}, **tables))
    found = step.quantities["q"]
    assert step.status == "converged" and abs(found.value - right) <= found.error + 1e-10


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
