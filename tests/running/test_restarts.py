"""Runs in processes of their own: other rank counts, kills, a full disk, a terminal."""

import os
import pty
import random
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest

import pwg
from tests.support.launch import finish, kill, launch, start
from tests.support.runs import CASE, history, outcome, summary
from tests.support.tools import unavailable

LEVELS = 7
KILLS = int(os.environ.get("PWG_TEST_KILLS", "4"))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """Return the output folder of an uninterrupted run, with which the others are compared."""
    folder = tmp_path_factory.mktemp("unbroken")
    pwg.run(pwg.Case.from_dict({**CASE, "adapt": {"levels": LEVELS}}), folder)
    return folder


def command(unbroken, out, *options):
    return ["-m", "pwg", "run", unbroken / "case.toml", "--out", out, "--resume", *options]


def assert_like(unbroken, folder):
    """Check that `folder` has the same mesh, solution and files as the uninterrupted run."""
    assert outcome(folder) == pytest.approx(outcome(unbroken), rel=1e-6)
    solution, expected = pwg.load(folder), pwg.load(unbroken)
    assert np.array_equal(solution.function.cells.addresses, expected.function.cells.addresses)
    x, y = np.random.default_rng(0).random((2, 1000))
    assert np.abs(solution(x, y) - expected(x, y)).max() < 1e-7
    assert {file.name for file in folder.iterdir()} == {file.name for file in unbroken.iterdir()}


def test_written_on_three_ranks_and_resumed_on_one_and_two(unbroken, tmp_path):
    for ranks, levels in [(3, 3), (1, 5), (2, LEVELS)]:
        result = launch(ranks, command(unbroken, tmp_path, "--set", f"adapt.levels={levels}"))
        assert result.returncode == 0, result.stderr
        assert (summary(tmp_path)["ranks"], len(history(tmp_path))) == (ranks, levels + 1)
    assert_like(unbroken, tmp_path)


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_kill_at_any_moment_loses_at_most_a_level(unbroken, tmp_path, monkeypatch, seed):
    monkeypatch.setattr("pwg.running.claim._SECONDS_TO_AWAIT_LOCK", 60)  # the machine may be busy
    generator = random.Random(seed)
    # Killed ranks cannot remove their shared memory, so it must not lie in /dev/shm.
    memory = {"OMPI_MCA_btl_vader_backing_directory": unbroken.parent}
    process = start(2, command(unbroken, tmp_path), env=memory)
    # Moments are counted in rows, so that they fall inside the run on a machine of any speed.
    rows, deadline = generator.randrange(LEVELS + 1), time.monotonic() + 100

    def wait_for(condition):
        while not condition() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.0002)

    wait_for(lambda: (tmp_path / ".pwg.lock").exists())
    wait_for(lambda: not rows or (tmp_path / "history.csv").exists())
    wait_for(lambda: not rows or len(history(tmp_path)) >= rows)
    if seed % 2:  # while a file is being written
        wait_for(lambda: any(tmp_path.glob(".pwg-*.part")))
    time.sleep(generator.uniform(0, 0.003 if seed % 2 else 0.02))
    kill(process)
    finish(process)
    kept = history(tmp_path) if rows else []
    assert len(kept) >= rows
    pwg.run(pwg.Case.from_file(unbroken / "case.toml"), tmp_path, resume=True)
    assert history(tmp_path)[: len(kept)] == kept
    assert_like(unbroken, tmp_path)


def test_a_full_disk_gives_one_message_and_a_good_checkpoint(unbroken, tmp_path):
    size = (unbroken / "checkpoint.h5").stat().st_size
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        unavailable("no permission to mount a small disk")
    try:
        result = launch(2, command(unbroken, tmp_path))
        assert result.returncode == 1
        assert result.stderr.count("No space left") == 1 and "Traceback" not in result.stderr
        assert summary(tmp_path)["status"] == "failed" and 0 < len(history(tmp_path)) <= LEVELS
        subprocess.run(["mount", "-o", f"remount,size={20 * size}", tmp_path], check=True)
        pwg.run(pwg.Case.from_file(unbroken / "case.toml"), tmp_path, resume=True)
        assert_like(unbroken, tmp_path)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_failure_on_one_rank_between_levels_ends_all_and_is_written_down(unbroken, tmp_path):
    script = """if True:
        import sys, pwg
        from mpi4py import MPI
        class Faulty(pwg.Monitor):
            def phase(self, level, name):
                assert (level, name, MPI.COMM_WORLD.rank) != (2, "output", 1), "on purpose"
        pwg.run(pwg.Case.from_file(sys.argv[1]), sys.argv[2], monitor=Faulty())
    """
    result = launch(2, ["-c", script, unbroken / "case.toml", tmp_path], timeout=60)
    assert result.returncode == 1 and result.stderr.count("AssertionError: on purpose") == 1
    written = summary(tmp_path)
    assert (written["status"], written["last"]["level"]) == ("failed", 1)


def test_the_phase_shows_on_a_terminal_and_not_in_a_log(unbroken, tmp_path):
    screen, device = pty.openpty()
    options = command(unbroken, tmp_path, "--set", "adapt.levels=1")
    finish(start(None, options, stdout=device, env={"TERM": "xterm"}))
    os.close(device)
    shown = b""
    with suppress(OSError):
        while text := os.read(screen, 4096):
            shown += text
    os.close(screen)
    assert b"1  solve ...\r" in shown
    options = command(unbroken, tmp_path, "--set", "adapt.levels=2")
    logged = launch(2, options, env={"TERM": "xterm"}).stdout
    assert "solve ..." not in logged and logged.endswith(summary(tmp_path)["verdict"] + "\n")


def test_loading_needs_no_petsc(unbroken):
    script = "import sys; sys.modules['petsc4py'] = None; import pwg; "
    script += "print(pwg.load(sys.argv[1])(0.5, 0.5))"
    result = launch(None, ["-c", script, unbroken])
    assert result.stdout == f"{pwg.load(unbroken)(0.5, 0.5)}\n", result.stderr
