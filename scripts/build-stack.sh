#!/usr/bin/env bash
# Builds PETSc, SLEPc and Firedrake into one virtual environment.
# Usage: [INDICES=64] build-stack.sh DIR.  Finished steps are stamped, so a second call resumes.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
stack=$1
log=$stack/build.log
mkdir -p "$stack/done"

# Two clones may ask for the same stack at once.
exec 9>"$stack/lock"
flock -n 9 || { echo "Waiting for another build in $stack"; flock 9; }

unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONPATH
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export PATH=$stack/venv/bin:$PATH

install() { "$stack/venv/bin/python" -m pip install -c "$here/stack-pins.txt" "$@"; }
compile() { install --no-cache-dir --no-build-isolation "$@"; }

build_tools() {
    "${PYTHON:-python3}" -m venv --clear "$stack/venv"
    install -U pip
    install -U setuptools wheel cython numpy pkgconfig pybind11 mpi4py hatchling patchelf \
        petsctools firedrake-rtree rtree
}

build_petsc() {
    local hdf5_lib cores partitioners
    partitioners="--with-ptscotch-include=/usr/include/scotch
        --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lesmumps,-lscotch,-lscotcherr]
        --with-metis-include=/usr/include --with-metis-lib=-lmetis"
    # Debian's MUMPS loads the 32-bit Scotch, whose symbols a 64-bit one would clash with.
    [ "${INDICES:-32}" = 32 ] || partitioners=--with-64-bit-indices
    # nproc would otherwise report the thread count that runs are limited to.
    cores=$(env -u OMP_NUM_THREADS nproc)
    hdf5_lib=$(pkg-config --libs-only-L hdf5-openmpi | cut -d' ' -f1)
    # CUDA is switched off because PETSc's configure turns it on whenever it finds nvcc.
    PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-cuda=0 --with-cudac=0
        --with-debugging=0 --COPTFLAGS=-O3 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-make-np=$cores
        --with-blaslapack-lib=-lopenblas --with-zlib
        --with-hdf5-include=/usr/include/hdf5/openmpi --with-hdf5-lib=[$hdf5_lib,-lhdf5_hl,-lhdf5]
        --with-scalapack-lib=-lscalapack-openmpi --with-mumps-include=/usr/include
        --with-mumps-lib=[-ldmumps,-lzmumps,-lsmumps,-lcmumps,-lmumps_common,-lpord]
        $partitioners" compile petsc
}

build_slepc() { compile --no-deps slepc; }
build_petsc4py() { CFLAGS="-O1 -g0" compile --no-deps petsc4py; }
build_slepc4py() { CFLAGS="-O1 -g0" compile --no-deps slepc4py; }

build_h5py() {
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi compile --no-binary h5py h5py
}

build_firedrake() {
    CC=mpicc CXX=mpicxx install libsupermesh
    CC=mpicc CXX=mpicxx compile firedrake
    "$stack/venv/bin/python" -c "import firedrake, slepc4py.SLEPc"
}

steps=(tools petsc slepc petsc4py slepc4py h5py firedrake)
number=0
for step in "${steps[@]}"; do
    number=$((number + 1))
    [ -e "$stack/done/$step" ] && continue
    printf '[%d/%d] %s ' "$number" "${#steps[@]}" "$step"
    started=$SECONDS
    (while sleep 15; do printf .; done) 9>&- &
    ticker=$!
    trap 'kill "$ticker" 2>/dev/null' EXIT
    set +e
    (set -e; "build_$step") >>"$log" 2>&1
    status=$?
    set -e
    kill "$ticker"
    trap - EXIT
    if [ "$status" -ne 0 ]; then
        echo " failed"
        tail -n 25 "$log"
        echo "The whole log is $log. Run the same command again to resume from this step." >&2
        exit 1
    fi
    touch "$stack/done/$step"
    echo " $((SECONDS - started)) s"
done
