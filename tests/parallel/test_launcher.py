"""MPICH's launcher starts copies of an Open MPI program that cannot see each other."""

import sys

from tests.support.jobs import write_case
from tests.support.launch import finish, start_command
from tests.support.tools import require

SCRIPT = "import pwg; print(pwg.solve(pwg.Case.from_file('case.toml')).status)"


def launch_with_mpich(folder, *args, env=None):
    require("mpiexec.mpich")
    write_case(folder)
    command = ["mpiexec.mpich", "-n", "2", sys.executable, *args]
    return finish(start_command(command, cwd=folder, env=env))


def test_the_program_refuses_once_and_writes_nothing(tmp_path):
    result = launch_with_mpich(tmp_path, "-m", "pwg", "run", "case.toml")
    assert result.returncode == 2
    assert result.stderr.count("started 2 processes, but each is alone in MPI") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["case.toml"]


def test_a_script_refuses_once(tmp_path):
    result = launch_with_mpich(tmp_path, "-c", SCRIPT)
    assert result.returncode != 0
    assert result.stderr.count("each is alone in MPI") == 1
    assert "levels" not in result.stdout


def test_copies_that_are_meant_to_be_alone_run(tmp_path):
    result = launch_with_mpich(tmp_path, "-c", SCRIPT, env={"PWG_INDEPENDENT": 1})
    assert (result.returncode, result.stdout.count("levels")) == (0, 2), result.stderr
