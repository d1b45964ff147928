"""The side-heated square or cube in OpenFOAM, with central differences on a graded mesh.

Steady runs use SIMPLE, and time runs PISO with BDF2. The time counted is that of meshing,
decomposing and solving; joining the ranks' results, and reading them, is left out.
"""

import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from benchmarks.programs import timed

from support.commands import ROOT

PRANDTL = 0.71
END = 0.02


@dataclass(frozen=True)
class Setting:
    cells: int
    count: int
    """Time steps, or SIMPLE iterations."""
    stretch: float = 8
    """The middle cell's width over the first's."""
    relax: tuple[float, float, float] | None = None
    """For velocity, pressure and temperature; None for a time run."""
    correctors: int = 2
    pressure_tolerance: float = 0.01

    def __str__(self):
        work = f"{self.count} {'iterations' if self.relax else 'steps'}"
        return f"{self.cells} cells, {work}"


def as_text(entries):
    return "".join(
        f"{key} {{\n{as_text(value)}}}\n" if isinstance(value, dict) else f"{key} {value};\n"
        for key, value in entries.items()
    )


def write(folder, name, entries, kind="dictionary"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    header = {"version": "2.0", "format": "ascii", "class": kind, "object": path.name}
    path.write_text(as_text({"FoamFile": header, **entries}))


def listed(entries):
    return f"({' '.join(e if isinstance(e, str) else f'{e:.9g}' for e in entries)})"


def block(sizes, stretches, patches):
    """One block, whose axes each have stretches of a length, a count of cells and a grading."""
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    counts = listed(sum(stretch[1] for stretch in axis) for axis in stretches)
    gradings = listed(listed(map(listed, axis)) for axis in stretches)
    return {
        "vertices": listed(listed(sizes * corner) for corner in corners),
        "blocks": f"(hex (0 1 2 3 4 5 6 7) {counts} simpleGrading {gradings})",
        "boundary": f"({as_text(patches)})",
    }


@cache
def _environment():
    """Its programs need their own mpiexec, and not ours."""
    place = timed([str(ROOT / "scripts" / "openfoam.sh")])[1].strip()
    return {"WM_PROJECT_DIR": place, "PATH": f"{place}/bin:/usr/bin:/bin", "FOAM_MPI": "sys-mpich"}


def run(folder, *words):
    return timed([*words, "-case", str(folder)], **_environment())[0]


def solve(folder, solver, ranks):
    """Return the seconds of decomposing and solving."""
    if ranks == 1:
        return run(folder, solver)
    seconds = run(folder, "decomposePar")
    seconds += run(folder, "mpiexec", "-n", str(ranks), solver, "-parallel")
    run(folder, "reconstructPar")
    return seconds


def _mesh(setting, dimension):
    graded = f"((1 1 {setting.stretch}) (1 1 {1 / setting.stretch}))"
    depth, across = (setting.cells, graded) if dimension == 3 else (1, 1)
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    faces = {
        "hot": ("wall", "(0 4 7 3)"),
        "cold": ("wall", "(1 2 6 5)"),
        "level": ("wall", "(0 1 5 4) (3 7 6 2)"),
        "ends": ("wall" if dimension == 3 else "empty", "(0 3 2 1) (4 5 6 7)"),
    }
    patches = {
        name: {"type": kind, "faces": f"({members})"} for name, (kind, members) in faces.items()
    }
    counts = f"({setting.cells} {setting.cells} {depth})"
    return {
        "vertices": "({})".format(" ".join("({} {} {})".format(*corner) for corner in corners)),
        "blocks": f"(hex (0 1 2 3 4 5 6 7) {counts} simpleGrading ({graded} {graded} {across}))",
        "boundary": f"({as_text(patches)})",
    }


def numerics(setting):
    central = "bounded Gauss linear" if setting.relax else "Gauss linear"
    schemes = {
        "ddtSchemes": {"default": "steadyState" if setting.relax else "backward"},
        "gradSchemes": {"default": "Gauss linear"},
        "divSchemes": {"default": "Gauss linear", "div(phi,U)": central, "div(phi,T)": central},
        "laplacianSchemes": {"default": "Gauss linear orthogonal"},
        "interpolationSchemes": {"default": "linear"},
        "snGradSchemes": {"default": "orthogonal"},
    }
    multigrid = {"solver": "GAMG", "smoother": "DIC", "tolerance": 1e-7, "relTol": 0.1}
    krylov = {"solver": "PBiCGStab", "preconditioner": "DILU", "tolerance": 1e-9}
    level = {"pRefCell": 0, "pRefValue": 0}
    solution = {
        "solvers": {
            "p_rgh": multigrid,
            "p_rghFinal": multigrid | {"tolerance": 1e-5, "relTol": setting.pressure_tolerance},
            '"(U|T).*"': krylov | {"relTol": 0.1 if setting.relax else 1e-3},
        },
        "SIMPLE": level,
        "PIMPLE": level | {"nOuterCorrectors": 1, "nCorrectors": setting.correctors},
    }
    if setting.relax:
        velocity, pressure, temperature = setting.relax
        solution["relaxationFactors"] = {
            "fields": {"p_rgh": pressure},
            "equations": {"U": velocity, "T": temperature},
        }
    return schemes, solution


def fixed(value):
    return {"type": "fixedValue", "value": f"uniform {value}"}


FIELDS = {
    "U": ("0 1 -1 0", "(0 0 0)", {"type": "noSlip"}, {}),
    "T": ("0 0 0 1", 0, {"type": "zeroGradient"}, {"hot": fixed(0.5), "cold": fixed(-0.5)}),
    "p_rgh": ("0 2 -2 0", 0, fixed(0) | {"type": "fixedFluxPressure"}, {}),
    "alphat": ("0 2 -1 0", 0, fixed(0) | {"type": "calculated"}, {}),
}
"""Each field's units, first value, usual condition, and those of the cavity's heated walls."""


def write_field(folder, name, units, start, patches):
    entries = {"dimensions": f"[{units} 0 0 0]", "internalField": f"uniform {start}"}
    kind = "volVectorField" if name == "U" else "volScalarField"
    write(folder, f"0/{name}", entries | {"boundaryField": patches}, kind)


def _fields(folder, dimension):
    for name, (units, start, usual, particular) in FIELDS.items():
        patches = dict.fromkeys(("hot", "cold", "level", "ends"), usual) | particular
        patches |= {"ends": {"type": "empty"}} if dimension == 2 else {}
        write_field(folder, name, units, start, patches)


def prepare(folder, setting, dimension, rayleigh, ranks, writes):
    end = setting.count if setting.relax else END
    control = {"startFrom": "startTime", "startTime": 0, "stopAt": "endTime", "endTime": end}
    control |= {"deltaT": end / setting.count, "writeControl": "timeStep"}
    control |= {"writeInterval": setting.count // writes, "writeFormat": "binary"}
    fluid = {"transportModel": "Newtonian", "nu": PRANDTL, "Pr": PRANDTL, "Prt": 1}
    schemes, solution = numerics(setting)
    split = {"numberOfSubdomains": ranks, "method": "simple", "coeffs": {"n": f"(1 {ranks} 1)"}}
    for name, entries in {
        "system/blockMeshDict": _mesh(setting, dimension),
        "system/controlDict": control,
        "system/fvSchemes": schemes,
        "system/fvSolution": solution,
        "system/decomposeParDict": split,
        "constant/transportProperties": fluid | {"beta": 1, "TRef": 0},
        "constant/turbulenceProperties": {"simulationType": "laminar"},
    }.items():
        write(folder, name, entries)
    gravity = {"dimensions": "[0 1 -2 0 0 0 0]", "value": f"(0 {-rayleigh * PRANDTL} 0)"}
    write(folder, "constant/g", gravity, "uniformDimensionedVectorField")
    _fields(folder, dimension)


def cell_values(path, width):
    content = path.read_bytes()
    start = re.search(rb"internalField\s+nonuniform[^(]*?(\d+)\s*\(", content)
    return np.frombuffer(content, float, int(start[1]) * width, start.end()).reshape(-1, width)


def _measure(folder, setting, dimension):
    half = setting.stretch ** np.linspace(0, 1, setting.cells // 2)
    widths = np.concatenate([half, half[::-1]]) / (2 * half.sum())
    areas = widths if dimension == 2 else np.outer(widths, widths).ravel()
    first = cell_values(folder / "T", 1).reshape(-1, setting.cells)[:, 0]
    squares = (cell_values(folder / "U", 3) ** 2).sum(axis=1).reshape(-1, setting.cells)
    return {
        "nusselt": float(areas @ (0.5 - first) / (widths[0] / 2)),
        "rms": float(areas @ squares @ widths) ** 0.5,
    }


def openfoam(setting, dimension, rayleigh=1e6, ranks=1, writes=1):
    """The last state's figures, and under `states` those of `writes` states on the way."""
    solver = f"buoyantBoussinesq{'Simple' if setting.relax else 'Pimple'}Foam"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(folder, setting, dimension, rayleigh, ranks, writes)
        seconds = run(folder, "blockMesh") + solve(folder, solver, ranks)
        times = [
            entry for entry in folder.iterdir() if entry.name[0].isdigit() and entry.name != "0"
        ]
        times.sort(key=lambda entry: float(entry.name))
        states = [_measure(entry, setting, dimension) for entry in times]
    return {"seconds": seconds, "unknowns": (dimension + 2) * setting.cells**dimension} | {
        **states[-1],
        "states": states,
    }
