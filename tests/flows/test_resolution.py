"""Data from files keep their resolution and their total, whatever the mesh."""

import numpy as np
import pytest

import pwg
from pwg.flows.fitting import velocity
from pwg.preprocess.prepare import prepare
from tests.support import flows, meshes
from tests.support.solving import last_step
from verification.made_up_data.files import LAYOUTS, write_samples

SQUARE = [[0, 0], [1, 1]]


def spots(x, y):
    return [1 + 50 * np.exp(-((x - 0.31) ** 2 + (y - 0.62) ** 2) / 0.04**2) + 9 * (x > 0.705)]


def heated(path, mesh, **quantities):
    """With these coefficients and walls, the integral of u is that of the source."""
    document = {
        "parameters": {"q": {"file": str(path)}},
        "mesh": mesh,
        "equation": {"diffusion": 0.01, "reaction": 1, "source": "q"},
        "boundary": {"default": {"flux": 0}},
        "quantity": {"total": {"integral": "domain", "tolerance": 1e-6}, **quantities},
    }
    return last_step(pwg.Case.from_dict(document)).quantities


def test_a_source_gives_the_same_peak_and_its_own_total_on_any_box(tmp_path):
    rows = flows.table(spots, (41, 41), SQUARE)
    path = flows.write_table(tmp_path / "q.csv", rows, "x,y,q")
    weights = np.convolve(np.ones(40), [0.5, 0.5]) / 40
    total = weights @ rows[:, 2].reshape(41, 41) @ weights
    peak = {"point": [0.31, 0.62], "tolerance": 1e-4}
    # The last mesh has lines that all but touch those of the data.
    boxes = [{"box": SQUARE, "cells": [n, n]} for n in (1, 7)]
    boxes.append({"x": [0, 0.3000001, 1], "y": [0, 0.6249999, 1]})
    first, *others = (heated(path, box, peak=peak) for box in boxes)
    for found in others:
        assert found["total"].value == pytest.approx(total, rel=1e-8)
        difference = abs(found["peak"].value - first["peak"].value)
        assert difference <= found["peak"].error + first["peak"].error


def test_a_coarse_mesh_file_is_refined_to_the_data(tmp_path):
    path = flows.write_table(tmp_path / "q.csv", flows.table(spots, (41, 41), SQUARE), "x,y,q")
    peak = {"point": [0.31, 0.62], "tolerance": 1e-3}
    on_box = heated(path, {"box": SQUARE}, peak=peak)
    found = heated(path, {"file": str(meshes.distorted_square(tmp_path / "a.msh"))}, peak=peak)
    effect_of_spacing = on_box["peak"].input_errors["data:q.csv"]
    assert found["peak"].value == pytest.approx(on_box["peak"].value, abs=effect_of_spacing / 10)
    assert found["total"].value == pytest.approx(on_box["total"].value, rel=1e-4)


@pytest.mark.parametrize("layout", ["grid of cell centres", "quadrilateral cells"])
def test_values_on_cells_keep_their_sum(tmp_path, layout):
    sampled = []

    def sample(points):
        sampled.append(np.array(spots(*points)))
        return sampled[0]

    path = write_samples(tmp_path, layout, 16, sample, np.random.default_rng(0))
    is_table = path.suffix == ".csv"
    mesh = {"box": SQUARE} if is_table else {"file": str(path)}
    assert heated(path, mesh)["total"].value == pytest.approx(sampled[0].mean(), rel=1e-8)


def test_materials_given_cell_by_cell_keep_their_sharp_border(tmp_path):
    random = np.random.default_rng(0)
    path = write_samples(tmp_path, LAYOUTS[3], 8, lambda p: np.where(p[:1] < 0.5, 1, 1e3), random)
    document = {
        "parameters": {"k": {"file": str(path)}},
        "mesh": {"file": str(path)},
        "equation": {"diffusion": "k"},
        "boundary": {
            "hot": {"where": "x < 1e-9", "value": 1},
            "cold": {"where": "x > 1 - 1e-9", "value": 0},
            "default": {"flux": 0},
        },
        "quantity": {"heat": {"flux": "cold", "tolerance": 1e-8}},
    }
    heat = last_step(pwg.Case.from_dict(document)).quantities["heat"]
    assert heat.value == pytest.approx(1 / (0.5 + 0.5e-3), rel=1e-8)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_diffusion_that_falls_by_decades_stays_positive(tmp_path, layout):
    def sample(points):
        return np.where(np.hypot(*(points - 0.5)) < 0.3, 1e3, 1e-3)[None]

    path = write_samples(tmp_path, layout, 12, sample, np.random.default_rng(0))
    document = {
        "parameters": {"k": {"file": str(path)}},
        "mesh": {"box": SQUARE},
        "equation": {"diffusion": "k"},
        "boundary": {"default": {"value": "x"}},
    }
    problem = prepare(pwg.Case.from_dict(document))
    values = problem.equations[0].diffusion(*np.random.default_rng(0).random((2, 20_000)))
    assert values.min() >= 1e-3 * (1 - 1e-6) and values.max() <= 1e3 * (1 + 1e-9)


def test_a_flow_with_a_thin_wall_layer_gives_the_same_flux_on_any_box(tmp_path):
    def stagnation(x, y):
        return np.array([x * (1 - np.exp(-y / 0.02)), -y + 0.02 * (1 - np.exp(-y / 0.02))])

    path = flows.write_table(tmp_path / "a.csv", flows.table(stagnation, (6, 401), SQUARE))
    boundary = {"bottom": {"value": 1}, "top": {"value": 0}, "default": {"flux": 0}}
    settings = {
        "quantity__heat": {"flux": "bottom", "relative_tolerance": 1e-5},
        "adapt__levels": 9,
    }
    formula = ["x*(1 - exp(-y/0.02))", "-y + 0.02*(1 - exp(-y/0.02))"]
    coarse, fine, right = (
        last_step(
            flows.flow_case(
                {"box": SQUARE, "cells": [n, n]}, each, boundary, 1e-4, method__degree=4, **settings
            )
        ).quantities["heat"]
        for n, each in ((2, path), (15, path), (8, formula))
    )
    assert abs(coarse.value - fine.value) <= coarse.error + fine.error
    assert coarse.value == pytest.approx(right.value, rel=2e-3)


@pytest.mark.parametrize("axis", [None, "x"])
def test_the_fit_for_very_large_meshes_gives_the_same_flux(tmp_path, monkeypatch, axis):
    def bulging(x, y):
        wave = y * (1 - y) ** 2
        return np.array([1 - y**2 + np.sin(x) * (1 - y) * (2 - 4 * y), -np.cos(x) * wave])

    def plane(x, y):
        return np.array(
            [y * (1 - y) * (1 + np.sin(x) * (2 - 4 * y)), -np.cos(x) * (y * (1 - y)) ** 2]
        )

    path = flows.finite_elements(
        tmp_path / "a.vtu", "triangle", bulging if axis else plane, (32, 24)
    )
    boundary = flows.ENDS | {"floor": {"where": "y > 1 - 1e-6", "value": "min(x, 1)"}}
    case = flows.flow_case({"file": str(path), "axis": axis}, path, boundary, 1e-3)
    usual = last_step(case).solution.flux("floor")
    monkeypatch.setattr(velocity, "_MAX_CELLS_BY_DEGREE", {})
    assert last_step(case).solution.flux("floor") == pytest.approx(usual, rel=5e-3)


def test_a_run_on_a_refined_mesh_file_resumes_without_its_data(tmp_path):
    path = flows.write_table(tmp_path / "a.csv", flows.table(counts=(31, 31), box=SQUARE))
    case = flows.flow_case(meshes.distorted_square(tmp_path / "a.msh"), path, adapt__levels=1)
    whole = pwg.run(case, tmp_path / "whole").last
    pwg.run(case.with_settings({"adapt.levels": 0}), tmp_path / "parts")
    path.unlink()
    resumed = pwg.run(case, tmp_path / "parts", resume=True).last
    assert resumed.cells == whole.cells
    assert resumed.solution.flux("floor") == pytest.approx(whole.solution.flux("floor"), rel=1e-9)
