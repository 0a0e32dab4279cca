"""The benchmark's machinery, on small problems. No test here depends on a time."""

import importlib.util
import math
from dataclasses import asdict, replace

import pytest

import pwg
from common.bundled import FOLDER, example
from common.markdown_tables import without_columns
from tests.support.launch import ROOT, launch
from tests.support.tools import unavailable
from timing.iterations import holds
from timing.program import BOOKKEEPING
from timing.races import RACES, PeerJob
from timing.racing import seconds_to
from timing.workers import Lap, Result, run_peer, run_pwg

BENCHMARK = ROOT / "drivers/benchmark.py"


@pytest.fixture
def peer():
    if not importlib.util.find_spec("ngsolve"):
        unavailable("NGSolve is not installed: pip install -e '.[benchmark]'")


def lap(seconds=1.0, error=1.0, solver="gmres", iterations=10, doubt=""):
    return Lap(
        dofs=1, seconds=seconds, error=error, solver=solver, iterations=iterations, doubt=doubt
    )


def test_time_to_a_goal():
    result = Result(laps=[lap(0.5, 1), lap(1, 1e-2), lap(4, 1e-4)])
    assert seconds_to(1e-3, result) == pytest.approx((4, 2))
    assert seconds_to(1e-5, result) == (math.inf, math.inf)
    assert seconds_to(None, result) == (4, 4)


def test_a_doubtful_error_meets_no_goal():
    assert seconds_to(1, Result(laps=[lap(error=1e-9, doubt="unresolved")]))[0] == math.inf


def test_a_fallback_a_failure_or_too_many_iterations_is_a_miss():
    assert holds(Result(laps=[lap(iterations=40)]))
    assert not holds(Result(laps=[lap(iterations=41), lap()]))
    assert not holds(Result(laps=[lap(), lap(solver="direct", iterations=1)]))
    assert not holds(Result(laps=[lap()], failure="diverged"))


def test_pwg_stops_at_the_first_level_within_the_goal():
    settings = {"parameters.eps": 0.1, "method.degree": 1, "adapt.levels": 3}
    errors = [step.error_gradient for step in pwg.adapt(example("boundary_layer", settings))]
    job = {"example": "boundary_layer", "settings": settings, "goal": 1.01 * errors[2]}
    (result,) = run_pwg([job], ranks=2)
    assert [each.error for each in result.laps] == pytest.approx(errors[:3], rel=1e-6)


def test_the_rows_that_need_no_peer(tmp_path):
    rows = ["auto", "wakes", "phases", "ranks", "size", "iterations", "hard"]
    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- begin {x} -->\n<!-- end {x} -->\n" for x in ["races", *rows]))
    arguments = ["--small", "--alone", "--page", page, "variable", *rows]
    done = launch(None, [BENCHMARK, *arguments], cwd=tmp_path, timeout=170)
    assert done.returncode == 0, done.stderr
    text = page.read_text()
    for name in ["races", *rows]:
        written = (tmp_path / f"benchmark.out/{name}.md").read_text()
        assert without_columns(written, BOOKKEEPING) in text
    assert all(f"| {file.stem} " in text for file in FOLDER.glob("*.toml"))
    assert "not judged" in done.stdout
    assert not any(word in text for word in ("not judged", "target", "failed", "not reached"))


def test_an_unknown_row_is_refused(tmp_path):
    done = launch(None, [BENCHMARK, "speed"], cwd=tmp_path)
    assert done.returncode == 2
    assert "no row 'speed'; choose from best" in done.stderr


@pytest.mark.parametrize("name", ["adapt", "adjoint"])
@pytest.mark.usefixtures("peer")
def test_a_race(tmp_path, name):
    done = launch(None, [BENCHMARK, "--small", name], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [[cell.strip() for cell in line.split("|")] for line in done.stdout.splitlines()]
    errors = {row[2]: float(row[6]) for row in rows if row[2:3] in (["pwg"], ["NGSolve"])}
    assert errors.keys() == {"pwg", "NGSolve"}
    assert max(errors.values()) <= RACES[name].shrunk().peer.goal
    assert (tmp_path / "benchmark.out/races.png").exists()


@pytest.mark.parametrize("name", ["solve", "variable"])
@pytest.mark.usefixtures("peer")
def test_the_peer_converges_at_its_rate(name):
    job = replace(RACES[name].shrunk().peer, goal=2e-3, solvers="bddc")
    (result,) = run_peer(asdict(job), threads=1, repeat=1)
    coarse, fine = (each.error for each in result.laps[-2:])
    assert math.log2(coarse / fine) == pytest.approx(job.degree, abs=0.1)


@pytest.mark.usefixtures("peer")
def test_the_peer_doubts_an_error_that_misses_the_layer():
    (result,) = run_peer(
        asdict(PeerJob(eps=1e-6, degree=1, solvers="umfpack", compiled=False)), threads=1, repeat=1
    )
    assert result.laps[0].doubt
