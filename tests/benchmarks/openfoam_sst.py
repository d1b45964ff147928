"""The tall cavity of `turbulent-cavity` in Debian's OpenFOAM, with its k-omega SST and SIMPLE.

That release has no buoyant production for an incompressible fluid. The time counted is that of
meshing and solving.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmarks.openfoam import as_text, cell_values, run, write

from support.turbulence import CAVITY

PRANDTL = 0.85


@dataclass(frozen=True)
class Setting:
    across: int
    along: int
    stretch: float
    """The middle cell's width over the first's."""
    count: int
    relax: tuple[float, float, float, float] = (0.2, 0.7, 0.98, 0.95)
    """For velocity, pressure, temperature and turbulence."""

    def __str__(self):
        return f"{self.across} by {self.along} cells, {self.count} iterations"


FINEST = Setting(96, 100, 100, 2400, (0.3, 0.7, 0.98, 0.95))


def _mesh(setting):
    width, height = CAVITY["width"], CAVITY["height"]
    plane = (0, 0), (width, 0), (width, height), (0, height)
    corners = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for x, y in plane)
    graded = f"((1 1 {setting.stretch}) (1 1 {1 / setting.stretch}))"
    faces = {
        "cold": ("wall", "(0 4 7 3)"),
        "hot": ("wall", "(1 2 6 5)"),
        "level": ("wall", "(0 1 5 4) (3 7 6 2)"),
        "ends": ("empty", "(0 3 2 1) (4 5 6 7)"),
    }
    patches = {name: {"type": kind, "faces": f"({sides})"} for name, (kind, sides) in faces.items()}
    counts = f"({setting.across} {setting.along} 1)"
    return {
        "vertices": f"({corners})",
        "blocks": f"(hex (0 1 2 3 4 5 6 7) {counts} simpleGrading ({graded} {graded} 1))",
        "boundary": f"({as_text(patches)})",
    }


def _numerics(setting):
    limited = "bounded Gauss limitedLinear 1"
    carried = {f"div(phi,{name})": limited for name in ("T", "k", "omega")}
    schemes = {
        "ddtSchemes": {"default": "steadyState"},
        "gradSchemes": {"default": "Gauss linear"},
        "divSchemes": {"default": "Gauss linear", "div(phi,U)": "bounded Gauss linear"} | carried,
        "laplacianSchemes": {"default": "Gauss linear orthogonal"},
        "interpolationSchemes": {"default": "linear"},
        "snGradSchemes": {"default": "orthogonal"},
        "wallDist": {"method": "meshWave"},
    }
    loose = {"tolerance": 1e-12, "relTol": 0.1}
    velocity, pressure, temperature, turbulence = setting.relax
    solution = {
        "solvers": {
            "p_rgh": {"solver": "GAMG", "smoother": "DIC"} | loose,
            '"(U|T|k|omega)"': {"solver": "PBiCGStab", "preconditioner": "DILU"} | loose,
        },
        "SIMPLE": {"pRefCell": 0, "pRefValue": 0},
        "relaxationFactors": {
            "fields": {"p_rgh": pressure},
            "equations": {"U": velocity, "T": temperature, '"(k|omega)"': turbulence},
        },
    }
    return schemes, solution


def _fields(folder):
    def given(kind, value=0):
        return {"type": kind, "value": f"uniform {value}"}

    half = CAVITY["difference"] / 2
    sides = {"hot": given("fixedValue", half), "cold": given("fixedValue", -half)}
    fields = {
        "U": ("0 1 -1 0", "(0 0 0)", {"type": "noSlip"}, {}),
        "T": ("0 0 0 1", 0, {"type": "zeroGradient"}, sides),
        "p_rgh": ("0 2 -2 0", 0, given("fixedFluxPressure"), {}),
        "alphat": ("0 2 -1 0", 0, given("calculated"), {}),
        "nut": ("0 2 -1 0", 0, given("nutLowReWallFunction"), {}),
        "k": ("0 2 -2 0", 1e-3, given("fixedValue", 1e-14), {}),
        "omega": ("0 0 -1 0", 10, given("omegaWallFunction", 10), {}),
    }
    for name, (units, start, usual, particular) in fields.items():
        patches = dict.fromkeys(("hot", "cold", "level"), usual) | particular
        entries = {"dimensions": f"[{units} 0 0 0]", "internalField": f"uniform {start}"}
        entries["boundaryField"] = patches | {"ends": {"type": "empty"}}
        write(folder, f"0/{name}", entries, "volVectorField" if name == "U" else "volScalarField")


def _prepare(folder, setting, writes):
    control = {"startFrom": "startTime", "startTime": 0, "stopAt": "endTime", "deltaT": 1}
    control |= {"endTime": setting.count, "writeControl": "timeStep", "writeFormat": "binary"}
    fluid = {"transportModel": "Newtonian", "nu": CAVITY["viscosity"], "Prt": PRANDTL}
    fluid |= {"Pr": CAVITY["viscosity"] / CAVITY["diffusivity"], "beta": CAVITY["expansion"]}
    closure = {"RASModel": "kOmegaSST", "turbulence": "on"}
    schemes, solution = _numerics(setting)
    for name, entries in {
        "system/blockMeshDict": _mesh(setting),
        "system/controlDict": control | {"writeInterval": setting.count // writes},
        "system/fvSchemes": schemes,
        "system/fvSolution": solution,
        "constant/transportProperties": fluid | {"TRef": 0},
        "constant/turbulenceProperties": {"simulationType": "RAS", "RAS": closure},
    }.items():
        write(folder, name, entries)
    gravity = {"dimensions": "[0 1 -2 0 0 0 0]", "value": "(0 -9.81 0)"}
    write(folder, "constant/g", gravity, "uniformDimensionedVectorField")
    _fields(folder)


def _shares(count, stretch):
    half = stretch ** np.linspace(0, 1, count // 2)
    return np.concatenate([half, half[::-1]]) / (2 * half.sum())


def _measure(folder, setting):
    widths, heights = (_shares(n, setting.stretch) for n in (setting.across, setting.along))
    first = cell_values(folder / "T", 1).reshape(setting.along, -1)[:, 0] / CAVITY["difference"]
    upward = cell_values(folder / "U", 3)[:, 1].reshape(setting.along, -1)
    middle = upward[setting.along // 2 - 1 : setting.along // 2 + 1].mean(axis=0)
    near = slice((top := middle.argmax()) - 1, top + 2)
    a, b, c = np.polyfit((np.cumsum(widths) - widths / 2)[near], middle[near], 2)
    return {
        "nusselt": float(heights @ (first + 0.5) / (widths[0] / 2)),
        "peak": float(c - b * b / 4 / a),
    }


def openfoam_sst(setting, writes=1):
    """The last state's figures, and under `states` those of `writes` states on the way."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _prepare(folder, setting, writes)
        programs = "blockMesh", "buoyantBoussinesqSimpleFoam"
        seconds = sum(run(folder, program) for program in programs)
        counts = range(setting.count // writes, setting.count + 1, setting.count // writes)
        states = [_measure(folder / str(count), setting) for count in counts]
    unknowns = 6 * setting.across * setting.along
    return {"seconds": seconds, "unknowns": unknowns, "states": states, **states[-1]}
