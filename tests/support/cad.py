"""CAD files, drawn by Gmsh's OpenCASCADE kernel in a process of its own."""

import re
from pathlib import Path

from halocline import build_case
from support.meshes import save_with_gmsh


def export(script, target):
    return str(save_with_gmsh(f'SetFactory("OpenCASCADE");\n{script}\n', target, dimension=0))


def step(script, target, names=(), unit=".MILLI."):
    """Save a STEP file whose solids have these names, and whose numbers are in this unit."""
    text = Path(export(script, target)).read_text()
    for number, name in enumerate(names, start=1):
        ending = rf"1\.{number}" if len(names) > 1 else "1"
        text = re.sub(rf"'Open CASCADE STEP translator [\d.]+ {ending}'", f"'{name}'", text)
    Path(target).write_text(text.replace(".MILLI.,.METRE.", f"{unit},.METRE."))
    return str(target)


def drawn(file, overrides=None):
    """A still fluid and one scalar in a CAD file, on few cells."""
    tables = {
        "mesh": {"file": file, "cells": 4},
        "flow": {"viscosity": 1},
        "scalars": {"T": {"diffusivity": 1, "initial": 0}},
    }
    return build_case(tables, overrides, origin="drawn.toml")
