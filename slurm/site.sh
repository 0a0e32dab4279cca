# shellcheck shell=bash disable=SC2034
# All that differs from one cluster to the next. Edit this file, or name a copy in PWG_SITE.

ACCOUNT=
PARTITION=
# Further options for every job, such as (--exclusive --constraint=genoa).
SBATCH_OPTIONS=()

# Runs inside each job, before the launcher.
load_modules() {
    : # module load openmpi petsc hdf5
}

# What starts the ranks inside a job. (mpiexec) works too; `srun --mpi=list` shows the choices.
LAUNCHER=(srun --mpi=pmix --kill-on-bad-exit)

# The Python in which pwg is installed.
PYTHON=$PWG_SLURM/../.venv/bin/python
