#!/usr/bin/env bash
# Lets a conda environment compile kernels without being activated.
# Usage: conda-settings.sh PREFIX
# Firedrake calls the compiler that PETSc's settings name. conda's names only `mpicc`, which may be
# another MPI's, and its own calls a GCC whose long name Firedrake does not know.
set -euo pipefail
prefix=$1
mkdir -p "$prefix/libexec/halocline"
for pair in CC:mpicc CXX:mpicxx; do
    wrapper=$prefix/libexec/halocline/${pair#*:}
    printf '#!/usr/bin/env bash\nPATH=%q:$PATH OMPI_CC=gcc OMPI_CXX=g++ exec %s "$@"\n' \
        "$prefix/bin" "${pair#*:}" >"$wrapper"
    chmod +x "$wrapper"
    sed -i "/^${pair%:*} *=/d" "$prefix/lib/petsc/conf/petscvariables"
    printf '%s = %s\n' "${pair%:*}" "$wrapper" >>"$prefix/lib/petsc/conf/petscvariables"
done
