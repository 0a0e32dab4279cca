"""Starts Python on several MPI ranks from a serial test."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]

MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # More ranks than cores, in Open MPI 4's words and in 5's.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Each start would search for network cards for 0.2 s, and a lone process would start a daemon.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^ofi,openib,uct,tcp",
    "OMPI_MCA_ess_singleton_isolated": "1",
    # After a non-zero status, mpiexec would pause for a second or two.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def environment(changes=None):
    """The variables for a child process. A value of None in `changes` removes one.

    MPI_Init adds variables that would make a child join this process's job. They are set behind
    the back of os.environ, so passing a copy of that leaves them out.
    """
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    variables = {**MPI_SETTINGS, **os.environ, "PYTHONPATH": path, **(changes or {})}
    return {name: str(value) for name, value in variables.items() if value is not None}


def start(ranks, args, *, cwd=None, env=None, stdout=subprocess.PIPE, stderr=subprocess.PIPE):
    """Start `python *args` on `ranks` ranks, or with no launcher if that is None."""
    launcher = [] if ranks is None else ["mpiexec", "-n", str(ranks)]
    command = [*launcher, sys.executable, *args]
    return start_command(command, cwd=cwd, env=env, stdout=stdout, stderr=stderr)


def start_command(command, *, cwd=None, env=None, stdout=subprocess.PIPE, stderr=subprocess.PIPE):
    """Start any command in a session of its own, so that `kill` finds all that it starts."""
    return subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=stderr,
        text=True,
        start_new_session=True,
    )


def launch(ranks, args, *, cwd=None, env=None, timeout=120):
    """Run `python *args` on `ranks` ranks, or with no launcher if that is None."""
    return finish(start(ranks, args, cwd=cwd, env=env), timeout)


def finish(process, timeout=120):
    """Wait for a started process. However the wait ends, none of its ranks outlives it."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        stdout, stderr = process.communicate()
        raise TimeoutError(f"{process.args} ran for {timeout} s:\n{stdout}\n{stderr}") from None
    except BaseException:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def rank_ids(process):
    """The process ids of all that a started process has started in turn."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(ProcessLookupError):
            if os.getsid(int(entry.name)) == process.pid != int(entry.name):
                found.append(int(entry.name))
    return sorted(found)


def kill(process):
    """kill -9 a started process and all its ranks, each of which leads a process group."""
    process.kill()
    for pid in rank_ids(process):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()


if __name__ == "__main__":
    # python -m tests.support.launch RANKS ARGS...
    sys.exit(finish(start(sys.argv[1], sys.argv[2:], stdout=None, stderr=None), 900).returncode)
