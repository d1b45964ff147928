"""Turbulent cases, their figures, and what those are compared with."""

import math
from pathlib import Path

from halocline import load_case

CAVITY = {"width": 0.076, "height": 2.18, "difference": 19.6, "expansion": 0.00336}
CAVITY |= {"viscosity": 1.56e-5, "diffusivity": 2.187e-5}
SST_BULK_SPEED = {395: 17.26, 1000: 19.64, 4000: 23.13}
"""Over the friction speed, by Re_tau: the model's own, which we computed on a fine grid in 1D."""

_CHANNEL = """
h = 0.05; n = {cells}; ratio = {ratio};
Point(1) = {{0, 0, 0}}; Point(2) = {{0, h, 0}}; Point(3) = {{0, 2*h, 0}};
Line(1) = {{1, 2}}; Line(2) = {{3, 2}};
Transfinite Curve{{1, 2}} = n + 1 Using Progression ratio;
Extrude {{3*h, 0, 0}} {{ Curve{{1, 2}}; Layers{{3}}; }}
Physical Curve("ymin") = Curve In BoundingBox{{-1, -1e-6, -1, 1, 1e-6, 1}};
Physical Curve("ymax") = Curve In BoundingBox{{-1, 2*h - 1e-6, -1, 1, 2*h + 1e-6, 1}};
Physical Surface("air") = Surface{{:}};
"""


def channel(reynolds, y_plus, cells=20, **overrides):
    """The shipped channel, on cells that grow by one ratio from a first of this y+."""
    from scipy.optimize import brentq

    first = y_plus / reynolds
    cells = min(cells, math.floor(1 / first))
    ratio = brentq(lambda r: first * sum(r**i for i in range(cells)) - 1, 0.99, 3)
    path = Path(f"channel-{reynolds}-{y_plus}.geo").absolute()
    path.write_text(_CHANNEL.format(cells=cells, ratio=ratio))
    mesh = {"file": str(path), "periodic": ["x"]}
    return load_case("turbulent-channel", {"mesh": mesh, "parameters.Re_tau": reynolds} | overrides)


def bulk_speed(summary):
    """Over the friction speed."""
    return summary["integrals"]["bulk_speed"] / summary["parameters"]["u_tau"]


def channel_nusselt(summary):
    """On the hydraulic diameter, and that of Gnielinski (1976) for the run's friction factor."""
    found, h, nu = summary["integrals"], *(summary["parameters"][name] for name in ("h", "nu"))
    excess, flux = found["carried"] / found["bulk_speed"], summary["flux"]["T"]["ymin"] / (3 * h)
    reynolds, prandtl = found["bulk_speed"] * 4 * h / nu, nu * 1207 / 0.0255
    eighth = bulk_speed(summary) ** -2
    published = eighth * (reynolds - 1000) * prandtl
    published /= 1 + 12.7 * math.sqrt(eighth) * (prandtl ** (2 / 3) - 1)
    return flux * 4 * h / (0.0255 * excess), published


def cavity_figures(summary):
    """Nu across the gap, and the peak speed at mid-height."""
    conducted = CAVITY["diffusivity"] * CAVITY["difference"] / CAVITY["width"] * CAVITY["height"]
    peak = summary["lines"]["middle"]["velocity_y"]["max"]
    return {"nusselt": summary["flux"]["T"]["xmin"] / conducted, "peak": peak}


def room_speeds(summary):
    """The jet's and the return flow's, over the inlet's, at x = 3 m and at 6 m."""
    lines = summary["lines"]
    return [
        lines[at]["velocity_x"][end] / 0.455 for at in ("near", "far") for end in ("max", "min")
    ]


def stratified_channel(richardson, cells=48):
    """Warm above and cold below, at Re_tau 550; `richardson` is g beta dT h / u_tau^2."""
    overrides = {
        "parameters.Re_tau": 550,
        "parameters.Ri": richardson,
        "mesh.cells": [3, cells],
        "flow.force": ["u_tau^2/h", "Ri*u_tau^2/h*(T - 293)/10"],
        "scalars.T.source": 0,
        "boundary": {"ymin": {"T": {"value": 288}}, "ymax": {"T": {"value": 298}}},
    }
    return load_case("turbulent-channel", overrides)
