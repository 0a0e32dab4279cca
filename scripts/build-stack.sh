#!/usr/bin/env bash
# Installs Debian's packages, then builds the wheels that PyPI cannot supply:
# PETSc with p4est, hypre and MUMPS; petsc4py; h5py with MPI.
# Progress goes to stderr. The folder that holds the wheels goes to stdout.
# With --python it builds nothing, and prints the interpreter that the wheels are for.
set -euo pipefail

say() { printf '[setup] %s\n' "$*" >&2; }

install_debian_packages() {
    local wanted=(
        build-essential gfortran pkg-config patchelf python3 python3-dev python3-venv
        ca-certificates openmpi-bin libopenmpi-dev libopenblas-dev zlib1g-dev libp4est-dev
        libhypre-dev libmumps-dev libscalapack-openmpi-dev libhdf5-openmpi-dev "$@"
    )
    if ! command -v apt-get >/dev/null; then
        say "This set-up needs Debian's apt-get. On other systems, see docs/clusters.md."
        exit 1
    fi
    local missing=() package as_root=()
    for package in "${wanted[@]}"; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" -ne 0 ]; then
        if ! command -v sudo >/dev/null; then
            say "Ask an administrator to run: apt-get install --no-install-recommends ${missing[*]}"
            exit 1
        fi
        as_root=(sudo)
    fi
    say "Installing Debian packages: ${missing[*]}"
    # A source that is out of reach need not be one of those that hold these packages.
    "${as_root[@]}" apt-get update -qq >&2 || true
    local output
    if ! output=$("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" 2>&1); then
        tail -n 40 <<<"$output" >&2
        say "Failed: apt-get could not install the packages."
        exit 1
    fi
}

# step LABEL COMMAND...: the output goes to the log, with a sign of life every minute.
step() {
    local label=$1 start=$SECONDS
    shift
    say "$label"
    "$@" >>"$log" 2>&1 &
    local job=$! next=60
    while kill -0 "$job" 2>/dev/null; do
        sleep 1
        if [ $((SECONDS - start)) -ge $next ]; then
            say "  still at it, $((next / 60)) min so far (log: $log)"
            next=$((next + 60))
        fi
    done
    if ! wait "$job"; then
        tail -n 40 "$log" >&2
        say "Failed: $label. The whole log is $log"
        exit 1
    fi
}

# fault_of PYTHON NEWEST: says why it cannot build the stack, if it cannot.
fault_of() {
    "$1" -c '
import os, sys, sysconfig
if not (3, 11) <= sys.version_info[:2] <= (3, int(sys.argv[1])):
    print("it is Python %d.%d" % sys.version_info[:2])
elif not os.path.exists(sysconfig.get_path("include") + "/Python.h"):
    print("it has no headers")
else:
    import ensurepip' "$2" 2>/dev/null || echo "it is missing, or cannot make a virtual environment"
}

# choose_python NEWEST: prints the one in PYTHON, or else the first that serves.
choose_python() {
    local candidate fault
    for candidate in "${PYTHON:-python3}" /usr/bin/python3 python3.1{3,2,1}; do
        fault=$(fault_of "$candidate" "$1")
        if [ -z "$fault" ]; then
            command -v "$candidate"
            return
        fi
        say "$candidate cannot serve: $fault. This set-up needs Python 3.11 to 3.$1."
        if [ -n "${PYTHON:-}" ]; then
            say "Name another in PYTHON, or unset it to let the set-up choose."
            break
        fi
    done
    exit 1
}

built() { compgen -G "$wheels/$1-*.whl" >/dev/null; }

# Open MPI refuses to start as root, and the builds run small MPI probes.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset PETSC_DIR PETSC_ARCH
only_python=
if [ "${1:-}" = --python ]; then
    only_python=yes
    shift
fi
install_debian_packages "$@"

h5py_version=3.16.0
if dpkg --compare-versions "$(dpkg-query -W -f='${Version}' libhypre-dev)" lt 2.31; then
    petsc_version=3.21.6 # later ones use hypre internals that Debian 12 lacks
    python=$(choose_python 12) # its configure needs xdrlib, which 3.13 has dropped
else
    petsc_version=3.23.7
    python=$(choose_python 13)
fi
if [ -n "$only_python" ]; then
    echo "$python"
    exit
fi
# PETSc splits a quoted list of libraries, hence the brackets.
petsc_options="--with-fortran-bindings=0 --with-x=0 --with-zlib=1 COPTFLAGS=-O2 CXXOPTFLAGS=-O2 \
--with-p4est-include=/usr/include --with-p4est-lib=[-lp4est,-lsc] \
--with-hypre-include=/usr/include/hypre --with-hypre-lib=-lHYPRE \
--with-mumps-include=/usr/include \
--with-mumps-lib=[-ldmumps,-lsmumps,-lzmumps,-lcmumps,-lmumps_common,-lpord] \
--with-scalapack-lib=-lscalapack-openmpi"

key=$({
    echo "$petsc_options $h5py_version $(uname -m)"
    "$python" -c 'import sys; print(sys.implementation.cache_tag)'
    dpkg-query -W libopenmpi-dev libp4est-dev libhypre-dev libmumps-dev libhdf5-openmpi-dev
} | sha256sum | cut -c1-12)
wheels=${PWG_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pwg}/petsc-$petsc_version-$key
log=$wheels/build.log
mkdir -p "$wheels"
exec 9>"$wheels/lock"
flock 9

if built petsc && built petsc4py && built h5py; then
    say "Using the wheels cached in $wheels"
else
    say "Building PETSc $petsc_version, petsc4py and h5py: about 10 minutes on 2 cores, once."
    tools=$(mktemp -d)
    trap 'rm -rf "$tools"' EXIT
    "$python" -m venv "$tools"
    pip=("$tools/bin/python" -m pip --disable-pip-version-check)
    wheel=("${pip[@]}" wheel --no-deps --no-build-isolation --no-cache-dir --wheel-dir "$wheels")
    # An isolated build would take the newest setuptools and Cython, which these releases predate.
    step "Fetching build tools" "${pip[@]}" install \
        numpy pkgconfig wheel "cython<3.1" "setuptools>=77,<80"
    built petsc || step "1/3 PETSc, with p4est, hypre and MUMPS" \
        env PETSC_CONFIGURE_OPTIONS="$petsc_options --with-make-np=$(nproc)" \
        "${wheel[@]}" "petsc==$petsc_version"
    # mpi4py comes only now: a PETSc build that can import mpi4py 4 drops MPI.
    step "Fetching mpi4py" "${pip[@]}" install "$wheels"/petsc-*.whl mpi4py
    export CFLAGS="-O1 -g0"
    built petsc4py || step "2/3 petsc4py" \
        "${wheel[@]}" "petsc4py==$petsc_version" &
    petsc4py_job=$!
    built h5py || step "3/3 h5py, with MPI" \
        env CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
        "${wheel[@]}" --no-binary h5py "h5py==$h5py_version"
    wait "$petsc4py_job"
fi
echo "$wheels"
