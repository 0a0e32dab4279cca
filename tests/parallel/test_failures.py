"""One rank's failure ends the whole job, and is reported once."""

import pytest

from tests.support.jobs import assert_resumes, write_case
from tests.support.launch import launch
from tests.support.runs import history, summary

PROGRAM = ["-m", "pwg", "run", "case.toml", "--out", "out"]
SCRIPT = ["script", "case.toml"]
as_program_and_script = pytest.mark.parametrize("way", [PROGRAM, SCRIPT], ids=["program", "script"])

NAN_ON_ONE_RANK = """
import numpy as np
import pwg
from mpi4py import MPI

returns_nan = False

def source(x, y):
    return np.full_like(x, np.nan if returns_nan else 1.0)

tables = {"mesh": {"box": [[0, 0], [1, 1]]}, "boundary": {"default": {"value": 0}}}
case = pwg.Case.from_dict({**tables, "equation": {"diffusion": 1, "source": source}})
for step in pwg.adapt(case):
    returns_nan = MPI.COMM_WORLD.rank == 1
    if returns_nan:
        print("level", step.level)
"""

EXCEPTION_BETWEEN_LEVELS = """
import pwg
from mpi4py import MPI

for step in pwg.adapt(pwg.Case.from_file("case.toml")):
    assert MPI.COMM_WORLD.rank == 0, "a fault of the user's"
"""


def launch_with_trouble(folder, trouble, way, *options, env=None):
    """Run PROGRAM or SCRIPT on two ranks, with a failure from tests.support.trouble injected."""
    write_case(folder)
    return launch(2, ["-m", "tests.support.trouble", trouble, *way, *options], cwd=folder, env=env)


def assert_reported_once(result, status, cause):
    assert result.returncode == status, result.stderr
    assert result.stderr.count("pwg: error") == 1, result.stderr
    assert cause in result.stderr
    assert "PETSC ERROR" not in result.stderr


@as_program_and_script
def test_an_exception_on_one_rank(tmp_path, way):
    result = launch_with_trouble(tmp_path, "exception", way)
    assert_reported_once(result, 1, "ZeroDivisionError: a fault of the user's")
    assert "on rank 1 of 2" in result.stderr
    if way is PROGRAM:
        assert summary(tmp_path / "out")["status"] == "failed"
        assert_resumes(tmp_path / "out")


def test_exceptions_on_two_ranks_of_three_in_the_users_loop(tmp_path):
    write_case(tmp_path)
    result = launch(3, ["-c", EXCEPTION_BETWEEN_LEVELS], cwd=tmp_path)
    assert_reported_once(result, 1, "AssertionError: a fault of the user's")


@pytest.mark.parametrize("status", [3, 4, 7])
def test_an_exit_of_one_rank(tmp_path, status):
    result = launch_with_trouble(tmp_path, "early_exit", SCRIPT, env={"STATUS": status})
    assert_reported_once(result, status, "rank 1 of 2 exited")


@pytest.mark.parametrize(
    ("comm", "ending"),
    [
        ("COMM_WORLD", "time.sleep(4 * rank); sys.exit(4)"),
        ("COMM_WORLD", "rank or sys.exit(4)"),
        ("COMM_SELF", "rank or sys.exit(4); time.sleep(4)"),
    ],
)
def test_ranks_may_leave_one_by_one_after_a_run(tmp_path, comm, ending):
    lines = [
        "import sys, time, pwg; from mpi4py import MPI; rank = MPI.COMM_WORLD.rank",
        f"pwg.solve(pwg.Case.from_file('{write_case(tmp_path)}'), MPI.{comm})",
        ending,
    ]
    result = launch(2, ["-c", "\n".join(lines)], cwd=tmp_path)
    assert result.returncode == 4 and "pwg: error" not in result.stderr


def test_a_nan_on_one_rank():
    result = launch(2, ["-c", NAN_ON_ONE_RANK])
    assert_reported_once(result, 1, "equation.source: the value is NaN")
    assert result.stdout.split() == ["level", "0"]


@as_program_and_script
def test_a_killed_rank(tmp_path, way):
    result = launch_with_trouble(tmp_path, "kill", way)
    assert result.returncode == 128 + 9
    assert result.stderr.count("signal 9") == 1  # the launcher's message
    assert "PETSC ERROR" not in result.stderr and "Traceback" not in result.stderr
    if way is PROGRAM:
        assert len(history(tmp_path / "out")) == 2
        assert_resumes(tmp_path / "out")


def test_memory_running_out_on_one_rank(tmp_path):
    result = launch_with_trouble(tmp_path, "no_memory", PROGRAM, "--set", "mesh.refine=3")
    assert_reported_once(result, 1, "out of memory")
    assert len(history(tmp_path / "out")) >= 2
