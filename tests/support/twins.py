"""A coarse twin of each family of long checks. Run as a program, this is `make twins`.

`tests/records/twins.json` pins what each gave. A twin takes seconds, with other tests' kernels.
"""

import contextlib
import json
import sys
import tempfile
from functools import partial

from halocline import load_case
from halocline.case.schemes import SCHEMES
from halocline.files.storage import as_columns
from support import records
from support.cavity import CONTROLLED, SMALL, STEEP, cavity
from support.convection import heated
from support.manufactured import every_term, solve
from support.spectral import layer
from support.stabilised import walled_cavity

NUSSELT = "flux.T.xmax"
_LEVELS = {"coupled_coarse_unknowns": 1500, "ksp_rtol": 1e-4}
_ADAPTING = SMALL | {"scheme.degree": 0, "parameters.Ra": 1e3, "mesh.cells": 5}


def _twin(case, answer, **arguments):
    result = solve(case, **arguments)
    counts = {
        name: sum(row.get(f"{name}_iterations") or 0 for row in result.history)
        for name in ("nonlinear", "linear")
    }
    return {"answer": as_columns(result.summary)[answer], **counts}


def _scheme(name):
    return _twin(every_term(name, 2, 0, 16), "errors.velocity", solver="iterative")


def _shipped(name, overrides, answer, **arguments):
    return _twin(load_case(name, overrides), answer, **arguments)


TWINS = {name: partial(_scheme, name) for name in SCHEMES} | {
    "from-cold": lambda: _twin(cavity(STEEP, continuation=None), NUSSELT),
    "buoyant": lambda: _twin(cavity(STEEP, scheme__name="divergence-free"), NUSSELT),
    "solids": partial(_shipped, "conjugate-cavity", {"mesh.cells": [12, 10]}, NUSSELT),
    "porous": partial(_shipped, "darcy-cavity", {"mesh.cells": 10}, NUSSELT),
    "axis": partial(
        _shipped, "vortex-breakdown", {"mesh.cells": [4, 8], "parameters.Re": 200}, "velocity.rms"
    ),
    "onset": partial(
        _shipped, "rayleigh-benard", {"mesh.cells": 6}, "stability.onset.Ra", onset="Ra"
    ),
    "adapting": lambda: _twin(cavity(_ADAPTING, adapt__tolerance=1e-3), NUSSELT),
    "coupled": lambda: _twin(
        cavity(heated("divergence-free", 16, 1e5)), NUSSELT, solver="coupled", options=_LEVELS
    ),
    "taylor-hood": lambda: _twin(
        cavity(heated("taylor-hood", 16, 1e5)), NUSSELT, solver="coupled", options=_LEVELS
    ),
    "stabilised-from-cold": lambda: _twin(walled_cavity(), "flux.T.xmin", solver="coupled"),
    "implicit": partial(
        _shipped, "lock-exchange", {"mesh.cells": [24, 4], "time.end": 1}, "velocity.rms"
    ),
    "radiation": partial(_shipped, "radiating-cavity", {"mesh.cells": 6}, "radiation.xmax"),
    "low-mach": partial(
        _shipped, "low-mach-cavity", {"mesh.cells": 6, "parameters.Ra": 1e4}, NUSSELT
    ),
    "imex": lambda: _twin(cavity(CONTROLLED, time__method="imex", time__step=1e-3), NUSSELT),
    "spectral": lambda: _twin(layer(), "velocity.rms"),
    "turbulence": partial(
        _shipped, "turbulent-channel", {"mesh.cells": [3, 12], "mesh.grading": 0}, "scalars.T.mean"
    ),
}


def pin(names):
    """A twin that has not moved keeps its pin, so that rounding makes no record stale."""
    pins = records.pins()
    for name in names or TWINS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            found = TWINS[name]()
        if records.has_moved(pins.get(name), found):
            print(f"{name}: {pins.get(name)} is now {found}", flush=True)
            pins[name] = found
    records.PINS.write_text(json.dumps({name: pins[name] for name in TWINS}, indent=1) + "\n")


if __name__ == "__main__":
    # PETSc would take these for its own options.
    chosen, sys.argv[1:] = sys.argv[1:], []
    pin(chosen)
