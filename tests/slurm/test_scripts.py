"""The scripts of slurm/, under a real SLURM."""

import shlex
import subprocess
import sys

import pytest

from tests.support.jobs import assert_resumes, assert_unbroken, write_case
from tests.support.launch import ROOT
from tests.support.runs import history, summary
from tests.support.slurm import private_cluster
from tests.support.trouble import WAITING
from tests.support.waiting import wait_until

AWKWARD = """it's a "case" $(touch ran) %j"""


@pytest.fixture(scope="module")
def cluster():
    with private_cluster() as cluster:
        yield cluster


def with_trouble(folder, trouble):
    """The line of the site's settings that has jobs meet `trouble` on their first start."""
    python = folder / "python"
    command = shlex.join([sys.executable, "-m", "tests.support.trouble", trouble])
    python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    python.chmod(0o700)
    return f"PYTHON={shlex.quote(str(python))}\n"


def submit(cluster, folder, *options, minutes=10, name="case.toml", site=""):
    case = write_case(folder, name)
    (job,) = cluster.submit("submit.sh", 2, minutes, case, *options, cwd=folder, site=site)
    return job


def ending(cluster, folder, job):
    """The job's state, exit status and number of restarts, and then its log."""
    facts, log = cluster.wait(job), (folder / f"pwg-{job}.log").read_text()
    print(log)
    return (facts["JobState"], facts["ExitCode"], facts["Restarts"]), log


def test_a_job_takes_the_sites_settings_and_any_name(cluster, tmp_path):
    job = submit(cluster, tmp_path, name=f"{AWKWARD}.toml")
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "0")
    assert "modules loaded" in log
    assert summary(tmp_path / f"{AWKWARD}.out")["ranks"] == 2
    assert_unbroken(tmp_path / f"{AWKWARD}.out")
    assert not (tmp_path / "ran").exists()


def test_a_job_stops_before_its_time_limit_requeues_and_resumes(cluster, tmp_path):
    site = with_trouble(tmp_path, "slowness")
    job = submit(cluster, tmp_path, "--force", minutes=1, site=site)
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "1")
    assert "of the SLURM job's time is left. Level 2 is saved" in log
    assert "resuming after level 2" in log
    assert_unbroken(tmp_path / "case.out")


def test_a_warning_signal_requeues_a_job_that_uses_mpiexec(cluster, tmp_path):
    site = with_trouble(tmp_path, "await_signal") + "LAUNCHER=(mpiexec)\n"
    job = submit(cluster, tmp_path, site=site)
    wait_until((tmp_path / WAITING).exists)
    cluster.command("scancel", "--batch", "--signal=USR1", job)
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "1")
    assert "SIGUSR1 was received" in log and "resuming after level 1" in log
    assert_unbroken(tmp_path / "case.out")


def test_a_cancelled_job_keeps_its_levels_and_stays_cancelled(cluster, tmp_path):
    job = submit(cluster, tmp_path, site=with_trouble(tmp_path, "await_signal"))
    wait_until((tmp_path / WAITING).exists)
    cluster.command("scancel", job)
    (state, _, restarts), log = ending(cluster, tmp_path, job)
    assert (state, restarts) == ("CANCELLED", "0")
    assert "Requeueing" not in log
    assert len(history(tmp_path / "case.out")) == 2
    assert_resumes(tmp_path / "case.out")


def test_force_starts_anew_and_a_failure_is_not_requeued(cluster, tmp_path):
    assert_resumes(tmp_path / "case.out")
    job = submit(cluster, tmp_path, "--force", site=with_trouble(tmp_path, "exception"))
    (state, _, restarts), log = ending(cluster, tmp_path, job)
    assert (state, restarts) == ("FAILED", "0")
    assert log.count("pwg: error") == 1
    assert len(history(tmp_path / "case.out")) == 2


def test_a_scaling_series_ends_with_its_report(cluster, tmp_path):
    series = ["strong", AWKWARD, "1,2", 10, "--case", write_case(tmp_path)]
    jobs = cluster.submit("scaling.sh", *series, cwd=tmp_path)
    states = [cluster.wait(job)["JobState"] for job in jobs]
    logs = [file.read_text() for file in (tmp_path / AWKWARD).glob("*.log")]
    assert (states, len(logs)) == (["COMPLETED"] * 3, 3), logs
    report = (tmp_path / AWKWARD / "scaling.md").read_text()
    rows = [line.split("|")[1].strip() for line in report.splitlines() if line.startswith("|")]
    assert [row for row in rows if row.isdecimal()] == ["1", "2"] * 2
    assert (tmp_path / AWKWARD / "scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["submit.sh"], "RANKS TIME CASE.toml"),
        (["submit.sh", "2", "10", "lost.toml"], "there is no case file lost.toml"),
        (["scaling.sh", "weak", "study", "1;2", "10"], "RANKS,RANKS,..."),
    ],
)
def test_a_slip_is_refused_before_anything_is_submitted(tmp_path, words, message):
    command = [ROOT / "slurm" / words[0], *words[1:]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and message in result.stderr
    assert not any(tmp_path.iterdir())
