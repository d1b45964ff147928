#!/usr/bin/env bash
# Makes .venv: this checkout, installed on top of an environment that has Firedrake.
# That is the active one if its Firedrake works, else a stack that is built once and cached.
# With --stack-only it ends once the stack is there. It keeps to bash 3.2, which macOS has.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
python=${PYTHON:-python3}
only=${1:-}
pins=$root/scripts/stack-pins.txt
cache=${HALOCLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/halocline}
stem=$cache/stack-$(sed -n 's/^firedrake==//p' "$pins")
export OMP_NUM_THREADS=1
# pip cannot tell that conda's environment is ours alone.
export PIP_ROOT_USER_ACTION=ignore

refuse() { printf '%s\n' "$@" >&2 && exit 2; }

case ${INDICES:-} in
    "" | 32 | 64) ;;
    *) refuse "INDICES=$INDICES: should be 32 or 64" ;;
esac
case ${STACK:-} in
    "" | conda | source) ;;
    *) refuse "STACK=$STACK: should be conda or source" ;;
esac

# Prints the first Python that the stack can be built with. The system's come first, since one from
# conda brings libraries that clash with the system's MPI.
suitable_python() {
    local name
    for name in ${PYTHON:-python3 /usr/bin/python3 python3.13 python3.12 python3.11}; do
        "$name" -c 'import os, sys
sys.exit(sys.version_info < (3, 11) or os.path.isdir(sys.base_prefix + "/conda-meta"))' \
            2>/dev/null && echo "$name" && return
    done
    return 1
}

# Sets $stack, or fails if conda-forge cannot supply it.
quick_stack() {
    stack=$stem-conda
    [ -e "$stack/done/firedrake" ] || echo "Making the stack in $stack from conda-forge (a few minutes, once)"
    CONDA=${conda:-conda} "$root/scripts/build-stack.sh" "$stack"
}

source_stack() {
    python=$(suitable_python) || refuse \
        "The source build needs Python 3.11 or later that is not conda's, and found none${PYTHON:+ in PYTHON=$PYTHON}." \
        "On Ubuntu 22.04: sudo apt-get install python3.11 python3.11-dev python3.11-venv" \
        "Or put micromamba, mamba or conda on the path, which brings its own Python."
    stack=$stem-py$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    [ "${INDICES:-32}" = 32 ] || stack=$stack-int64
    if [ ! -e "$stack/done/firedrake" ]; then
        echo "Building the stack in $stack with $python (up to 20 minutes, once)"
        [ -n "$conda" ] || [ "${INDICES:-32}" = 64 ] ||
            echo "A quicker way exists, which needs no root: put micromamba, mamba or conda on the path."
    fi
    [ -n "${HALOCLINE_NO_APT:-}" ] || "$root/scripts/system-packages.sh" stack gmsh
    CONDA= PYTHON=$python "$root/scripts/build-stack.sh" "$stack"
}

build_stack() {
    [ "$(uname -s)" = Linux ] || refuse \
        "make install builds the stack on Linux only. On macOS:" \
        "  1. Install Firedrake with SLEPc: https://www.firedrakeproject.org/install.html" \
        "  2. Activate its environment, and check it: python -c 'import firedrake, slepc4py'" \
        "  3. Run make install again, which then builds nothing."
    conda=$(command -v micromamba || command -v mamba || command -v conda || true)
    if [ "${STACK:-}" = conda ]; then
        [ "${INDICES:-32}" = 32 ] || refuse "STACK=conda: conda-forge's PETSc has 32-bit indices"
        [ -n "$conda" ] || [ -e "$stem-conda/done/firedrake" ] ||
            refuse "STACK=conda: none of micromamba, mamba and conda is on the path"
        quick_stack
    elif [ -n "${STACK:-}" ] || [ "${INDICES:-32}" = 64 ]; then
        source_stack
    elif [[ $before = "$stem"-py* && -x $before ]]; then
        # This checkout stays on the stack that it has.
        source_stack
    elif [ -z "$conda" ] && [ ! -e "$stem-conda/done/firedrake" ]; then
        source_stack
    elif ! quick_stack; then
        echo "That failed, so the stack is built from source." >&2
        source_stack
    fi
    [ "$only" != --stack-only ] || exit 0
    base=$stack/venv/bin/python
    # Our own dependencies go into the cache too, so that another clone downloads nothing.
    "$base" -c 'import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"]["dev"], sep="\n")' \
        "$root/pyproject.toml" | "$base" -m pip install -q -c "$pins" -r /dev/stdin
}

# With .venv active, look past it to the environment that it stands on.
before=$(cat "$venv/base-python" 2>/dev/null || true)
if [ "$("$python" -c 'import sys; print(sys.prefix)' 2>/dev/null)" = "$venv" ]; then
    python=$before
fi

requirements=$root/app/halocline/host/requirements.py
if [ -z "${STACK:-}" ] && lack=$("$python" -I "$requirements" "${INDICES:-}" 2>/dev/null); then
    base=$("$python" -c 'import sys; print(sys.executable)')
    echo "Using the Firedrake of $base"
    "$root/scripts/system-packages.sh" gmsh || echo "Gmsh may not start without them." >&2
else
    [ -z "${lack:-}" ] || echo "The Firedrake of $python will not do: $lack"
    build_stack
fi

# On the same base, .venv keeps its compiled kernels.
[ "$before" = "$base" ] || rm -rf "$venv"
"$base" -m venv --without-pip "$venv"
echo "$base" >"$venv/base-python"
site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
# The base's packages come after .venv's own, so this checkout is the one that is imported.
"$base" -P -c 'import site, sys
for path in sys.path:
    if path.endswith("-packages"):
        print(f"import site; site.addsitedir({path!r})")' >"$site/zz-base.pth"
"$venv/bin/python" -m pip install -q -e "$root[dev]" >"$venv/pip.log" 2>&1 ||
    { cat "$venv/pip.log" >&2; exit 1; }

# The launcher of the MPI that this stack was built with, whatever else is on the path.
launcher=$(dirname "$base")/mpiexec
[ -x "$launcher" ] || launcher=$(PATH=${PATH//$venv\/bin:/} command -v mpiexec || true)
if [ -n "$launcher" ]; then
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$launcher" >"$venv/bin/mpiexec"
    chmod +x "$venv/bin/mpiexec"
fi
# Python may be told to write no bytecode, or find a cluster's checkout read-only.
"$venv/bin/python" -m compileall -q "$root/app" "$root/solvers"
touch "$venv/installed"
echo "Ready: .venv/bin/halocline"
