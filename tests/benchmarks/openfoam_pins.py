"""`pin-fins` in OpenFOAM, on graded hexahedra that follow the pins, or snapped to round ones.

The time counted is that of meshing, decomposing and solving.
"""

import itertools
import tempfile
from pathlib import Path

import gmsh
import numpy as np
from benchmarks import openfoam as foam

BOX = np.array([40, 50, 100])
"""Lengths are in mm."""
METAL = [((0, 0, 20), (22, 4, 60))] + [
    ((x, 4, z), (x + 3, 29, z + 3))
    for x, z in itertools.product((2, 9, 16), 23.5 + 7.5 * np.arange(5))
]
RISE, DIFFUSIVITY, VISCOSITY = 40, 2.4e-5, 1.7e-5
SOLVER = "buoyantBoussinesqSimpleFoam"


def _halves(axis, width):
    """The length, cells and grading of each half of each stretch between two faces."""
    faces = np.unique([0, BOX[axis], *(corner[axis] for block in METAL for corner in block)])
    for span in np.diff(faces):
        grading = 4 if span > 10 else 2
        cells = max(round(span / width / grading), 1)
        yield from ((span / 2, cells, grading), (span / 2, cells, 1 / grading))


def _prepare(folder, setting, axes, ranks):
    foam.prepare(folder, setting, 3, 1, ranks, 1)
    patches = {
        "symmetry": {"type": "symmetryPlane", "faces": "((0 4 7 3))"},
        "board": {"type": "wall", "faces": "((0 1 5 4))"},
        "casing": {"type": "wall", "faces": "((1 2 6 5) (3 7 6 2) (0 3 2 1) (4 5 6 7))"},
        "sink": {"type": "wall", "faces": "()"},
    }
    blocks = foam.listed(
        foam.listed(np.divide(corner, 1000)) for block in METAL for corner in block
    )
    air = "name air; type cellSet; action"
    for name, entries in {
        "system/blockMeshDict": foam.block(BOX / 1000, axes, patches),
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

        _prepare(folder, setting, axes, ranks)
        # Cutting the metal out would give the sink's new faces no values.
        (folder / "0").rename(folder / "fields")
        seconds = foam.run(folder, "blockMesh") + foam.run(folder, "topoSet")
        seconds += foam.run(folder, "subsetMesh", "air", "-patch", "sink", "-overwrite")
        (folder / "fields").rename(folder / "0")
        seconds += foam.solve(folder, SOLVER, ranks)
        return {"seconds": seconds} | _measure(folder / str(iterations), axes)


def _write_round_sink(path):
    """The base reaches through the board and the plane of symmetry, as snapping needs."""
    gmsh.initialize(["", "-v", "0"])
    try:
        shapes = gmsh.model.occ
        base = shapes.addBox(-0.01, -0.01, 0.02, 0.032, 0.014, 0.04)
        feet = (np.add(low, (1.5, 0, 1.5)) / 1000 for low, _ in METAL[1:])
        pins = [(3, shapes.addCylinder(*foot, 0, 0.025, 0, 0.0015)) for foot in feet]
        shapes.fuse([(3, base)], pins)
        shapes.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 24)
        gmsh.model.mesh.generate(2)
        path.parent.mkdir(parents=True)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def _snapping(level):
    refining = {"maxLocalCells": 10**7, "maxGlobalCells": 10**7, "minRefinementCells": 0}
    refining |= {"nCellsBetweenLevels": 2, "features": "()", "resolveFeatureAngle": 30}
    refining |= {"refinementSurfaces": {"sink": {"level": f"({level} {level})"}}}
    refining |= {"refinementRegions": {}, "locationInMesh": "(0.0351 0.0451 0.0901)"}
    snapping = {"nSmoothPatch": 3, "tolerance": 2, "nSolveIter": 30, "nRelaxIter": 5}
    snapping |= {"nFeatureSnapIter": 5, "implicitFeatureSnap": "yes", "explicitFeatureSnap": "no"}
    quality = {"maxNonOrtho": 65, "maxBoundarySkewness": 20, "maxInternalSkewness": 4}
    quality |= {"maxConcave": 80, "minVol": 1e-18, "minTetQuality": 1e-15, "minArea": -1}
    quality |= {"minTwist": 0.02, "minDeterminant": 1e-3, "minFaceWeight": 0.05}
    quality |= {"minVolRatio": 0.01, "minTriangleTwist": -1}
    return {
        "castellatedMesh": "yes",
        "snap": "yes",
        "addLayers": "no",
        "mergeTolerance": 1e-6,
        "geometry": {"sink.stl": {"type": "triSurfaceMesh", "name": "sink"}},
        "castellatedMeshControls": refining | {"allowFreeStandingZoneFaces": "yes"},
        "snapControls": snapping,
        "addLayersControls": {},
        "meshQualityControls": quality | {"nSmoothScale": 4, "errorReduction": 0.75},
    }


def _measure_snapped(folder, last, counts):
    """The heat is the casing's, whose cells are those of the block."""
    foam.run(folder, "postProcess", "-latestTime", "-funcs", "(writeCellVolumes writeCellCentres)")
    volumes, warmth = (foam.cell_values(last / name, 1)[:, 0] for name in "VT")
    centres, sizes = foam.cell_values(last / "C", 3), BOX / 1000 / counts
    gaps = np.column_stack([BOX / 1000 - centres, centres[:, 2]]) / sizes[[0, 1, 2, 2]]
    conductances = (abs(gaps - 0.5) < 0.1) @ (2 * DIFFUSIVITY / sizes[[0, 1, 2, 2]] ** 2)
    squares = (foam.cell_values(last / "U", 3) ** 2).sum(axis=1)
    return {
        "nusselt": float(conductances * volumes @ warmth),
        "rms": float(volumes @ squares / volumes.sum()) ** 0.5,
        "unknowns": 5 * len(volumes),
    }


def openfoam_round_pins(width, level, iterations, ranks):
    """snappyHexMesh halves cubes of some width so many times at the sink. It runs on one rank."""
    setting = foam.Setting(2, iterations, relax=(0.7, 0.7, 0.999))
    counts = np.rint(BOX / width)
    schemes, _ = foam.numerics(setting)
    schemes |= {"snGradSchemes": {"default": "corrected"}}
    schemes |= {"laplacianSchemes": {"default": "Gauss linear corrected"}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _prepare(folder, setting, [[(1, count, 1)] for count in counts], ranks)
        _write_round_sink(folder / "constant/triSurface/sink.stl")
        foam.write(folder, "system/fvSchemes", schemes)
        foam.write(folder, "system/snappyHexMeshDict", _snapping(level))
        (folder / "0").rename(folder / "fields")
        seconds = foam.run(folder, "blockMesh") + foam.run(folder, "snappyHexMesh", "-overwrite")
        (folder / "fields").rename(folder / "0")
        seconds += foam.solve(folder, SOLVER, ranks)
        return {"seconds": seconds} | _measure_snapped(folder, folder / str(iterations), counts)
