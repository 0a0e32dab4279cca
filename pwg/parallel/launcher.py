"""What the launcher says it started, and whether MPI agrees."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pwg.errors import InputError


class Launch(NamedTuple):
    """This process as its launcher sees it."""

    launcher: str
    rank: int
    size: int


# An mpiexec inside a SLURM step overrules the step, so SLURM comes last.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH, Intel MPI or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def announced_launch() -> Launch:
    """Read the launcher's variables. This does not start MPI."""
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        if rank.isdecimal() and size.isdecimal():
            return Launch(launcher, int(rank), int(size))
    return Launch("", 0, 1)


def leave_a_shells_step() -> None:
    """A program typed into the shell of `srun bash` inherits the variables of a task, and is none.

    MPI would wait for the other tasks, or abort for want of a way to reach them.
    """
    # Another launcher, started in that shell, has set variables of its own.
    launchers = {"OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"}
    if launchers & os.environ.keys() or not _is_bare_shell(os.environ.get("SLURM_TASK_PID", "")):
        return
    locations = [name for name in os.environ if name.startswith(("PMIX_", "PMI_"))]
    step = ["SLURM_STEP_ID", "SLURM_STEPID"]
    if "SLURM_PTY_PORT" in os.environ:
        inherited = [*step, "SLURM_STEP_NUM_TASKS", *locations]
    else:  # Without a terminal, all the shells read the same command.
        inherited = [] if locations else step
    for name in inherited:
        os.environ.pop(name, None)


def _is_bare_shell(process: str) -> bool:
    """Whether it takes its commands from its input."""
    if not process.isdecimal():
        return False
    try:
        program, *words = Path("/proc", process, "cmdline").read_bytes().rstrip(b"\0").split(b"\0")
    except OSError:
        return False
    is_shell = re.search(rb"(^|[/-])(ba|da|z|k|t?c|fi)?sh$", program) is not None
    return is_shell and all(word.startswith(b"-") for word in words)


def check_launcher() -> None:
    """Refuse to be one of several copies that each think they are alone."""
    from mpi4py import MPI

    launch = announced_launch()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1 and not os.environ.get("PWG_INDEPENDENT"):
        importer = MPI.get_vendor()[0]
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each is alone in MPI: the "
            f"launcher does not belong to {importer}, which pwg is linked to. Use the mpiexec of "
            f"{importer}, or srun with the right --mpi option (see srun --mpi=list). If the "
            "processes are meant to be independent, set PWG_INDEPENDENT=1."
        )
