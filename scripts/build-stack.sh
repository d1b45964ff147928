#!/usr/bin/env bash
# Builds PETSc, SLEPc and Firedrake into one environment, in DIR/venv.
# Usage: [INDICES=64] [CONDA=PROGRAM] build-stack.sh DIR.
# With CONDA, that program fetches MPI, PETSc, SLEPc and the compilers from conda-forge, and only the
# Python packages are built. Finished steps are stamped, so a second call resumes.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
stack=$1
prefix=$stack/venv
log=$stack/build.log
mkdir -p "$stack/done"

# Two clones may ask for the same stack at once.
exec 9>"$stack/lock"
# Status 1 means that another holds the lock. Any other, that this file system has none.
flock -n 9 2>/dev/null || [ $? -ne 1 ] || { echo "Waiting for another build in $stack"; flock 9; }

unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONPATH
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export PATH=$prefix/bin:$PATH PYTHONNOUSERSITE=1

pinned() { sed -n "s/^$1==//p" "$here/stack-pins.txt"; }
install() { "$prefix/bin/python" -m pip install -c "$here/stack-pins.txt" "$@"; }
compile() { install --no-cache-dir --no-build-isolation "$@"; }

build_packages() {
    local gmsh=
    [ "$(uname -m)" != aarch64 ] || gmsh=python-gmsh
    rm -rf "$prefix"
    # The second line is what Gmsh's wheel loads. GCC 15 gives wrong numbers for some kernels.
    "$CONDA" create --yes --prefix "$prefix" --override-channels --channel conda-forge \
        libglu libgl xorg-libxft xorg-libxinerama xorg-libxcursor xorg-libxfixes \
        python=3.12 pip "petsc=$(pinned petsc)=real*" "slepc=$(pinned slepc)" openmpi \
        gcc=14 c-compiler cxx-compiler fortran-compiler pkg-config make $gmsh
}

build_tools() {
    [ -n "${CONDA:-}" ] || "${PYTHON:-python3}" -m venv --clear "$prefix"
    if [ -z "${CONDA:-}" ] && [ "$(uname -m)" = aarch64 ]; then
        # Gmsh has no wheel here, and Debian's module is one file that loads the system's library.
        ln -s /usr/lib/python3/dist-packages/gmsh.py \
            "$("$prefix/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"
    fi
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
    [ -n "${CONDA:-}" ] || export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    CC=mpicc HDF5_MPI=ON compile --no-binary h5py h5py
}

build_supermesh() { CC=mpicc CXX=mpicxx install libsupermesh; }

# Each of these compiles on one core, so two go side by side.
build_bindings() {
    (build_petsc4py; build_slepc4py) &
    local others=$! status=0
    (build_h5py && build_supermesh) || status=$?
    wait "$others" && return "$status"
}

build_firedrake() {
    build_supermesh
    CC=mpicc CXX=mpicxx compile firedrake
    [ -z "${CONDA:-}" ] || "$here/conda-settings.sh" "$prefix"
    "$prefix/bin/python" -c "import firedrake, slepc4py.SLEPc"
}

if [ -n "${CONDA:-}" ]; then
    steps=(packages tools bindings firedrake)
    export PETSC_DIR=$prefix SLEPC_DIR=$prefix HDF5_DIR=$prefix CFLAGS="-O1 -g0"
    export OMPI_CC=gcc OMPI_CXX=g++
else
    steps=(tools petsc slepc petsc4py slepc4py h5py firedrake)
fi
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
