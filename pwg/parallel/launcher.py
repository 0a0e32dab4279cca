"""What the launcher says it started, and whether MPI agrees."""

import os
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


def check_launcher() -> None:
    """Refuse to be one of several copies that each think they are alone."""
    from mpi4py import MPI

    launch = announced_launch()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1 and not os.environ.get("PWG_INDEPENDENT"):
        library = MPI.get_vendor()[0]
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each is alone in MPI: the "
            f"launcher does not belong to {library}, which pwg is linked to. Use the mpiexec of "
            f"{library}, or srun with the right --mpi option (see srun --mpi=list). If the "
            "processes are meant to be independent, set PWG_INDEPENDENT=1."
        )
