"""Quantities in an output folder, on the terminal, and across a restart."""

import pytest

import pwg
from pwg.cli.main import main
from tests.support.runs import history, summary
from verification.bars.problems import problems


def case(**settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return problems()["nafems_t4"].case(changes)


@pytest.mark.mpi
def test_a_resumed_run_goes_on_as_an_unbroken_one(shared_path):
    whole = pwg.run(case(), shared_path / "whole")
    assert pwg.run(case(adapt__levels=1), shared_path / "parts").exit_status == 4
    resumed = pwg.run(case(), shared_path / "parts", resume=True)
    assert resumed.verdict == whole.verdict and resumed.exit_status == 0
    rows, expected_rows = history(shared_path / "parts"), history(shared_path / "whole")
    for row, expected in zip(rows, expected_rows, strict=True):
        assert row["cells"] == expected["cells"]
        assert float(row["q_heat_error"] or 0) == pytest.approx(
            float(expected["q_heat_error"] or 0), rel=1e-4
        )
    assert pwg.load(shared_path / "parts").quantities == resumed.last.quantities


def test_a_resumed_run_may_tighten_change_and_add_quantities(tmp_path):
    first = pwg.run(case(quantity__heat__relative_tolerance=1e-3), tmp_path).last
    changed = case(quantity__edge__point=[0.3, 0.2], quantity__new={"mean": "top"})
    last = pwg.run(changed, tmp_path, resume=True).last
    rows = history(tmp_path)
    assert last.status == "converged" and last.level > first.level
    assert rows[first.level]["q_new"] == ""
    assert float(rows[-1]["q_new"]) == last.quantities["new"].value
    assert float(rows[first.level + 1]["q_edge"]) > 1.5 * float(rows[first.level]["q_edge"])
    assert last.quantities["edge"].value == pytest.approx(last.solution(0.3, 0.2))


def test_what_a_run_prints_and_stores(tmp_path, capsys):
    last = pwg.run(case(), tmp_path, verbose=True).last
    lines, heat = capsys.readouterr().out.splitlines(), last.quantities["heat"]
    assert f"heat = {heat}" in lines and lines[-1].startswith("Tolerance met: edge = 18.25")
    boundaries = [line.split()[3] for line in lines if line.startswith("flux out")]
    assert boundaries == ["left", "right", "top"]
    stored = summary(tmp_path)
    expected = {
        "value": heat.value,
        "error": heat.error,
        "tolerance": -1e-6 * heat.value,
        "met": True,
        "input_errors": {},
    }
    assert stored["quantities"]["heat"] == expected and stored["tolerance_met"]
    assert stored["extremes"]["max"]["value"] == pytest.approx(100, abs=0.1)
    assert history(tmp_path)[0]["q_heat_error"] == ""

    assert main(["probe", str(tmp_path), "--boundary", "right", "--points", "6", "--gradient"]) == 0
    header, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header == ["s", "x", "y", "u", "flux_density", "u_x", "u_y"]
    u = 18.2537565
    assert [*map(float, rows[1][:6])] == pytest.approx(
        [0.2, 0.6, 0.2, u, 750 * u, -750 * u / 52], rel=1e-4
    )
    assert tmp_path / "quantities.png" in pwg.plot(tmp_path)
