"""Detection of the launcher (mpiexec or srun), and a check that it matches the MPI library."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pwg.errors import InputError


class Launch(NamedTuple):
    """The launcher's name, and the rank and job size that it gave this process."""

    launcher: str
    rank: int
    size: int


_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH, Intel MPI or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
"""Each launcher's name, with its environment variables for the rank and the job size.

The first match counts. SLURM comes last, since an mpiexec inside a SLURM step overrules the step.
"""


def announced_launch() -> Launch:
    """Return what the launcher's environment variables say. This does not start MPI."""
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        if rank.isdecimal() and size.isdecimal():
            return Launch(launcher, int(rank), int(size))
    return Launch("", 0, 1)


def drop_inherited_slurm_variables() -> None:
    """Remove SLURM's task variables if this program was typed into the shell of `srun bash`.

    Such a program inherits the variables of a task without being one. MPI would wait for the other
    tasks, or abort because it cannot reach them.
    """
    # Another launcher, started in that shell, has set variables of its own.
    launcher_variables = {"OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"}
    task = os.environ.get("SLURM_TASK_PID", "")
    if launcher_variables & os.environ.keys() or not _is_shell_reading_stdin(task):
        return
    pmi_variables = [name for name in os.environ if name.startswith(("PMIX_", "PMI_"))]
    step_variables = ["SLURM_STEP_ID", "SLURM_STEPID"]
    if "SLURM_PTY_PORT" in os.environ:
        inherited = [*step_variables, "SLURM_STEP_NUM_TASKS", *pmi_variables]
    else:  # Without a terminal, all the shells read the same command, so every task runs it.
        inherited = [] if pmi_variables else step_variables
    for name in inherited:
        os.environ.pop(name, None)


def _is_shell_reading_stdin(process: str) -> bool:
    """Return whether the process with this id is a shell that was given no script or command."""
    if not process.isdecimal():
        return False
    try:
        program, *words = Path("/proc", process, "cmdline").read_bytes().rstrip(b"\0").split(b"\0")
    except OSError:
        return False
    is_shell = re.search(rb"(^|[/-])(ba|da|z|k|t?c|fi)?sh$", program) is not None
    return is_shell and all(word.startswith(b"-") for word in words)


def check_launcher() -> None:
    """Raise an InputError if the launcher started several processes that MPI did not connect."""
    from mpi4py import MPI

    launch = announced_launch()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1 and not os.environ.get("PWG_INDEPENDENT"):
        vendor = MPI.get_vendor()[0]
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each is alone in MPI: the "
            f"launcher does not belong to {vendor}, which pwg is linked to. Use the mpiexec of "
            f"{vendor}, or srun with the right --mpi option (see srun --mpi=list). If the "
            "processes are meant to be independent, set PWG_INDEPENDENT=1."
        )
