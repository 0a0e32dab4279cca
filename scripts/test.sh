#!/usr/bin/env bash
# Runs the serial tests side by side, then those marked `mpi` on 1 to 4 ranks.
set -euo pipefail
cd "$(dirname "$0")/.."

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
python=$PWD/.venv/bin/python
# Hundreds of short processes start. Each would otherwise compile its modules anew.
unset PYTHONDONTWRITEBYTECODE

echo "== Serial tests"
"$python" -m pytest -q -m "not mpi" --numprocesses=auto --maxprocesses=4 --dist=loadfile \
    --durations=10

for ranks in 1 2 3 4; do
    echo "== Tests on $ranks MPI rank(s)"
    "$python" -m tests.support.launch "$ranks" -m pytest -q -p no:cacheprovider --with-mpi -m mpi
done
