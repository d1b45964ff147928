"""Half of the Annex 20 room (Nielsen, 1990) with a warm floor, for both codes on one grid.

Air enters through a slot under the ceiling, and leaves through one above the floor. The
temperature is passive. The time counted is that of meshing, decomposing and solving.
"""

import tempfile
from pathlib import Path

import numpy as np
from benchmarks import openfoam as foam

LENGTH, HALF_WIDTH, HEIGHT, SUPPLY, EXTRACT = 9, 1.5, 3, 0.168, 0.48
SPEED, VISCOSITY, PRANDTL, RISE, INTENSITY, EDDY = 0.455, 1.5e-5, 0.71, 5, 0.05, 0.03
WRITES = 20


def _widths(span, width):
    """A slot has at least two cells, and a long stretch is finer towards both of its ends."""
    is_slot = span < 0.6
    even = np.linspace(0, 1, max(2, round(span / width * (1.5 if is_slot else 1))) + 1)
    return span * np.diff(even - (0 if is_slot else 0.25 / np.pi) * np.sin(2 * np.pi * even))


def _stretches(width):
    heights = EXTRACT, HEIGHT - SUPPLY - EXTRACT, SUPPLY
    return [[_widths(s, width) for s in axis] for axis in ([LENGTH], [HALF_WIDTH], heights)]


def halocline_room(width):
    """Write the geometry, and return the tables of its case."""

    def extruded(axis, widths, source):
        shift = ", ".join(str(widths.sum() * (axis == other)) for other in range(3))
        ones = ", ".join("1" for _ in widths)
        ends = ", ".join(f"{end:.12g}" for end in np.cumsum(widths) / widths.sum())
        return f"top[] = Extrude{{{shift}}}{{{source}; Layers{{{{{ones}}}, {{{ends}}}}};}};"

    (along,), (across,), upward = _stretches(width)
    lines = ["Point(1) = {0, 0, 0};", extruded(0, along, "Point{1}")]
    lines += [extruded(1, across, "Curve{top[1]}"), "top[0] = top[1];"]
    lines += [extruded(2, widths, "Surface{top[0]}") for widths in upward]
    Path("room.geo").write_text("\n".join([*lines, 'Physical Volume("air") = Volume{:};', ""]))
    parts = {
        "supply": f"(x < 1e-6)*(z > {HEIGHT - SUPPLY})",
        "extract": f"(x > {LENGTH} - 1e-6)*(z < {EXTRACT})",
        "floor": "z < 1e-6",
        "symmetry": "y < 1e-6",
    }
    return {
        "mesh": {"file": "room.geo", "boundaries": {n: {"where": w} for n, w in parts.items()}},
        "scheme": {"name": "stabilised"},
        "turbulence": {"model": "k-omega-sst", "intensity": INTENSITY, "length": EDDY},
        "flow": {"viscosity": VISCOSITY},
        "scalars": {"T": {"diffusivity": VISCOSITY / PRANDTL}},
        "boundary": {
            "supply": {"velocity": [SPEED, 0, 0], "T": {"value": 0}},
            "extract": {"pressure": 0},
            "floor": {"T": {"value": RISE}},
            "symmetry": {"velocity": "slip"},
        },
    }


def _mesh(folder, widths):
    sizes = np.array([LENGTH, HALF_WIDTH, HEIGHT])
    patches = {
        "symmetry": {"type": "symmetryPlane", "faces": "((0 1 5 4))"},
        "floor": {"type": "wall", "faces": "((0 3 2 1))"},
        "walls": {"type": "wall", "faces": "((0 4 7 3) (1 2 6 5) (3 7 6 2) (4 5 6 7))"},
    }
    stretches = [[(w, 1, 1) for w in axis] for axis in widths]
    foam.write(folder, "system/blockMeshDict", foam.block(sizes, stretches, patches))
    slots = {
        "supply": ((-1, 1e-6, HEIGHT - SUPPLY), (1e-6, HALF_WIDTH - 1e-6, HEIGHT - 1e-6)),
        "extract": ((LENGTH - 1e-6, 1e-6, 1e-6), (99, HALF_WIDTH - 1e-6, EXTRACT)),
    }
    sets = (
        f"{{name {name}; type faceSet; action new; source boxToFace; "
        f"box {foam.listed(low)} {foam.listed(high)};}}"
        for name, (low, high) in slots.items()
    )
    cut = (f"{{name {n}; patchInfo {{type patch;}} constructFrom set; set {n};}}" for n in slots)
    foam.write(folder, "system/topoSetDict", {"actions": foam.listed(sets)})
    foam.write(folder, "system/createPatchDict", {"pointSync": "no", "patches": foam.listed(cut)})


def _physics(folder, setting):
    schemes, solution = foam.numerics(setting)
    schemes["divSchemes"] |= {
        "div(phi,U)": "bounded Gauss linearUpwind grad(U)",
        "div(phi,T)": (limited := "bounded Gauss limitedLinear 1"),
        '"div.phi,(k|omega)."': limited,
    }
    solution["solvers"]['"(k|omega)"'] = solution["solvers"]['"(U|T).*"']
    solution["relaxationFactors"]["equations"]['"(k|omega)"'] = 0.8
    fluid = {"transportModel": "Newtonian", "nu": VISCOSITY, "Pr": PRANDTL, "Prt": 0.85}
    closure = {"simulationType": "RAS", "RAS": {"RASModel": "kOmegaSST", "turbulence": "on"}}
    foam.write(folder, "system/fvSchemes", schemes | {"wallDist": {"method": "meshWave"}})
    foam.write(folder, "system/fvSolution", solution)
    foam.write(folder, "constant/transportProperties", fluid | {"beta": 0, "TRef": 0})
    foam.write(folder, "constant/turbulenceProperties", closure)


def _fields(folder):
    def of(kind, value=0):
        return foam.fixed(value) | {"type": kind}

    free, derived, fixed = {"type": "zeroGradient"}, of("calculated"), foam.fixed
    k = 1.5 * (INTENSITY * SPEED) ** 2
    omega = k**0.5 / (0.09**0.25 * EDDY)
    warming = of("alphatJayatillekeWallFunction") | {"Prt": 0.85}
    for name, (units, start, wall, supply, extract) in {
        "U": ("0 1 -1 0", "(0 0 0)", {"type": "noSlip"}, fixed(f"({SPEED} 0 0)"), free),
        "p_rgh": ("0 2 -2 0", 0, of("fixedFluxPressure"), of("fixedFluxPressure"), fixed(0)),
        "T": ("0 0 0 1", 0.2, free, fixed(0), free),
        "alphat": ("0 2 -1 0", 0, warming, derived, derived),
        "nut": ("0 2 -1 0", 0, of("nutUSpaldingWallFunction"), derived, derived),
        "k": ("0 2 -2 0", k, of("kqRWallFunction", k), fixed(k), free),
        "omega": ("0 0 -1 0", omega, of("omegaWallFunction", omega), fixed(omega), free),
    }.items():
        patches = {"walls": wall, "floor": fixed(RISE) if name == "T" else wall}
        patches |= {"supply": supply, "extract": extract, "symmetry": {"type": "symmetryPlane"}}
        foam.write_field(folder, name, units, start, patches)


def _measure(folder, widths):
    """The heat is what the air carries out, over rho cp."""
    volumes = np.einsum("k,j,i->kji", *widths[::-1])
    warmth = foam.cell_values(folder / "T", 1).reshape(volumes.shape)
    velocity = foam.cell_values(folder / "U", 3).reshape(*volumes.shape, 3)
    at = np.cumsum(widths[2]) < EXTRACT + 1e-6, slice(None), -1
    leaving = np.average(warmth[at], weights=(volumes * velocity[..., 0])[at])
    squares = np.average((velocity**2).sum(axis=-1), weights=volumes)
    return SUPPLY * HALF_WIDTH * SPEED * leaving, squares**0.5


def openfoam_room(width, iterations, ranks):
    """The figures are means over the last two thirds of the iterations."""
    setting = foam.Setting(2, iterations, relax=(0.5, 0.7, 0.999))
    widths = [np.concatenate(axis) for axis in _stretches(width)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        foam.prepare(folder, setting, 3, 1, ranks, WRITES)
        (folder / "0").rename(folder / "unused")
        _mesh(folder, widths)
        _physics(folder, setting)
        seconds = foam.run(folder, "blockMesh") + foam.run(folder, "topoSet")
        seconds += foam.run(folder, "createPatch", "-overwrite")
        _fields(folder)
        seconds += foam.solve(folder, "buoyantBoussinesqSimpleFoam", ranks)
        kept = range(WRITES // 3 + 1, WRITES + 1)
        states = [_measure(folder / str(iterations // WRITES * n), widths) for n in kept]
    heat, rms = np.mean(states, axis=0).tolist()
    unknowns = 7 * int(np.prod([len(axis) for axis in widths]))
    return {"seconds": seconds, "nusselt": heat, "rms": rms, "unknowns": unknowns}
