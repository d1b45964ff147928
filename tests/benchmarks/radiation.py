"""What radiation costs: in a whole run, and to set up on many facets."""

import sys

from benchmarks.programs import ours, peer

SET_UP = """
import json, time
from halocline import build_case
from halocline.host import machine, runtime
runtime.start(owns_process=True)
from mpi4py import MPI
from halocline.model.enclosure import Enclosure
from halocline.model.model import Model
from halocline.planning.plan import Plan
mesh = {"box": [[0, 1], [0, 1], [0, 0.05]], "cells": [160, 160, 1]}
walls = {"zmin": {"T": {"value": 350}}}
tables = {"mesh": mesh, "fluid": {"material": "air"}, "radiation": {}, "boundary": walls}
case = build_case(tables | {"scheme": {"name": "stabilised", "degree": 0}})
model = Model(case, Plan.of(case, MPI.COMM_WORLD).build_domain())
started = time.perf_counter()
facets = len(Enclosure(model).cells)
found = {"seconds": time.perf_counter() - started, "unknowns": facets}
found["note"] = f"the whole process takes {machine.peak_memory() / 1e9:.1f} GB"
print("RESULT", json.dumps(found))
"""


def radiation_cost():
    runs = {
        name: ours("heat-sink", keys | {"output.picture": False}, "auto")
        for name, keys in (("without radiation", {}), ("with it", {"radiation.emissivity": 0.85}))
    }
    ratio = runs["with it"]["seconds"] / runs["without radiation"]["seconds"]
    runs["setting up so many facets, on one core"] = peer([sys.executable, "-c", SET_UP])
    return runs, {"with radiation over without": ratio}


SECTIONS = {"radiation_cost": radiation_cost}
