#!/usr/bin/env bash
# Installs conda-forge's OpenFOAM, a peer in `make bench` and `make verify`, and prints its folder.
# Debian's is five years older, and diverges on the meshes of the round pins.
set -euo pipefail

version=2412
place=${XDG_CACHE_HOME:-$HOME/.cache}/halocline/openfoam-$version
if [ ! -e "$place/installed" ]; then
    conda=$(command -v micromamba || command -v mamba || command -v conda) ||
        { echo "OpenFOAM needs micromamba, mamba or conda on the path." && exit 1; }
    rm -rf "$place"
    "$conda" create -q -y -p "$place" --override-channels -c conda-forge "openfoam=$version"
    # Its programs look for their MPI layer under another name than the package gives it.
    ln -s mpich-3.3 "$place/lib/sys-mpich"
    touch "$place/installed"
fi >&2
echo "$place"
