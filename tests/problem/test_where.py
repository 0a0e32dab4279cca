"""Conditions whose `where` ends between two nodes."""

import numpy as np
import pytest

import pwg
from pwg.mesh.build.box import grid_lines
from pwg.preprocess import inputs
from pwg.preprocess.prepare import prepare
from tests.support import meshes
from tests.support.geometry import length
from tests.support.problems import BOX, prepared

REST = {"default": {"value": 0}}


def heated(mesh, where="y < 1e-9 and x < 0.3", **tables):
    """Return a case whose flux out through the top equals the length of its heater."""
    boundary = {"heater": {"where": where, "flux": 1}, "top": {"value": 0}, "default": {"flux": 0}}
    if "file" not in mesh:
        boundary["left"], boundary["heater"]["where"] = {"flux": 0}, f"{where} and x > 0"
    quantity = {"heat": {"flux": "top", "relative_tolerance": 1e-6}}
    equation = {"diffusion": 1}
    return pwg.Case.from_dict(
        {"mesh": mesh, "equation": equation, "boundary": boundary, "quantity": quantity} | tables
    )


@pytest.mark.mpi
@pytest.mark.parametrize("layers", ["auto", "off"])
def test_a_box_gets_a_line_and_the_right_flux(layers):
    step = pwg.solve(heated({"box": [[0, 0], [1, 1]], "cells": [3, 3], "layers": layers}))
    assert step.verdict.startswith("Tolerance met")
    assert step.quantities["heat"].value == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize(
    ("where", "x", "y", "chosen"),
    [
        ("y < 1e-9 and x < 0.3", [0.3], [], 0.3),
        ("y < 1e-3 and x < 0.3", [0.3], [], 0.3),
        ("y < 1e-9 and x < 0.5 + 1e-9", [], [], 0.5),
        ("y < 1e-9 and x < 0.5001", [0.5001], [], 0.5001),
        ("y < 1e-9 and x > 0.0005", [0.0005], [], 0.9995),
        ("y > 1 - 1e-9 and abs(x - 0.31) < 1e-4", [0.3099, 0.3101], [], 2e-4),
        ("hypot(x - 1, y - 1) < 0.4", [0.6], [0.6], 0.8),
    ],
)
def test_lines_go_where_the_condition_is_meant_to_end(where, x, y, chosen):
    problem = prepared(BOX, {"slot": {"where": where, "value": 1}} | REST)
    added = [sorted(set(lines) - {0, 0.25, 0.5, 0.75, 1}) for lines in grid_lines(problem.mesh)]
    assert added == [x, y] and not problem.warnings
    assert length(problem.mesh, problem.boundaries["slot"]) == pytest.approx(chosen)


def test_conditions_that_overlap_within_an_edge_keep_to_whole_edges():
    first, second = (
        {"where": f"y == 0 and {each}", "value": 1} for each in ("x < 0.27", "x > 0.24")
    )
    problem = prepared(BOX, {"first": first, "second": second} | REST)
    assert len(problem.mesh.cells) == 16 and len(problem.modifications) == 2


def test_on_a_gmsh_mesh_the_verdict_and_the_quantities_say_that_the_condition_moved(tmp_path):
    mesh = {"file": str(meshes.two_regions(tmp_path / "a.msh"))}
    with pytest.warns(RuntimeWarning):
        step = pwg.solve(heated(mesh))
    assert step.verdict.startswith("Converged, but NOT on the problem as stated")
    assert "(0.3, 0)" in step.verdict and "`where`" in step.quantities["heat"].remarks[0]
    assert pwg.solve(heated(mesh, "y < 1e-6 and x < 0.5")).verdict.startswith("Tolerance met")


def test_a_run_that_began_without_the_line_resumes_with_a_warning(tmp_path, monkeypatch):
    case = heated({"box": [[0, 0], [1, 1]], "cells": [3, 3]}, adapt={"levels": 0})
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(inputs, "box_for_conditions", lambda case, box, findings: box)
        pwg.run(case, tmp_path, monitor=pwg.Monitor())
    for levels in 1, 2:
        more = case.with_settings(
            {"adapt.levels": levels, "quantity.heat.relative_tolerance": 1e-16}
        )
        summary = pwg.run(more, tmp_path, resume=True, monitor=pwg.Monitor())
        assert "put a node where it changes" in summary.verdict
        assert summary.last.solution.flux("top") == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", range(4))
def test_the_end_of_a_where_is_found_however_its_formula_rounds(seed):
    for start, size, end in (
        np.random.default_rng(seed).uniform(0.1, 0.9, (40, 3)).round(4).tolist()
    ):
        tables = {
            "mesh": {"box": [[4 * start, 0], [4 * start + 2 * size, 1]], "cells": [4, 2]},
            "equation": {"diffusion": 1},
            "boundary": {
                "plate": {
                    "where": f"y < 1e-9 and (x - {4 * start})/{2 * size} > {end}",
                    "value": 1,
                },
                "default": {"flux": 0},
            },
        }
        lines = prepare(pwg.Case.from_dict(tables)).mesh.vertices[:, 0]
        assert np.abs(lines - (4 * start + 2 * size * end)).min() < 1e-11
