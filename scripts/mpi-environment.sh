#!/usr/bin/env bash
# Builds a virtual environment with MPI and PETSc in the given folder, unless a finished one is there.
# It needs a C compiler, BLAS and LAPACK, and takes about 15 minutes.
set -euo pipefail

folder=${1:?usage: mpi-environment.sh FOLDER}
if [ -f "$folder/finished" ] && "$folder/bin/python" -c "import petsc4py, mpi4py" 2>/dev/null; then
    exit 0
fi

if command -v dpkg >/dev/null && ! dpkg -s libblas-dev liblapack-dev >/dev/null 2>&1; then
    if [ "$(id -u)" != 0 ]; then
        echo "PETSc needs BLAS and LAPACK: run 'sudo apt-get install libblas-dev liblapack-dev' first" >&2
        exit 1
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq libblas-dev liblapack-dev
fi

"${PYTHON:-python3}" -m venv --clear "$folder"
export PATH="$folder/bin:$PATH"
export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cuda=0 --with-cudac=0 --with-make-np=2"
pip install --quiet --upgrade mpich mpi4py numpy patchelf setuptools wheel cython
# A cached wheel would point at the MPI of whichever environment built it.
pip install --no-build-isolation --no-cache-dir petsc
pip install --no-build-isolation --no-cache-dir petsc4py
python -c "from petsc4py import PETSc; print('PETSc', PETSc.Sys.getVersion())"
touch "$folder/finished"
