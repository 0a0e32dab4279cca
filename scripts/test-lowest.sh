#!/usr/bin/env bash
# Runs the tests with the lowest versions that setup.cfg allows, in .venv-lowest. Any arguments go to
# pytest. Those versions have no wheels for Python 3.13, so this is for Debian 12.
set -euo pipefail
cd "$(dirname "$0")/.."

python=$(scripts/build-stack.sh --python)
wheels=$(scripts/build-stack.sh)
"$python" -m venv .venv-lowest
bin=$PWD/.venv-lowest/bin
# PETSc is the set-up's, which is the lowest on Debian 12.
sed -nE '/^(install_requires|cfd) =/,/^[^ ]/ s/^ +([a-z0-9]+)>=([0-9.]+).*/\1==\2/p' setup.cfg |
    grep -v petsc4py >.venv-lowest/constraints.txt

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
install=("$bin/python" -m pip install --quiet --constraint .venv-lowest/constraints.txt)
"${install[@]}" numpy pkgconfig wheel "cython<3.1" "setuptools>=77,<80"
# Optimised, this mpi4py takes over ten minutes to compile.
CFLAGS="-O0 -g0" "${install[@]}" --no-build-isolation mpi4py
CFLAGS="-O0 -g0" CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
    "${install[@]}" --no-build-isolation --no-binary h5py h5py
"${install[@]}" "$wheels"/petsc*.whl
"${install[@]}" --editable '.[test]'
"$bin/pwg" doctor

"$bin/python" -m pytest -q -m "not mpi" --numprocesses=auto --maxprocesses=4 --dist=loadfile "$@"
"$bin/python" -m tests.support.launch 2 -m pytest -q -p no:cacheprovider --with-mpi -m mpi "$@"
