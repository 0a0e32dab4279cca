"""The behaviour of network file systems, simulated by a preloaded C library."""

import fcntl
import subprocess
from pathlib import Path

import pytest

import pwg
from tests.running.test_running import At, case, contents
from tests.support.jobs import assert_unbroken, write_case
from tests.support.launch import launch


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    """Compile faults.c, and return the path of the shared library."""
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    source = Path(__file__).with_name("faults.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


def resumed(folder, faults, stale_reads, offset):
    """Resume the run on two ranks, with `stale_reads` failing reads from `offset` onwards."""
    variables = {"LD_PRELOAD": faults, "STALE_READS": stale_reads, "FROM_OFFSET": offset}
    command = ["-m", "pwg", "run", "case.toml", "--resume", "--force"]
    return launch(2, command, cwd=folder, env=variables)


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_failed_read_is_tried_again_and_never_called_damage(tmp_path, faults, offset):
    first = pwg.Case.from_file(tmp_path / write_case(tmp_path), {"adapt.levels": 1})
    pwg.run(first, out := tmp_path / "case.out")
    before, result = contents(out), resumed(tmp_path, faults, 1000, offset)
    assert result.returncode == 1 and "Stale file handle" in result.stderr
    assert "damaged" not in result.stderr and "--force" not in result.stderr
    assert contents(out) == before
    result = resumed(tmp_path, faults, 2, offset)
    assert result.returncode == 0 and "resuming after level 1" in result.stdout, result.stderr
    assert_unbroken(out)


def test_a_run_holds_the_kind_of_lock_that_all_nodes_see(tmp_path):
    refusals = []

    def try_it():
        with (tmp_path / ".pwg.lock").open("a") as lock, pytest.raises(BlockingIOError) as caught:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        refusals.append(caught.value)

    pwg.run(case(), tmp_path, monitor=At(1, "solve", try_it))
    assert len(refusals) == 1
