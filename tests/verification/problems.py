"""The standard problems that the shipped cases state. Each check gets the shipped run's result."""

import numpy as np
from verification.checks import compared, reported, solve

from halocline import vary
from support import references as ref
from support.cavity import nusselt
from support.closed_forms import front_speed
from support.features import stefan_front
from support.turbulence import (
    SST_BULK_SPEED,
    bulk_speed,
    cavity_figures,
    channel_nusselt,
    room_speeds,
)


def henry(case, result):
    found = result.summary
    rows = [compared(f"{n}, x", found["crossings"][n]["x"], x, 1e-3) for n, x in ref.HENRY.items()]
    return [*rows, compared("mean C", found["scalars"]["C"]["mean"], ref.HENRY_MEAN, 1e-3)]


def elder(case, result):
    found = -result.summary["flux"]["C"]["source"], result.summary["scalars"]["C"]["mean"]
    names = "flux from the source", "mean C"
    return [compared(*entry, 5e-3) for entry in zip(names, found, ref.ELDER, strict=True)]


def conjugate_cavity(case, result):
    finer = solve(vary(case, {"mesh.refine": 1})).summary
    still = solve(vary(case, {"parameters.Gr": 0})).summary
    ours, fine, conducted = (
        summary["flux"]["T"]["xmin"] for summary in (result.summary, finer, still)
    )
    return [
        compared(
            "Nu, against twice the cells (the published 3.42 is unconfirmed)", ours, fine, 3e-3
        ),
        compared("Nu with no flow, against 1 / (1 + 0.2 / K)", conducted, 1 / 1.04, 1e-8),
    ]


def cylinder(case, result):
    force, probes = result.summary["force"]["cylinder"], result.summary["probes"]
    found = 500 * force[0], 500 * force[1], probes["front"]["pressure"] - probes["back"]["pressure"]
    names, allowed = ("drag coefficient", "lift coefficient", "pressure drop"), (1e-3, 2e-2, 1e-3)
    return [compared(*entry) for entry in zip(names, found, ref.CYLINDER, allowed, strict=True)]


def rayleigh_taylor(case, result):
    peak = max(result.history, key=lambda row: row["velocity.rms"])
    found = result.history[0]["velocity.rms"], peak["velocity.rms"], peak["time"]
    names = "first rms speed", "its peak", "the peak's time"
    return [compared(*entry, 2e-2) for entry in zip(names, found, ref.RAYLEIGH_TAYLOR, strict=True)]


def _mantle(summary):
    return summary["flux"]["T"]["ymax"], summary["velocity"]["rms"]


def viscoplastic(case, result):
    finer = solve(vary(case, {"mesh.cells": 30})).summary
    lid = solve(vary(case, {"parameters.plastic": 0, "time.end": 1.5})).summary
    names, rows = ("Nu", "rms speed"), []
    for name, ours, fine in zip(names, _mantle(result.summary), _mantle(finer), strict=True):
        label = f"{name}, against 30 cells (the published value is unconfirmed)"
        rows.append(compared(label, ours, fine, 5e-3))
    for name, ours, (low, high) in zip(names, _mantle(lid), ref.STAGNANT_LID, strict=True):
        label = f"{name} with no yielding, against the codes' {low} to {high}"
        rows.append(compared(label, ours, (low + high) / 2, (high - low) / (high + low)))
    return rows


def salt_fingers(case, result):
    """The run's growth is that of one wave, picked out of the noise by its Fourier integrals."""
    waves = max(range(1, 10), key=lambda count: ref.finger_growth(case, count))
    theory, wave = ref.finger_growth(case, waves), f"u_y*sin(pi*y/H)*{{}}({2 * waves}*pi*x/H)"
    modes = {
        "output.integrals": {kind: wave.format(kind) for kind in ("sin", "cos")},
        "time.end": 90,
    }
    rows = [row for row in solve(vary(case, modes)).history if row["time"] >= 40]
    sizes = [np.hypot(row["integrals.sin"], row["integrals.cos"]) for row in rows]
    slope = np.polyfit([row["time"] for row in rows], np.log(sizes), 1)[0]
    still = vary(case, {"scalars.S.initial": "35 + dS*y/H", "stability.modes": 2})
    found = solve(still, stability=True).summary["stability"]["eigenvalues"][0][0]
    return [
        compared(
            f"growth rate of {waves} waves in the run, against linear theory", slope, theory, 2e-2
        ),
        compared("the leading eigenvalue, against the same", found, theory, 5e-3),
    ]


def melting(case, result):
    """Stefan's solid has no end and melts at one temperature, so it gets a longer bar."""
    bar = {"mesh.box": [[0, 4], [0, 1]], "mesh.cells": [160, 1], "mesh.grading": [0.7, 0]}
    still = solve(vary(case, bar | {"parameters.Ra": 0, "parameters.mush": 0.005})).summary
    front = stefan_front(case.parameters["Ste"], 0.1, still["time"])
    finer = solve(vary(case, {"mesh.cells": [42, 24], "time.step": 0.0125})).summary
    melted = result.summary["integrals"]["melted"], finer["integrals"]["melted"]
    return [
        compared(
            "front with no flow, mush = 0.005, against Stefan",
            still["crossings"]["top"]["x"],
            front,
            1e-2,
        ),
        compared("melted share with flow, against a finer mesh and step", *melted, 1e-2),
    ]


def heated_cavity(case, result):
    return [compared("Nu", nusselt(result.summary), ref.CAVITY_NUSSELT[1e5], 1e-3)]


def heated_cube_fast(case, result):
    return [compared("Nu", nusselt(result.summary), ref.CUBE_NUSSELT[1e6], 1e-3)]


def darcy_cavity(case, result):
    runs = {100: result, 1000: solve(vary(case, {"parameters.Ra": 1000}))}
    return [
        compared(f"Nu at Ra {ra}", nusselt(run.summary), ref.DARCY_NUSSELT[ra], 5e-4)
        for ra, run in runs.items()
    ]


def blankenbach(case, result):
    both = zip(("Nu", "rms speed"), _mantle(result.summary), ref.BLANKENBACH[1e4], strict=True)
    return [compared(*entry, 1e-3) for entry in both]


def lock_exchange(case, result):
    return [compared("front speed", front_speed(result.history), ref.FRONT_SPEED, 2e-2)]


def heated_block(case, result):
    found, finer = result.summary, solve(vary(case, {"mesh.refine": 1})).summary
    rises = (summary["scalars"]["T"]["max"] - 25 for summary in (found, finer))
    speeds = (summary["velocity"]["max"] for summary in (found, finer))
    return [
        compared("the block's warming, against twice the cells", *rises, 5e-3),
        compared("top speed, against twice the cells", *speeds, 1e-2),
        compared("heat that leaves, against the power", found["budget"]["T"]["crossed"], 2, 1e-7),
    ]


def open_plume(case, result):
    nusselt = -result.summary["flux"]["T"]["cylinder"] / np.pi
    label = "Nu, against our own run with a sponge (a published 4.83 is unconfirmed)"
    return [compared(label, nusselt, 4.776, 5e-3)]


def heated_layer(case, result):
    found = -result.summary["flux"]["T"]["zmin"] / 4, result.summary["velocity"]["rms"]
    labels = ("Nu, against Dedalus", "rms speed, against Dedalus")
    return [compared(*entry, 1e-3) for entry in zip(labels, found, ref.LAYER[3], strict=True)]


def turbulent_convection(case, result):
    means, rayleigh = result.summary["window"]["mean"], case.parameters["Ra"]
    fluxes = means["flux"]["T"]
    at_walls = (fluxes["ymax"] - fluxes["ymin"]) / (4 * case.parameters["kappa"])
    published = 0.138 * rayleigh**0.285
    return [
        compared("mean Nu at the walls, against the published fit", at_walls, published, 0.04),
        *(
            compared(f"{name}, against that", value, at_walls, 0.02)
            for name, value in means["integrals"].items()
        ),
    ]


def convection_cylinder(case, result):
    means = result.summary["window"]["mean"]
    fluxes = means["flux"]["T"]
    at_walls = (fluxes["roof"] - fluxes["floor"]) / (np.pi / 2 * case.parameters["kappa"])
    return [
        compared("mean Nu at the walls, against 8.3 to 9", at_walls, 8.65, 0.05),
        *(
            compared(f"{name}, against that", value, at_walls, 0.02)
            for name, value in means["integrals"].items()
        ),
    ]


def mantle_shell(case, result):
    area = 4 * np.pi * case.parameters["inner"] * case.parameters["outer"]
    finer = vary(case, {"mesh.cells": 3, "time.end": 0.2})
    finer, rows = solve(finer, is_resolved=False, start_from=result).summary, []
    for label, found, allowed in (("", result.summary, 0.03), (", on 3 cells", finer, 0.01)):
        rows.append(
            compared(f"Nu at the top{label}", found["flux"]["T"]["top"] / area, 3.17, allowed)
        )
        rows.append(compared(f"rms speed{label}", found["velocity"]["rms"], 25.85, allowed))
    return rows


def rotating_convection(case, result):
    k, taylor = case.parameters["k"], case.parameters["Ta"]
    at_rest = vary(case, {"scalars.T.initial": "0.5 - y", "parameters.Ra": 1500})
    onset = solve(at_rest, onset="Ra").summary["stability"]["onset"]["Ra"]
    exact = ((np.pi**2 + k**2) ** 3 + np.pi**2 * taylor) / k**2
    return [compared("onset, against the closed form", onset, exact, 1e-3)]


def vortex_breakdown(case, result):
    heights = [place["y"] for place in result.summary["crossings"].values()]
    pairs = enumerate(zip(heights, ref.STAGNATION_POINTS, strict=True), start=1)
    return [
        compared(f"stagnation point {n}", ours, theirs, 0.02 / theirs)
        for n, (ours, theirs) in pairs
    ]


def storage_tank(case, result):
    found, diffuser = result.summary, np.pi * 0.08**2 * 0.03
    height = 1 - (case.parameters["Q"] * found["time"] + diffuser) / (np.pi * 0.25**2)
    front = found["crossings"]["front"]["y"]
    return [compared("height of the front, against the volume balance", front, height, 0.01)]


def marangoni(case, result):
    finer = solve(vary(case, {"mesh.refine": 1})).summary
    surface = {"velocity": "slip", "shear": ["-Ma*Pr*dx(T)", 0], "T": {"flux": 1}}
    pearson = {
        "mesh": {"box": [[0, "pi/1.9929"], [0, 1]], "cells": 12},
        "parameters.Ma": 70,
        "boundary": {"ymax": surface, "ymin": {"T": {"value": 1}}},
        **{f"boundary.{side}.velocity": "slip" for side in ("xmin", "xmax")},
    }
    onset = solve(vary(case, pearson), onset="Ma").summary["stability"]["onset"]["Ma"]
    return [
        compared("Nu, against twice the cells", nusselt(result.summary), nusselt(finer), 5e-3),
        compared(
            "onset in a layer, against Pearson's closed form", onset, ref.ONSET_MARANGONI, 1e-3
        ),
    ]


def borehole(case, result):
    rises = (probe["T"] - 285 for probe in result.summary["probes"].values())
    return [
        compared(f"rise at {distance} m, against the moving line source", ours, theirs, 0.01)
        for ours, (distance, theirs) in zip(rises, ref.BOREHOLE_RISES.items(), strict=True)
    ]


def salt_dome(case, result):
    found, finer = result.summary, solve(vary(case, {"mesh.refine": 1}), start_from=result).summary
    taken_up, leaving = -found["flux"]["C"]["dome"], found["flux"]["C"]["ymax"]
    means = (summary["scalars"]["C"]["mean"] for summary in (found, finer))
    return [
        compared("brine that leaves, against that taken up", leaving, taken_up, 1e-6),
        compared("the same, against twice the cells", leaving, finer["flux"]["C"]["ymax"], 0.02),
        compared("mean C, against twice the cells", *means, 0.02),
    ]


def viscous_heating(case, result):
    found, finer = result.summary, solve(vary(case, {"mesh.refine": 1}), start_from=result).summary
    fluxes = (summary["flux"]["T"]["ymax"] for summary in (found, finer))
    return [
        compared("dissipation, against the work", *found["integrals"].values(), 5e-3),
        compared("Nu, against twice the cells", *fluxes, 2e-3),
    ]


def turbulent_channel(case, result):
    speed, (nusselt, published) = bulk_speed(result.summary), channel_nusselt(result.summary)
    return [
        compared(
            "bulk speed over u_tau, against the model's own", speed, SST_BULK_SPEED[395], 0.015
        ),
        reported("the same, against direct simulation", speed, 17.54),
        compared("Nu, against Gnielinski's correlation", nusselt, published, 0.1),
    ]


def turbulent_cavity(case, result):
    ours = cavity_figures(result.summary)
    finer = cavity_figures(solve(vary(case, {"mesh.cells": [30, 36]}), start_from=result).summary)
    sinking = result.summary["lines"]["middle"]["velocity_y"]["min"]
    return [
        compared("Nu, against a finer mesh", ours["nusselt"], finer["nusselt"], 0.01),
        compared("peak speed, against a finer mesh", ours["peak"], finer["peak"], 0.02),
        reported("rising peak at mid-height, m/s, against the measured one", ours["peak"], 0.140),
        reported("sinking peak, against the measured one", sinking, -0.135),
    ]


def ventilated_room(case, result):
    ours = room_speeds(result.summary)
    finer = room_speeds(solve(vary(case, {"mesh.cells": 6})).summary)
    places = [f"{flow} at x = {x} m" for x in (3, 6) for flow in ("jet", "return flow")]
    rows = zip(places, ours, finer, (0.78, -0.12, 0.64, -0.32), strict=True)
    return [
        row
        for place, speed, fine, measured in rows
        for row in (
            compared(f"{place}, against a finer mesh", speed, fine, 0.1),
            reported("the same, against the measured one", speed, measured),
        )
    ]


def office(case, result):
    """The extract carries off the half room's 75 W. Air at 18 degC holds 1220 J/m^3/K."""
    found = result.summary
    rise = found["surfaces"]["extract"]["T"]["bulk"] - case.parameters["supplied"]
    return [
        compared(
            "watts that the air carries off",
            -found["heat_balance"]["entering"]["extract"],
            75,
            0.02,
        ),
        compared("its rise in kelvin", rise, 75 / (1220 * 0.018), 0.02),
    ]


def double_glazing(case, result):
    return [compared("U, against EN 673's formulas", result.summary["integrals"]["U"], 2.73, 0.03)]


def radiating_cavity(case, result):
    rows, unit = [], 0.025 * 10
    for wall, name, sign, wanted in (
        ("xmin", "hot", -1, (8.336, 2.3548)),
        ("xmax", "cold", 1, (8.372, 2.3190)),
    ):
        whole, radiated = result.summary["flux"]["T"][wall], result.summary["radiation"][wall]
        parts = zip(("convection", "radiation"), (whole - radiated, radiated), wanted, strict=True)
        rows += [
            compared(f"{name} wall's Nu by {by}", sign * q / unit, nu, 5e-3) for by, q, nu in parts
        ]
    return rows


def low_mach_cavity(case, result):
    rows, plain = [], solve(vary(case, {"parameters.sutherland": 0}))
    for found, name, which in ((result, "Sutherland's law", 1), (plain, "constant properties", 0)):
        summary, (nusselt, pressure) = found.summary, ref.LOW_MACH_CAVITY[which]
        ours = summary["flux"]["T"]["xmax"] / summary["parameters"]["unit"]
        rows.append(compared(f"Nu, with {name}", ours, nusselt, 1e-3))
        rows.append(compared("the pressure", summary["thermodynamic_pressure"], pressure, 1e-3))
    return rows


def compressible_mantle(case, result):
    rows, truncated = [], solve(vary(case, {"parameters.ala": 0}))
    for found, name, which in ((result, "ALA", 1), (truncated, "TALA", 0)):
        summary, (nusselt, speed) = found.summary, ref.COMPRESSIBLE_MANTLE[which]
        rows.append(compared(f"Nu, {name}", summary["flux"]["T"]["ymax"], nusselt, 5e-3))
        rows.append(compared(f"rms speed, {name}", summary["velocity"]["rms"], speed, 5e-3))
    return rows


def pin_fins(case, result):
    found = result.summary["flux"]["T"]["casing"], result.summary["velocity"]["rms"]
    names = (f"{name}, against OpenFOAM's and our finest meshes" for name in ("flux", "rms speed"))
    return [
        compared(*entry) for entry in zip(names, found, ref.PIN_FINS, (0.01, 0.03), strict=True)
    ]


def _resistance_of_plates(power):
    """Bar-Cohen and Rohsenow (1984), on the fins and the base between them."""
    gap, tall, area, rise = 0.008, 0.05, 0.05 * (10 * 0.03 + 0.042), 30.0
    for _ in range(30):
        elenbaas = 9.81 / 298 * rise * gap**4 / (1.8e-5 * 0.028 / 1100 * tall)
        rise = power / (area * 0.028 / gap * (576 / elenbaas**2 + 2.873 / elenbaas**0.5) ** -0.5)
    return rise / power


def heat_sink(case, result):
    finer = solve(vary(case, {"mesh.cells": 20}), is_resolved=False).summary
    ours, fine = (summary["integrals"]["resistance"] for summary in (result.summary, finer))
    return [
        compared("K/W, against Bar-Cohen and Rohsenow's law", ours, _resistance_of_plates(5), 0.15),
        compared(f"the same, against {finer['unknowns']:,} unknowns", ours, fine, 0.02),
        compared(
            "watts that leave", -result.summary["heat_balance"]["entering"]["open"], 2.5, 1e-6
        ),
    ]


CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (
        *(heated_cavity, heated_cube_fast, conjugate_cavity, heated_block),
        *(open_plume, cylinder, melting, pin_fins, heat_sink),
        *(darcy_cavity, henry, elder, lock_exchange, salt_fingers),
        *(blankenbach, rayleigh_taylor, viscoplastic, viscous_heating),
        *(heated_layer, turbulent_convection, rotating_convection, vortex_breakdown),
        *(convection_cylinder, mantle_shell),
        *(storage_tank, marangoni, borehole, salt_dome),
        *(turbulent_channel, turbulent_cavity, ventilated_room, office),
        *(double_glazing, radiating_cavity, low_mach_cavity, compressible_mantle),
    )
}
