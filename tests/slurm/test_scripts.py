"""The scripts of slurm/, under a real SLURM."""

import os
import select
import shlex
import subprocess
import sys

import pytest

import pwg
from tests.support.jobs import assert_resumes, assert_unbroken, write_case
from tests.support.launch import ROOT, environment
from tests.support.runs import history, summary
from tests.support.slurm import private_cluster
from tests.support.trouble import WAITING
from tests.support.waiting import wait_until

AWKWARD_NAME = """it's a "case" $(touch ran) %j"""
# Each task has its own folder. The first meets no trouble, and is still there when the last starts.
ARRAY = f"""\
SBATCH_OPTIONS=(--array=0-1)
load_modules() {{
    cd "$SLURM_ARRAY_TASK_ID"
    [[ $SLURM_ARRAY_TASK_ID == 1 ]] || {{ PYTHON={shlex.quote(sys.executable)}; sleep 18; }}
}}
"""


@pytest.fixture(scope="module")
def cluster():
    with private_cluster() as cluster:
        yield cluster


def with_trouble(folder, trouble):
    """Return a line for the site's settings that injects `trouble` into a job's first start."""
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
    """Wait for the job. Return its state, exit status and number of restarts, and then its log."""
    facts, log = cluster.wait(job), (folder / f"pwg-{job}.log").read_text()
    print(log)
    return (facts["JobState"], facts["ExitCode"], facts["Restarts"]), log


def test_a_job_takes_the_sites_settings_and_any_name(cluster, tmp_path):
    job = submit(cluster, tmp_path, name=f"{AWKWARD_NAME}.toml")
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "0")
    assert "modules loaded" in log
    assert summary(tmp_path / f"{AWKWARD_NAME}.out")["ranks"] == 2
    assert_unbroken(tmp_path / f"{AWKWARD_NAME}.out")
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


def cut_short(cluster, folder, job):
    """Bring the time limit forward to now. SLURM looks at limits every 30 s."""
    wait_until((folder / WAITING).exists)
    cluster.command("scontrol", "update", f"JobId={job}", "EndTime=now+1")


def test_the_time_limit_within_a_phase_requeues_a_job_only_after_progress(cluster, tmp_path):
    jobs = {}
    for name, levels in {"new": None, "stuck": 1}.items():
        (folder := tmp_path / name).mkdir()
        if levels:
            case = pwg.Case.from_file(folder / write_case(folder), {"adapt.levels": levels})
            pwg.run(case, folder / "out")
        site = with_trouble(folder, "endless_phase")
        jobs[name] = folder, submit(cluster, folder, "--out=out", site=site)
    for each in jobs.values():
        cut_short(cluster, *each)
    # The limit that was brought forward would hold for the next start too.
    wait_until(lambda: cluster.job(jobs["new"][1])["JobState"] == "PENDING", 90, pause=0.1)
    cluster.command("scontrol", "update", f"JobId={jobs['new'][1]}", "TimeLimit=10")
    end, log = ending(cluster, *jobs["new"])
    assert end == ("COMPLETED", "0:0", "1") and "DUE TO TIME LIMIT" in log
    assert_unbroken(tmp_path / "new/out")
    (state, _, restarts), log = ending(cluster, *jobs["stuck"])
    assert (state, restarts) == ("TIMEOUT", "0") and "No level ended" in log


def test_the_last_task_of_an_array_minds_its_own_time_and_requeues_itself_alone(cluster, tmp_path):
    site = with_trouble(tmp_path, "slowness") + ARRAY
    for task in "01":
        (tmp_path / task).mkdir()
    job = submit(cluster, tmp_path, minutes=1, site=site)
    ends = [cluster.wait(f"{job}_{task}") for task in "01"]
    states = [(each["JobState"], each["Restarts"]) for each in ends]
    assert states == [("COMPLETED", "0"), ("COMPLETED", "1")]
    assert "of the SLURM job's time is left" in (tmp_path / f"pwg-{job}.log").read_text()
    for task in "01":
        assert_unbroken(tmp_path / task / "case.out")


def test_a_rank_that_exits_late_does_not_hide_the_interruption(cluster, tmp_path):
    job = submit(cluster, tmp_path, "--out", "a b", site=with_trouble(tmp_path, "late_exit"))
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "1") and "task 1: Terminated" in log
    assert_unbroken(tmp_path / "a b")


def test_a_warning_signal_during_start_up_kills_nothing(cluster, tmp_path):
    site = with_trouble(tmp_path, "slow_start") + "load_modules() { touch loading; sleep 1; }\n"
    job = submit(cluster, tmp_path, "--set", "mesh.refine=3", site=site)
    for sign in ("loading", WAITING):
        wait_until((tmp_path / sign).exists)
        cluster.command("scancel", "--batch", "--signal=USR1", job)
    end, log = ending(cluster, tmp_path, job)
    assert end == ("COMPLETED", "0:0", "1") and "SIGUSR1 was received" in log


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_pwg_works_in_an_interactive_shell_of_several_tasks(cluster, tmp_path, mpi):
    words = [
        "--version",
        f"check {write_case(tmp_path)}",
        "run case.toml",
        "probe case.out --at .5,.5",
    ]
    lines = [f"{shlex.quote(sys.executable)} -m pwg {each} >>told" for each in words]
    terminal, theirs = os.openpty()
    shell = subprocess.Popen(
        ["srun", "-p", "work", "-n", "4", f"--mpi={mpi}", "--pty", "bash", "--norc"],
        cwd=tmp_path,
        env=environment(cluster.variables),
        stdin=theirs,
        stdout=theirs,
    )
    try:
        wait_until(lambda: select.select([terminal], [], [], 0)[0])
        os.write(terminal, f"{' && '.join(lines)}; echo $? >status; exit\n".encode())
        wait_until(lambda: (tmp_path / "status").exists() and (tmp_path / "status").read_text())
    finally:
        shell.terminate()
        shell.wait(30)
        os.close(terminal), os.close(theirs)
    assert (tmp_path / "status").read_text() == "0\n"
    assert (tmp_path / "told").read_text().startswith(f"pwg {pwg.__version__}\ncase ")
    assert_unbroken(tmp_path / "case.out")


def test_shells_that_all_read_one_command_answer_once(cluster, tmp_path):
    words = ["--version", f"check {write_case(tmp_path)}", "run case.toml"]
    done = subprocess.run(
        ["srun", "-p", "work", "-n", "4", "--mpi=none", "bash"],
        input="".join(f"{shlex.quote(sys.executable)} -m pwg {each}\n" for each in words),
        cwd=tmp_path,
        env=environment(cluster.variables),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.stdout.count(f"pwg {pwg.__version__}") == done.stdout.count("total source") == 1
    assert done.stderr.count("each is alone in MPI") == 1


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
    series = ["strong", AWKWARD_NAME, "1,2", 10, "--case", write_case(tmp_path)]
    jobs = cluster.submit("scaling.sh", *series, cwd=tmp_path)
    states = [cluster.wait(job)["JobState"] for job in jobs]
    logs = [file.read_text() for file in (tmp_path / AWKWARD_NAME).glob("*.log")]
    assert (states, len(logs)) == (["COMPLETED"] * 3, 3), logs
    report = (tmp_path / AWKWARD_NAME / "scaling.md").read_text()
    rows = [line.split("|")[1].strip() for line in report.splitlines() if line.startswith("|")]
    assert [row for row in rows if row.isdecimal()] == ["1", "2"] * 2
    assert (tmp_path / AWKWARD_NAME / "scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["submit.sh"], "RANKS TIME CASE.toml"),
        (["submit.sh", "2", "10", "lost.toml"], "there is no case file lost.toml"),
        (["scaling.sh", "weak", "study", "1;2", "10"], "RANKS,RANKS,..."),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_submitted(tmp_path, words, message):
    command = [ROOT / "slurm" / words[0], *words[1:]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and message in result.stderr
    assert not any(tmp_path.iterdir())
