"""Stored output folders of each format. Never regenerate one: users have such folders too."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from tests.support.runs import CASE, history, summary
from tests.support.solving import Listener

STORED = Path(__file__).parent / "format-1"
X, Y = np.array([[0.5, 1.3, 1.995], [1.1, 0.4, 0.7]])


def test_format_1_loads(tmp_path):
    solution = pwg.load(STORED)
    expected = [1.0000616863206662, 0.9869759563716596, 1.039769978295595]
    assert solution(X, Y) == pytest.approx(expected, abs=1e-12)
    assert solution.fluxes == summary(STORED)["flux"]
    assert all(file.exists() for file in pwg.plot(STORED, out=tmp_path, pictures=["time"]))


@pytest.mark.mpi
def test_format_1_resumes(shared_path):
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(STORED, shared_path, dirs_exist_ok=True)
    case = pwg.Case.from_file(STORED / "arch.toml", {"adapt.levels": 3})
    last = pwg.run(case, shared_path, resume=True).last
    rows, stored = history(shared_path), history(STORED)
    assert all(old.items() <= new.items() for old, new in zip(stored, rows[:2], strict=True))
    assert [row["cells"] for row in rows[:3]] == ["13", "25", "46"]
    assert last.level == 3 and last.error_energy < float(stored[-1]["error_energy"]) / 1.5
    assert last.solution(X, Y) == pytest.approx(np.sin(X + Y) + np.exp((X - 2) / 0.01), abs=0.01)


def test_the_manual_explains_every_column_and_key(tmp_path):
    pwg.run(pwg.Case.from_dict({**CASE, "adapt": {"levels": 0}}), tmp_path)
    manual = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text()
    for heading, names in {
        "history.csv": history(tmp_path)[0],
        "summary.json": summary(tmp_path),
    }.items():
        section = manual.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
        assert set(re.findall(r"`(\w+)`", first_cells)) == set(names)


def test_format_1_gives_values_along_a_wall_but_no_flux_densities():
    _, x, y, u, flux = pwg.load(STORED).profile("outlet", 5)
    assert u == pytest.approx(pwg.load(STORED)(x, y)) and np.isnan(flux).all()


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["format-2", "format-3"])
def test_later_formats_load_and_resume(shared_path, name):
    stored = STORED.with_name(name)
    solution, written = pwg.load(stored), summary(stored)["quantities"]["sensor"]
    sensor = solution.quantities["sensor"]
    assert (sensor.value, sensor.error) == (written["value"], written["error"])
    _, x, y, u, flux = solution.profile("outlet", 5)
    assert u == pytest.approx(np.sin(x + y) + 1, abs=1e-3) and np.isfinite(flux).all()
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(stored, shared_path, dirs_exist_ok=True)
    case = pwg.Case.from_file(stored / "arch.toml", {"quantity.sensor.tolerance": 1e-6})
    last = pwg.run(case, shared_path, resume=True).last
    rows = history(stored)
    kept = history(shared_path)[: len(rows)]
    assert all(old.items() <= new.items() for old, new in zip(rows, kept, strict=True))
    assert last.quantities["sensor"].value == pytest.approx(np.sin(1.7), abs=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("has_file", [True, False])
@pytest.mark.parametrize("name", ["format-3-data", "format-4"])
def test_runs_with_data_from_a_file_load_and_resume(shared_path, name, has_file):
    stored = STORED.with_name(name)
    sensor = pwg.load(stored).quantities["sensor"]
    assert sensor.input_errors == summary(stored)["quantities"]["sensor"].get("input_errors", {})
    if MPI.COMM_WORLD.rank == 0:
        left_out = shutil.ignore_patterns(*["data.csv"] * (not has_file))
        shutil.copytree(stored, shared_path, ignore=left_out, dirs_exist_ok=True)
    MPI.COMM_WORLD.barrier()
    for tolerance in (1e-6, 1e-7):
        settings = {"quantity.sensor.tolerance": tolerance}
        case = pwg.Case.from_file(shared_path / "data.toml", settings)
        last = pwg.run(case, shared_path, resume=True, monitor=(listener := Listener())).last
        found = last.quantities["sensor"]
        assert found.met and found.value == pytest.approx(sensor.value, abs=sensor.error)
        assert found.input_errors == pytest.approx(sensor.input_errors, rel=0.05)
        assert any("earlier release" in each for each in listener.warnings) == (name != "format-4")


@pytest.mark.mpi
def test_a_run_with_shapes_and_periodic_sides_loads_and_resumes(shared_path):
    stored = STORED.with_name("format-4-shapes")
    values = pwg.load(stored)(np.array([0.8, -1.2]), np.array([0.7, 1.4]))
    assert values == pytest.approx([0.12311491093476748, -0.024117542919043996], abs=1e-12)
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(stored, shared_path, dirs_exist_ok=True)
    case = pwg.Case.from_file(stored / "rod.toml", {"quantity.sensor.tolerance": 1e-4})
    found = pwg.run(case, shared_path, resume=True).last.quantities["sensor"]
    assert found.met and found.value == pytest.approx(values[0], abs=2e-3)
