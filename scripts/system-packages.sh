#!/usr/bin/env bash
# Installs the Debian packages of the named groups that are missing.
# Usage: system-packages.sh GROUP...      (stack, gmsh, slurm, freefem, chromium, dedalus)
set -euo pipefail

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so these are left to you (docs/install.md): $*" >&2
    exit 0
fi

declare -A groups=(
    [stack]="build-essential gfortran pkg-config zlib1g-dev python3-dev python3-venv git
        openmpi-bin libopenmpi-dev libopenblas-dev libhdf5-openmpi-dev libscalapack-openmpi-dev
        libmumps-dev libptscotch-dev libmetis-dev"
    [gmsh]="libglu1-mesa libgl1 libxft2 libxinerama1 libxcursor1 libgomp1"
    [slurm]="slurmctld slurmd slurm-client munge libpmix-dev iproute2 procps"
    # With the reference BLAS, UMFPACK would be a slow and unfair peer.
    [freefem]="freefem++ libfreefem++ libopenblas0-pthread"
    [chromium]="chromium"
    [dedalus]="build-essential python3-dev python3-venv openmpi-bin libopenmpi-dev libfftw3-dev
        libfftw3-mpi-dev"
)

[ "$(uname -m)" != aarch64 ] || groups[gmsh]+=" python3-gmsh"

missing=()
for group in "$@"; do
    for package in ${groups[$group]}; do
        status=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null || true)
        [ "$status" = installed ] || missing+=("$package")
    done
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" -ne 0 ]; then
    if ! command -v sudo >/dev/null || ! sudo -v; then
        echo "These packages are missing, and sudo is not available. Ask for:" >&2
        echo "    apt-get install ${missing[*]}" >&2
        exit 1
    fi
    as_root=(sudo)
fi
echo "Installing system packages: ${missing[*]}"
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
