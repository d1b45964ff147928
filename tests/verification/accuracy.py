"""How sharp the estimate is, what it costs, and what adapting reaches."""

import itertools
import time

import numpy as np
from verification.checks import checked, solve

from halocline import ConvergenceError, build_case, load_case, vary
from halocline.files.storage import as_columns
from halocline.formulations.problem import Problem
from halocline.run.request import Request
from halocline.run.simulation import Simulation
from support import references as ref
from support.cavity import nusselt
from support.inputs import HOT_AND_COLD, kinds
from support.pages import markdown

# A case, its changes, three meshes, and the true values. Those left out are of a far finer solve.
PROBLEMS = [
    ("heated-cavity", {}, (12, 18, 27), {"flux.T.xmax": None, "velocity.rms": None}),
    ("porous-cavity", {}, (8, 12, 18), {"flux.T.xmax": None, "flux.C.xmax": None}),
    ("darcy-cavity", {}, (6, 9, 14), {"flux.T.xmax": None, "velocity.rms": None}),
    (
        "conjugate-cavity",
        {},
        ([12, 10], [18, 15], [24, 20]),
        {"flux.T.xmin": None, "integrals.wall_T": None},
    ),
    (
        "blankenbach",
        {},
        (8, 12, 18),
        dict(zip(("flux.T.ymax", "velocity.rms"), ref.BLANKENBACH[1e4], strict=True)),
    ),
    (
        "cylinder",
        {"scheme.degree": 1},
        (6, 9, 14),
        {"force.cylinder.x": ref.CYLINDER[0] / 500, "force.cylinder.y": ref.CYLINDER[1] / 500},
    ),
]


def rough_estimates():
    meshes, published, rows = (4, 6, 8, 12, 16, 24, 32), ref.CAVITY_NUSSELT[1e6], []
    for scheme, grading in itertools.product(
        ("divergence-free", "augmented-mixed", "taylor-hood"), (0, 0.7)
    ):
        keys = (
            {"flow": scheme, "transport": "primal"} if scheme == "taylor-hood" else {"name": scheme}
        )
        rows.append([scheme, grading])
        for cells in meshes:
            overrides = {"scheme": keys, "mesh.cells": cells, "mesh.grading": grading}
            try:
                found = solve(load_case("heated-cavity", overrides | {"parameters.Ra": 1e6}), False)
            except ConvergenceError:
                rows[-1].append("fails")
                continue
            flux, summary = nusselt(found.summary), found.summary
            error, estimate = abs(flux / published - 1), nusselt(summary["estimate"]) / flux
            is_fair = error > 0.005 if "accuracy" in kinds(summary) else error < 0.03
            rows[-1].append(checked(f"{100 * error:.2g} / {100 * estimate:.2g}", is_fair))
    return markdown(["Scheme", "Grading", *(f"{cells} cells" for cells in meshes)], rows)


def _span(values, shape):
    return f"{min(values):{shape}} to {max(values):{shape}}"


def estimates():
    rows, ratios = [], []
    for name, overrides, meshes, truths in PROBLEMS:
        if None in truths.values():
            finest = overrides | {
                "mesh.cells": meshes[-1],
                "scheme": {"name": "divergence-free", "degree": 3},
            }
            fine = as_columns(solve(load_case(name, finest), False).summary)
            truths = {key: truth or fine[key] for key, truth in truths.items()}
        cases = [load_case(name, overrides | {"mesh.cells": cells}) for cells in meshes]
        solve(cases[0], False, estimate=True)
        runs = [solve(case, False, estimate=True).summary for case in cases]
        seconds = [run["seconds"] for run in runs]
        cost = max(taken["estimate"] / (taken["total"] - taken["estimate"]) for taken in seconds)
        for key, truth in truths.items():
            errors = np.array([abs(as_columns(run)[key] - truth) for run in runs])
            found = np.array([as_columns(run["estimate"])[key] for run in runs]) / errors
            rows.append(
                [name, f"`{key}`", _span(errors, ".1e"), _span(found, ".2f"), f"{cost:.1f}"]
            )
            ratios += list(found)
    sharp = [0.5 <= ratio <= 3 for ratio in ratios]
    tally = checked(f"{sum(sharp)} of {len(sharp)}", np.mean(sharp) >= 0.9)
    header = ["Case", "Entry", "True error", "Estimate over it", "Cost, at most"]
    return markdown(header, rows) + f"\n{tally} are between half and three times the true error.\n"


def _cavity(dimension, rayleigh):
    """No scheme, grading or continuation is given."""
    tables = {
        "parameters": {"Ra": rayleigh, "Pr": 0.71},
        "mesh": {"box": [[0, 1]] * dimension, "cells": 8},
        "flow": {"viscosity": "Pr", "force": [0] * (dimension - 1) + ["Ra*Pr*T"]},
        "scalars": {"T": {"diffusivity": 1}},
        "boundary": HOT_AND_COLD,
        "adapt": {"tolerance": 1e-3},
    }
    return build_case(tables)


def _cold_seconds(result):
    """Of the same case on its last mesh, with nothing to start from."""
    case = result.problem.case
    scheme = case.spec.scheme
    parts = {"flow": scheme.flow_formulation, "transport": scheme.transport_formulation}
    case = vary(case, {"adapt": None, "scheme": parts})
    started, problem = time.perf_counter(), Problem(case, result.problem.domain)
    with Simulation.of_request(case, Request(quiet=True), problem.comm, problem) as cold:
        cold.run()
    return time.perf_counter() - started


def _adapted(dimension, rayleigh, truth):
    result = solve(_cavity(dimension, rayleigh))
    found = result.summary
    error, seconds = found["flux"]["T"]["xmax"] / truth - 1, found["seconds"]["total"]
    cost = seconds / _cold_seconds(result)
    return [
        f"{rayleigh:.0e}",
        found["adapt"]["level"],
        found["unknowns"],
        checked(f"{error:+.3%}", abs(error) <= 1e-3 and found["adapt"]["is_met"]),
        f"{result.history[-1]['adapt.error']:.3%}",
        f"{seconds:.0f}",
        f"{cost:.1f}",
    ]


_ADAPTED = ["Ra", "Level", "Unknowns", "Error of Nu", "Estimate", "Seconds", "Over a cold solve"]


def adapted_square():
    solve(vary(_cavity(2, 1e4), {"adapt.tolerance": 3e-3}))
    return markdown(
        _ADAPTED,
        [_adapted(2, rayleigh, ref.CAVITY_NUSSELT[rayleigh]) for rayleigh in (1e6, 1e7, 1e8)],
    )


def adapted_cube():
    solve(vary(_cavity(3, 1e3), {"mesh.cells": 2, "adapt.tolerance": 1e-2}), False)
    return markdown(_ADAPTED, [_adapted(3, 1e5, ref.CUBE_NUSSELT[1e5])])


def adapted_lshape():
    """The rate is in h = unknowns^(-1/2), so that the optimal one is k + 1 = 2."""
    base, rows = load_case("double-diffusive-lshape", {"scheme.degree": 1, "mesh.cells": 2}), []
    limits = (8_000, 25_000, 60_000, 150_000)
    runs = {
        "uniform": [{"mesh.cells": cells} for cells in (12, 18, 27)],
        "adaptive": [{"adapt": {"tolerance": 1e-9, "max_unknowns": n}} for n in limits],
    }
    for kind, changes in runs.items():
        coarse, *_, fine = found = [solve(vary(base, change), False).summary for change in changes]
        sizes = np.log([entry["unknowns"] for entry in found]) / -2
        rates = {
            name: np.polyfit(sizes, np.log([entry["errors"][name] for entry in found]), 1)[0]
            for name in ("stress", "velocity", "T")
        }
        holds = (
            min(rates.values()) > 1.8 if kind == "adaptive" else abs(rates["stress"] - 2 / 3) < 0.1
        )
        shown = [
            checked(f"{rates['stress']:.2f}", holds),
            *(f"{rates[n]:.2f}" for n in ("velocity", "T")),
        ]
        rows.append(
            [kind, coarse["unknowns"], fine["unknowns"], f"{fine['errors']['stress']:.1e}", *shown]
        )
    return markdown(
        ["Refinement", "From", "To unknowns", "Stress error", "Its rate", "Velocity", "T"], rows
    )


SECTIONS = {
    section.__name__: section
    for section in (rough_estimates, estimates, adapted_square, adapted_cube, adapted_lshape)
}
