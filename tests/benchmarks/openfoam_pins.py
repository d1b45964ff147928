"""`pin-fins` in OpenFOAM, on graded hexahedra whose lines follow the pins.

The time counted is that of meshing, decomposing and solving.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from benchmarks import openfoam as foam
from benchmarks.programs import timed

BOX = np.array([40, 50, 100])
"""Lengths are in mm."""
METAL = [((0, 0, 20), (22, 4, 60))] + [
    ((x, 4, z), (x + 3, 29, z + 3))
    for x, z in itertools.product((2, 9, 16), 23.5 + 7.5 * np.arange(5))
]
RISE, DIFFUSIVITY, VISCOSITY = 40, 2.4e-5, 1.7e-5


def _halves(axis, width):
    """The length, cells and grading of each half of each stretch between two faces."""
    faces = np.unique([0, BOX[axis], *(corner[axis] for block in METAL for corner in block)])
    for span in np.diff(faces):
        grading = 4 if span > 10 else 2
        cells = max(round(span / width / grading), 1)
        yield from ((span / 2, cells, grading), (span / 2, cells, 1 / grading))


def _listed(entries):
    return f"({' '.join(e if isinstance(e, str) else f'{e:.9g}' for e in entries)})"


def _prepare(folder, setting, axes, ranks):
    foam.prepare(folder, setting, 3, 1, ranks, 1)
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    counts = _listed(sum(half[1] for half in axis) for axis in axes)
    gradings = _listed(_listed(map(_listed, axis)) for axis in axes)
    patches = {
        "symmetry": {"type": "symmetryPlane", "faces": "((0 4 7 3))"},
        "board": {"type": "wall", "faces": "((0 1 5 4))"},
        "casing": {"type": "wall", "faces": "((1 2 6 5) (3 7 6 2) (0 3 2 1) (4 5 6 7))"},
        "sink": {"type": "wall", "faces": "()"},
    }
    blocks = _listed(_listed(np.divide(corner, 1000)) for block in METAL for corner in block)
    air = "name air; type cellSet; action"
    for name, entries in {
        "system/blockMeshDict": {
            "vertices": _listed(_listed(BOX * corner / 1000) for corner in corners),
            "blocks": f"(hex (0 1 2 3 4 5 6 7) {counts} simpleGrading {gradings})",
            "boundary": f"({foam.as_text(patches)})",
        },
        "system/topoSetDict": {
            "actions": f"({{{air} new; source boxToCell; boxes {blocks};}} {{{air} invert;}})"
        },
        "constant/transportProperties": {"transportModel": "Newtonian", "nu": VISCOSITY}
        | {"Pr": VISCOSITY / DIFFUSIVITY, "Prt": 1, "beta": 1 / 313, "TRef": 0},
    }.items():
        foam.write(folder, name, entries)
    gravity = {"dimensions": "[0 1 -2 0 0 0 0]", "value": "(0 0 -9.81)"}
    foam.write(folder, "constant/g", gravity, "uniformDimensionedVectorField")
    values = {"sink": foam.fixed(RISE), "casing": foam.fixed(0)}
    for name, (units, start, usual, _) in foam.FIELDS.items():
        walls = dict.fromkeys(patches, usual) | (values if name == "T" else {})
        walls["symmetry"] = {"type": "symmetryPlane"}
        foam.write_field(folder, name, units, RISE / 4 if name == "T" else start, walls)


def _measure(folder, axes):
    """The cells are those of the whole box that lie in the air, in its order."""

    def widths(axis):
        runs = (grading ** np.linspace(0, 1, cells) for _, cells, grading in axis)
        return np.concatenate([h[0] * run / run.sum() for h, run in zip(axis, runs, strict=True)])

    sizes = np.array(np.meshgrid(*map(widths, axes), indexing="ij"))
    middles = np.stack([np.cumsum(size, axis) - size / 2 for axis, size in enumerate(sizes)], -1)
    is_metal = sum(((low < middles) & (middles < high)).all(-1) for low, high in METAL) > 0
    volumes, conductances, padded = sizes.prod(axis=0), 0, np.pad(is_metal, 1)
    for axis, side in itertools.product(range(3), (-1, 1)):
        touches = np.roll(padded, side, axis)[1:-1, 1:-1, 1:-1]
        conductances = conductances + touches * 2e-3 * DIFFUSIVITY * volumes / sizes[axis] ** 2
    volumes, conductances = (array.T[~is_metal.T] for array in (volumes, conductances))
    squares = (foam.cell_values(folder / "U", 3) ** 2).sum(axis=1)
    return {
        "nusselt": float(conductances @ (RISE - foam.cell_values(folder / "T", 1)[:, 0])),
        "rms": float(volumes @ squares / volumes.sum()) ** 0.5,
        "unknowns": 5 * len(volumes),
    }


def openfoam_pins(width, iterations, ranks):
    setting = foam.Setting(2, iterations, relax=(0.5, 0.7, 0.98))
    axes = [list(_halves(axis, width)) for axis in range(3)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*words):
            return timed([*words, "-case", name], **foam.ENVIRONMENT)[0]

        _prepare(folder, setting, axes, ranks)
        # Cutting the metal out would give the sink's new faces no values.
        (folder / "0").rename(folder / "fields")
        seconds = run("blockMesh") + run("topoSet")
        seconds += run("subsetMesh", "air", "-patch", "sink", "-overwrite")
        (folder / "fields").rename(folder / "0")
        solver = "buoyantBoussinesqSimpleFoam"
        if ranks == 1:
            seconds += run(solver)
        else:
            seconds += run("decomposePar") + run("mpiexec", "-n", str(ranks), solver, "-parallel")
            run("reconstructPar")
        return {"seconds": seconds} | _measure(folder / str(iterations), axes)
