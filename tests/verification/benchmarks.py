"""Benchmarks from outside the five papers."""

import math

from verification.checks import COMPARISON, compared, solve

from halocline import load_case
from support import references as ref
from support.cavity import nusselt
from support.pages import markdown
from support.schemes import MIXED_SCHEMES

CUBIC = {"scheme.degree": 2}


def run(name, overrides):
    return solve(load_case(name, overrides)).summary


def heated_cavity():
    rows = []
    for rayleigh in (1e3, 1e4, 1e5, 1e6):
        found = nusselt(run("heated-cavity", {"parameters.Ra": rayleigh}))
        rows.append(compared(f"Nu, Ra {rayleigh:g}", found, ref.CAVITY_NUSSELT[rayleigh], 5e-4))
    for scheme in sorted(MIXED_SCHEMES.keys() - {"augmented-mixed"}):
        found = nusselt(run("heated-cavity", {"scheme.name": scheme}))
        rows.append(compared(f"Nu, Ra 100000, {scheme}", found, ref.CAVITY_NUSSELT[1e5], 5e-4))
    return markdown(COMPARISON, rows)


def steep_cavity():
    overrides = {"mesh.cells": 56, "mesh.grading": 0.7, "continuation.values": [1e3, 1e7, 1e8]}
    rows = [
        compared(f"Nu, Ra {row['Ra']:g}", row["flux.T.xmax"], ref.CAVITY_NUSSELT[row["Ra"]], 5e-3)
        for row in solve(load_case("heated-cavity", overrides | CUBIC)).history
        if row["Ra"] in (1e7, 1e8)
    ]
    return markdown(COMPARISON, rows)


def blankenbach_table():
    rows = []
    for row in solve(
        load_case("blankenbach", {"continuation.values": [500, *ref.BLANKENBACH]})
    ).history:
        if row["branch"] and row["Ra"] in ref.BLANKENBACH:
            tolerance = 5e-3 if row["Ra"] == 1e6 else 1e-3
            ours = {"Nu": row["flux.T.ymax"], "rms velocity": row["velocity.rms"]}
            for (name, value), theirs in zip(ours.items(), ref.BLANKENBACH[row["Ra"]], strict=True):
                rows.append(compared(f"{name}, Ra {row['Ra']:g}", value, theirs, tolerance))
    assert len(rows) == 6
    return markdown(COMPARISON, rows)


def porous_cavity():
    rows = []
    for darcy, references in ref.POROUS_CAVITY.items():
        flux = run("porous-cavity", {"parameters.Da": darcy})["flux"]
        for name, scalar, theirs in zip(("Nu", "Sh"), "TC", references, strict=True):
            rows.append(compared(f"{name}, Da {darcy:g}", flux[scalar]["xmax"], theirs, 3e-3))
    return markdown(COMPARISON, rows)


def onsets():
    def onset(case, parameter="Ra"):
        found = solve(case, onset=parameter).summary["stability"]
        return found["onset"][parameter], found["frequency"]

    cases = {
        f"no-slip square, {scheme}": (
            load_case("rayleigh-benard", {"scheme.name": scheme}),
            ref.ONSET_SQUARE,
        )
        for scheme in MIXED_SCHEMES
    }
    cases |= {
        "rigid plates": (ref.layer("pi/3.117", **ref.SLIP_SIDES), ref.ONSET_PLATES),
        "slip walls": (ref.layer("sqrt(2)", **ref.SLIP_ALL_ROUND), ref.ONSET_SLIP),
        "Brinkman layer, Da 0.01": ref.brinkman_layer(0.01),
    }
    rows = [compared(name, onset(case)[0], theirs, 1e-3) for name, (case, theirs) in cases.items()]
    fingers = onset(ref.double_diffusive_layer(-5000, -100, 7, 0.01, cells=8, **CUBIC), "Rs")[0]
    rows.append(
        compared(
            "salt fingers, Rs (Pr 7, tau 0.01, k = 2)",
            fingers,
            ref.finger_threshold(-5000, 0.01),
            5e-3,
        )
    )
    ours = onset(ref.double_diffusive_layer(8000, 1e4, 7, 0.01, cells=8, **CUBIC))
    theirs = ref.oscillatory_threshold(1e4, 7, 0.01)
    rows.append(compared("oscillatory onset, Ra (Rs 1e4, k = 2)", ours[0], theirs[0], 5e-4))
    rows.append(compared("its angular frequency", ours[1], theirs[1], 5e-4))
    return markdown(COMPARISON, rows)


def cube_onset():
    overrides = {
        "mesh": {"box": [[0, 1]] * 3, "cells": 6, "grading": 0.3},
        "flow.force": [0, "Ra*Pr*T", 0],
        "parameters.Ra": 3400,
        "stability.modes": 2,
    }
    found = solve(load_case("rayleigh-benard", overrides), onset="Ra").summary["stability"]
    return markdown(
        COMPARISON, [compared("no-slip cube, 6 cells", found["onset"]["Ra"], ref.ONSET_CUBE, 0.01)]
    )


def periodic_rolls():
    """Nothing but the mesh says where the pair of rolls lies."""
    rows = []
    for scheme in ("divergence-free", "augmented-mixed"):
        overrides = {
            "mesh": {"box": [[0, "2*pi/3.117"], [0, 1]], "cells": [24, 12], "periodic": ["x"]},
            "scheme.name": scheme,
            "parameters": {"Ra": 5000, "Pr": 0.71},
            "continuation": {"parameter": "Ra", "values": [1000, "Ra"], "switch": True},
        }
        found = solve(load_case("rayleigh-benard", overrides)).summary
        onset, flux = found["continuation"]["onset"], found["flux"]["T"]["ymax"]
        rows.append(compared(f"{scheme}: onset", onset, ref.ONSET_PLATES, 2e-3))
        rows.append(compared(f"{scheme}: Nu", flux * 3.117 / (2 * math.pi), ref.ROLLS[5000], 1e-2))
    return markdown(COMPARISON, rows)


SECTIONS = {
    section.__name__: section
    for section in (
        heated_cavity,
        steep_cavity,
        blankenbach_table,
        porous_cavity,
        onsets,
        cube_onset,
        periodic_rolls,
    )
}
