"""Signals from outside, as a scheduler or a person sends them."""

import os
import signal

import pytest

from tests.support.jobs import assert_resumes, write_case
from tests.support.launch import finish, kill, start
from tests.support.runs import history, summary
from tests.support.trouble import WAITING
from tests.support.waiting import wait_until


@pytest.fixture
def waiting(tmp_path):
    """Yield the launcher of a run that has saved two levels, and now waits for a signal."""
    command = ["-m", "pwg", "run", write_case(tmp_path), "--out", "out"]
    launcher = start(2, ["-m", "tests.support.trouble", "await_signal", *command], cwd=tmp_path)
    try:
        wait_until(lambda: (tmp_path / WAITING).exists() or launcher.poll() is not None)
        assert launcher.poll() is None, finish(launcher).stderr
        yield launcher
    finally:
        kill(launcher)


@pytest.mark.parametrize(("name", "to"), [("SIGUSR1", "launcher"), ("SIGTERM", "one rank")])
def test_a_request_to_stop_ends_all_ranks_with_status_3(waiting, tmp_path, name, to):
    target = waiting.pid if to == "launcher" else int((tmp_path / WAITING).read_text())
    os.kill(target, signal.Signals[name])
    result = finish(waiting)
    assert result.returncode == 3, result.stderr
    assert result.stdout.count(f"{name} was received. Level 1 is saved") == 1
    assert summary(tmp_path / "out")["status"] == "interrupted"
    assert_resumes(tmp_path / "out")


def test_ctrl_c_keeps_the_last_checkpoint(waiting, tmp_path):
    waiting.send_signal(signal.SIGINT)
    assert finish(waiting).returncode != 0
    assert len(history(tmp_path / "out")) == 2
    assert_resumes(tmp_path / "out")


def test_a_request_to_stop_during_start_up_is_kept_for_the_run(tmp_path):
    # The program opens its case, here a pipe, before it starts PETSc.
    text = (tmp_path / write_case(tmp_path)).read_text()
    os.mkfifo(tmp_path / "pipe.toml")
    program = start(None, ["-m", "pwg", "run", "pipe.toml", "--out", "out"], cwd=tmp_path)
    with (tmp_path / "pipe.toml").open("w") as pipe:
        program.send_signal(signal.SIGUSR1)
        pipe.write(text)
    result = finish(program)
    assert result.returncode == 3 and "SIGUSR1 was received" in result.stdout
    assert_resumes(tmp_path / "out")
