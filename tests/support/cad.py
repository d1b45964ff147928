"""CAD files, drawn by Gmsh's OpenCASCADE kernel in a process of its own."""

import re
import subprocess
import sys
from pathlib import Path

_SCRIPT = """
import sys, gmsh
gmsh.initialize(["gmsh"], readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(sys.argv[1])
if int(sys.argv[2]):
    gmsh.model.mesh.generate(int(sys.argv[2]))
for target in sys.argv[3:]:
    gmsh.write(target)
"""


def export(script, *targets, dimension=0):
    """Save a script's geometry, or with a dimension its mesh."""
    source = Path(targets[0]).with_suffix(".source.geo")
    source.write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    words = [sys.executable, "-c", _SCRIPT, source, dimension, *targets]
    subprocess.run(list(map(str, words)), check=True, capture_output=True)
    return str(targets[0])


def step(script, target, names=(), unit=".MILLI."):
    """Save a STEP file whose solids have these names, and whose numbers are in this unit."""
    text = Path(export(script, target)).read_text()
    for number, name in enumerate(names, start=1):
        ending = rf"1\.{number}" if len(names) > 1 else "1"
        text = re.sub(rf"'Open CASCADE STEP translator [\d.]+ {ending}'", f"'{name}'", text)
    Path(target).write_text(text.replace(".MILLI.,.METRE.", f"{unit},.METRE."))
    return str(target)
