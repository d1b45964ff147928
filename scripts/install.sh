#!/usr/bin/env bash
# Makes .venv: this checkout, installed on top of an environment that has Firedrake.
# That is the active one if its Firedrake works, else a stack built once and cached.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
python=${PYTHON:-python3}
pins=$root/scripts/stack-pins.txt
export OMP_NUM_THREADS=1

case ${INDICES:-} in
    "" | 32 | 64) ;;
    *) echo "INDICES=$INDICES: should be 32 or 64" >&2 && exit 2 ;;
esac

# With INDICES set, one whose indices have so many bits.
has_firedrake() {
    "$1" -c 'import sys, firedrake, slepc4py
sys.exit(sys.argv[1] not in ("", str(8 * firedrake.PETSc.IntType().nbytes)))' "${INDICES:-}" >/dev/null 2>&1
}

# With .venv active, look past it to the environment that it stands on.
if [ "$("$python" -c 'import sys; print(sys.prefix)' 2>/dev/null)" = "$venv" ]; then
    python=$(cat "$venv/base-python")
fi

if has_firedrake "$python"; then
    base=$("$python" -c 'import sys; print(sys.executable)')
    echo "Using the Firedrake of $base"
    "$root/scripts/system-packages.sh" gmsh || echo "Gmsh may not start without them." >&2
else
    [ -n "${HALOCLINE_NO_APT:-}" ] || "$root/scripts/system-packages.sh" stack gmsh
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    cache=${HALOCLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/halocline}
    stack=$cache/stack-$(sed -n 's/^firedrake==//p' "$pins")-py$version
    [ "${INDICES:-32}" = 32 ] || stack=$stack-int64
    [ -e "$stack/done/firedrake" ] || echo "Building the stack in $stack (about 20 minutes, once)"
    PYTHON=$python "$root/scripts/build-stack.sh" "$stack"
    base=$stack/venv/bin/python
    # Our own dependencies go into the cache too, so that another clone downloads nothing.
    "$base" -c 'import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"]["dev"], sep="\n")' \
        "$root/pyproject.toml" | "$base" -m pip install -q -c "$pins" -r /dev/stdin
fi

# On the same base, .venv keeps its compiled kernels.
[ "$(cat "$venv/base-python" 2>/dev/null)" = "$base" ] || rm -rf "$venv"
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
# Python may be told to write no bytecode, or find a cluster's checkout read-only.
"$venv/bin/python" -m compileall -q "$root/app" "$root/solvers"
touch "$venv/installed"
echo "Ready: .venv/bin/halocline"
