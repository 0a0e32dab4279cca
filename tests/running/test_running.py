"""pwg.run and its folder, within this process."""

import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import pwg
from pwg.errors import InputError, PwgError
from pwg.monitor import Monitor
from pwg.results.step import COLUMNS
from tests.io.test_checkpoint import file_size_limit
from tests.io.test_vtkhdf import interpolate, read
from tests.support.runs import CASE, history, outcome, summary

EXAMPLES = Path(pwg.__file__).parent / "examples"
FILES = {"case.toml", "checkpoint.h5", "history.csv", "solution.vtkhdf", "summary.json"}


def case(**settings):
    """Return the test case with `settings`, in whose names "__" stands for a dot."""
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return pwg.Case.from_dict(CASE).with_settings({"adapt.levels": 2, **changes})


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


class At(Monitor):
    """A monitor that calls `action` when the given phase of the given level begins."""

    def __init__(self, level, name, action):
        self.moment, self.action = (level, name), action

    def phase(self, level, name):
        if (level, name) == self.moment:
            self.action()


def test_the_files_say_what_was_computed(tmp_path, capfd):
    result = pwg.run(case(), tmp_path)
    assert capfd.readouterr().out == ""
    assert set(contents(tmp_path)) == FILES
    assert (result.status, result.exit_status) == ("levels", 0)
    rows, written = history(tmp_path), summary(tmp_path)
    assert tuple(rows[0]) == COLUMNS
    assert [float(row["estimator"]) for row in rows] == [s.estimator for s in pwg.adapt(case())]
    assert all(row["error_l2"] == "" for row in rows)
    for row in rows:
        phases = sum(float(row[name]) for name in COLUMNS if name.startswith("time_"))
        assert float(row["time_output"]) > 0
        assert phases - float(row["time_total"]) <= float(row["time_total"]) + 1e-9
    assert {k: "" if v is None else str(v) for k, v in written["last"].items()} == rows[-1]
    assert (written["status"], written["verdict"]) == ("levels", result.verdict)
    assert written["flux"] == result.last.solution.fluxes
    assert written["area"] == pytest.approx(1)
    again = pwg.Case.from_file(tmp_path / "case.toml")
    assert (again.fingerprint(), again.adapt) == (case().fingerprint(), case().adapt)


def test_the_table_is_aligned_between_the_notes_and_the_verdict(tmp_path, capfd):
    jump = case(boundary__left__value="y < 0.5", adapt__tolerance=1e-9)
    result = pwg.run(jump, tmp_path, verbose=True)
    title, note, totals, heading, *rows = capfd.readouterr().out.splitlines()
    written = summary(tmp_path)
    assert title == "case: degree 2, robust stabilizer, 1 rank"
    assert "total source is 1," in totals
    assert [note, totals] == [f"note: {text}" for text in written["notes"]]
    assert {len(row) for row in rows[:3]} == {len(heading)}
    assert rows[2].split()[:2] == ["2", f"{result.last.cells:,}"]
    assert rows[3].startswith("flux out through left")
    words = rows[3].rstrip(")").split()
    assert float(words[4]) == pytest.approx(written["flux"]["left"], rel=1e-6)
    assert float(words[-1]) == pytest.approx(written["flux_change"]["left"], rel=0.05)
    assert (rows[-1], result.exit_status) == (result.verdict, 4)
    assert {"x": 0, "y": pytest.approx(0.5), "size": pytest.approx(1)} in written["jumps"]


def test_the_table_tells_300_from_300_01(tmp_path, capfd):
    warm = {"boundary__left__value": "300 + sin(pi*y)/100", "boundary__default__value": 300}
    kelvin = case(**warm, equation__source=0, adapt__levels=0)
    last = pwg.run(kelvin, tmp_path, verbose=True).last
    row = next(line for line in capfd.readouterr().out.splitlines() if line.startswith("    0"))
    assert list(map(float, row.split()[4:6])) == pytest.approx([last.u_min, last.u_max], abs=1e-6)
    assert "300 to 300.01 " in pwg.check(kelvin)


def test_the_ending_tells_of_the_tolerance_the_jumps_and_the_overshoot(tmp_path):
    rough = {"boundary__left__value": "y > 0.5", "equation__source": 0, "parameters__eps": 1e-4}
    missed = pwg.run(case(**rough, adapt__relative_tolerance=1e-6), tmp_path)
    written, last = summary(tmp_path), missed.last
    assert (written["tolerance_met"], written["exit_status"]) == (False, 4)
    assert written["tolerance"] == pytest.approx(1e-6 * last.energy_norm)
    assert written["data_range"] == [0, 1]
    assert written["overshoot"] == max(-last.u_min, last.u_max - 1) > 0
    for words in ("NOT met", "adapt.levels", f"{last.eta_jumps:.2e}", f"{last.overshoot:.2g}"):
        assert words in written["verdict"]
    met = pwg.run(case(**rough, adapt__tolerance=10), tmp_path, resume=True)
    assert (met.status, met.exit_status, met.last.level) == ("converged", 0, last.level)
    assert (summary(tmp_path)["tolerance"], summary(tmp_path)["tolerance_met"]) == (10, True)


@pytest.mark.mpi
def test_one_cell_is_solved_written_refined_and_resumed(shared_path):
    one = {"mesh__cells": [1, 1], "output__every_level": True}
    pwg.run(case(**one, adapt__levels=0), shared_path, resume=True)
    resumed = pwg.run(case(**one), shared_path, resume=True).last
    alone = pwg.solve(case(**one), MPI.COMM_SELF)
    rows = history(shared_path)
    assert [row["level"] for row in rows] == ["0", "1", "2"]
    assert (resumed.cells, resumed.estimator) == (alone.cells, pytest.approx(alone.estimator))
    for row in rows:
        grid = read(shared_path / f"solution-level-0{row['level']}.vtkhdf")
        assert grid.GetNumberOfCells() == int(row["cells"])
    x, y, u = interpolate(read(shared_path / "solution.vtkhdf"))
    assert np.abs(u - alone.solution(x, y)).max() < 1e-8


def test_a_tighter_tolerance_goes_on_to_the_unbroken_result(tmp_path):
    loose, tight = (case(adapt__levels=9, adapt__tolerance=value) for value in (0.3, 0.1))
    first = pwg.run(loose, tmp_path / "parts")
    second = pwg.run(tight, tmp_path / "parts", resume=True)
    pwg.run(tight, tmp_path / "whole")
    assert first.status == second.status == "converged" and first.last.level < second.last.level
    assert outcome(tmp_path / "parts") == pytest.approx(outcome(tmp_path / "whole"), rel=1e-6)


@pytest.mark.parametrize("ending", [{}, {"adapt__levels": 9, "adapt__max_dofs": 600}])
def test_resuming_a_finished_run_only_repairs_it(tmp_path, ending):
    pwg.run(case(**ending), tmp_path)
    before = contents(tmp_path)
    pwg.run(case(**ending), tmp_path, resume=True)
    assert contents(tmp_path) == before
    for name in ("summary.json", "case.toml"):
        (tmp_path / name).unlink()
    for name in ("history.csv", "solution.vtkhdf"):
        (tmp_path / name).write_bytes(before[name][:500])
    pwg.run(case(**ending), tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"parameters__eps": 0.5}, "equation differs.*eps = 0.02.*eps = 0.5"),
        ({"boundary__left__value": "y"}, "boundaries differs"),
        ({"method__degree": 3}, "was degree = 2, is now degree = 3"),
        ({"mesh__refine": 1}, r"mesh.refine differs \(was 0, is now 1\)"),
        ({"mesh__layers": "auto"}, r"mesh.layers differs \(was off, is now auto\)"),
        ({"mesh__cells": [4, 5]}, "base mesh.* had 16 cells and now has 20"),
        ({"mesh__box": [[0, 0], [1, 1.001]]}, "base mesh.* vertices have moved"),
    ],
)
def test_another_problem_is_refused_and_nothing_is_lost(tmp_path, change, cause):
    pwg.run(case(adapt__levels=0), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        pwg.run(case(**change), tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_force_removes_only_what_pwg_wrote(tmp_path):
    pwg.run(case(output__every_level=True), tmp_path)
    pwg.plot(tmp_path)
    theirs = dict.fromkeys(["notes.txt", "mesh.png", "solution-level-best.vtkhdf"], b"mine")
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="already holds results.*--force"):
        pwg.run(case(), tmp_path)
    with pytest.raises(InputError, match="diffusion"):
        pwg.run(case(equation__diffusion="x - 0.5"), tmp_path, force=True)
    assert contents(tmp_path) == before
    pwg.run(case(adapt__levels=0), tmp_path, force=True)
    assert set(contents(tmp_path)) == FILES | set(theirs)
    assert theirs.items() <= contents(tmp_path).items()
    assert len(history(tmp_path)) == 1


def test_results_without_a_checkpoint_are_not_resumed_over(tmp_path):
    pwg.run(case(), tmp_path)
    (tmp_path / "checkpoint.h5").unlink()
    with pytest.raises(InputError, match="no checkpoint.h5 to resume from"):
        pwg.run(case(), tmp_path, resume=True)


def test_inputs_in_the_folder_are_kept_and_not_needed_afterwards(tmp_path):
    folder = tmp_path / "work"
    folder.mkdir()
    shutil.copy(EXAMPLES / "two_layers.toml", folder / "case.toml")
    shutil.copy(EXAMPLES / "two_layers.msh", folder)
    inputs = contents(folder)
    for _ in range(2):
        last = pwg.run(pwg.Case.from_file(folder / "case.toml"), folder, force=True).last
    assert inputs.items() <= contents(folder).items()
    assert set(contents(folder)) == FILES | {"case.as-run.toml", "two_layers.msh"}
    (folder / "two_layers.msh").unlink()
    point = last.solution.function.mesh.vertices.mean(axis=0)
    assert pwg.load(folder.rename(tmp_path / "moved"))(*point) == last.solution(*point)


def test_a_saved_case_that_is_run_again_is_an_input(tmp_path):
    pwg.run(case(), tmp_path)
    text = (tmp_path / "case.toml").read_text()
    pwg.run(pwg.Case.from_file(tmp_path / "case.toml", {"adapt.levels": 3}), tmp_path, resume=True)
    assert (tmp_path / "case.toml").read_text() == text
    assert len(history(tmp_path)) == 4


def test_two_runs_cannot_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("pwg.running.claim._SECONDS_TO_AWAIT_LOCK", 0.1)
    refusals = []

    def second_run():
        with pytest.raises(InputError, match=f"in use by another run.*{os.getpid()}") as refusal:
            pwg.run(case(), tmp_path, force=True)
        refusals.append(refusal)

    pwg.run(case(), tmp_path, monitor=At(1, "solve", second_run))
    assert len(refusals) == 1 and len(history(tmp_path)) == 3


@pytest.mark.parametrize("name", ["file", "file/out", "full"])
def test_an_unwritable_folder_is_refused_before_solving(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="output folder"), file_size_limit(0):
        pwg.run(case(), tmp_path / name, monitor=At(0, "assemble", pytest.fail))


def test_a_failure_is_written_down(tmp_path):
    with pytest.raises(ZeroDivisionError):
        pwg.run(case(), tmp_path, monitor=At(1, "solve", lambda: 1 / 0))
    written = summary(tmp_path)
    assert (written["status"], written["exit_status"]) == ("failed", 1)
    assert written["verdict"] == "ZeroDivisionError: division by zero"
    assert written["last"]["level"] == 0


def test_no_room_for_the_last_file_loses_no_level(tmp_path):
    pwg.run(case(adapt__levels=5), tmp_path / "whole")
    size = (tmp_path / "whole" / "checkpoint.h5").stat().st_size
    with pytest.raises(PwgError, match="solution.vtkhdf"), file_size_limit(size + 2000):
        pwg.run(case(adapt__levels=5), tmp_path / "out")
    assert summary(tmp_path / "out")["status"] == "failed"
    assert np.array_equal(outcome(tmp_path / "out"), outcome(tmp_path / "whole"))
    pwg.run(
        case(adapt__levels=5), tmp_path / "out", resume=True, monitor=At(5, "mesh", pytest.fail)
    )
    assert set(contents(tmp_path / "out")) == FILES


@pytest.mark.mpi
def test_a_signal_to_one_rank_ends_a_level_early(shared_path, send_signal):
    world = MPI.COMM_WORLD
    monitor = At(2, "assemble", send_signal) if world.rank == world.size - 1 else None
    result = pwg.run(case(), shared_path, monitor=monitor)
    assert (result.status, result.exit_status, result.last.level) == ("interrupted", 3, 1)
    assert summary(shared_path)["status"] == "interrupted" and "SIGUSR1" in result.verdict
    assert read(shared_path / "solution.vtkhdf").GetNumberOfCells() == result.last.cells
    last = pwg.run(case(), shared_path, resume=True).last
    assert read(shared_path / "solution.vtkhdf").GetNumberOfCells() == last.cells
    assert last.estimator == pytest.approx(pwg.solve(case()).estimator, rel=1e-6)


@pytest.mark.parametrize(
    ("walltime", "ending"), [("1h", ("interrupted", 0)), ("2h", ("levels", 2))]
)
def test_a_level_that_cannot_end_in_time_is_not_started(tmp_path, monkeypatch, walltime, ending):
    # Level 0 seems to take 1000 s, and the next has four times the cells.
    clock = time.perf_counter
    readings = iter([0])

    def late_after_one_reading():
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + next(readings, 1000))

    slow = At(0, "solve", late_after_one_reading)
    hurried = case(adapt__walltime=walltime, adapt__marking="uniform")
    result = pwg.run(hurried, tmp_path, monitor=slow)
    assert (result.status, result.last.level) == ending


@pytest.mark.mpi
def test_cells_of_aspect_ratio_1e8_are_written_probed_and_resumed(shared_path):
    """u = y² + exp((x - 1)/ε) on cells as thin as its layer."""
    lines = [0, *(1 - 1e-9 * 4.0 ** np.arange(14, -1, -1)), 1]
    thin = pwg.Case.from_dict(
        {
            "parameters": {"eps": 1e-9},
            "mesh": {"x": lines, "y": [0, 0.5, 1], "layers": "off"},
            "equation": {"diffusion": "eps", "velocity": [1, 0], "exact": "y^2 + exp((x-1)/eps)"},
            "method": {"degree": 4},
            "adapt": {"levels": 3},
        }
    )
    pwg.run(thin.with_settings({"adapt.levels": 1}), shared_path)
    resumed, unbroken = pwg.run(thin, shared_path, resume=True).last, pwg.solve(thin)
    assert resumed.cells == unbroken.cells
    x = 1 - np.linspace(0, 5e-9, 41)
    values = pwg.load(shared_path)(x, 0.3)
    assert values == pytest.approx(unbroken.solution(x, 0.3), abs=1e-7)
    assert values == pytest.approx(0.09 + np.exp((x - 1) / 1e-9), abs=1e-3)
    x, y, u = interpolate(read(shared_path / "solution.vtkhdf"))
    assert np.abs(u - resumed.solution(x, y)).max() < 1e-5  # x is rounded by 1e-7 of the layer
    assert np.abs(u - y**2 - np.exp((x - 1) / 1e-9)).max() < 1e-3


def test_runs_that_make_no_progress_say_so_instead_of_requeueing(tmp_path):
    pwg.run(case(adapt__levels=1), tmp_path)
    hurried = case(adapt__walltime="0.000001s")
    assert pwg.run(hurried, tmp_path, resume=True).exit_status == 3
    with pytest.raises(PwgError, match="no progress.* level 2 .*longer time limit"):
        pwg.run(hurried, tmp_path, resume=True)
    assert summary(tmp_path)["status"] == "failed"
    assert pwg.run(case(), tmp_path, resume=True).last.level == 2
