"""Reference values from outside the five papers, and cases for those with closed forms.

The literature values were read second-hand; the ones marked Taylor-Hood come from an independent
script. docs/verification.md names the sources.
"""

import math

import numpy as np

import halocline

CAVITY_NUSSELT = {1e3: 1.1178, 1e4: 2.2448, 1e5: 4.5216, 1e6: 8.8252, 1e7: 16.523, 1e8: 30.23}
CUBE_NUSSELT = {1e3: 1.0700, 1e4: 2.0542, 1e5: 4.3370, 1e6: 8.6407}
# Nu and rms speed. Those with no source above are ours, at degree 4 or 5 on finer meshes.
CUBE_AT_1E6 = CUBE_NUSSELT[1e6], 68.62
START_UP, CUBE_START_UP = (7.9539, 78.693), (7.856, 75.77)
START_UP_IN_CUBE = {"mesh.box": [[0, 1]] * 3, "flow.force": [0, 0, "Ra*Pr*T"], "scheme.degree": 3}
STOKES_CUBE_NUSSELT = {1e3: 1.0713, 1e4: 2.0776, 1e5: 4.509}  # Taylor-Hood
BLANKENBACH = {1e4: (4.884409, 42.864947), 1e5: (10.534095, 193.21454), 1e6: (21.972465, 833.98977)}
POROUS_CAVITY = {1e-2: (1.7088, 4.9407), 1e-3: (2.4240, 7.9447)}  # Taylor-Hood
DARCY_NUSSELT = {100: 3.11135, 1000: 13.641}
TALL_CAVITY_NUSSELT = 4.578
FRONT_SPEED = 0.574
ONSET_SQUARE = 2585.02  # Taylor-Hood
ONSET_PLATES = 1707.762
ONSET_SLIP = 27 * math.pi**4 / 4
ONSET_CUBE = 3389

SLIP_SIDES = {"boundary.xmin.velocity": "slip", "boundary.xmax.velocity": "slip"}
SLIP_ALL_ROUND = SLIP_SIDES | {"boundary.ymin.velocity": "slip", "boundary.ymax.velocity": "slip"}


def layer(width, **overrides):
    return halocline.load_case("rayleigh-benard", {"mesh.box": [[0, width], [0, 1]], **overrides})


def brinkman_layer(darcy, **overrides):
    """The case and its critical Rayleigh number."""
    flow = {"viscosity": darcy, "drag": 1, "inertia": False, "force": [0, "Ra*T"]}
    case = layer(1, **SLIP_ALL_ROUND, **{"flow": flow, "parameters.Ra": 60}, **overrides)
    return case, 4 * math.pi**2 * (1 + 2 * math.pi**2 * darcy)


def double_diffusive_layer(rayleigh, solutal, prandtl=1.0, tau=0.25, cells=10, **overrides):
    """Slip walls, width sqrt(2); hot and salty below. The force is Pr (Ra T - Rs C)."""
    tables = halocline.load_case("rayleigh-benard", SLIP_ALL_ROUND).to_dict()
    tables["parameters"] = {"Ra": rayleigh, "Rs": solutal, "Pr": prandtl, "tau": tau}
    tables["mesh"] = {"box": [[0, "sqrt(2)"], [0, 1]], "cells": cells}
    tables["flow"]["force"] = [0, "Pr*(Ra*T - Rs*C)"]
    tables["scalars"]["C"] = {"diffusivity": "tau", "initial": "0.5 - y"}
    tables["boundary"]["ymin"]["C"] = {"value": 0.5}
    tables["boundary"]["ymax"]["C"] = {"value": -0.5}
    return halocline.build_case(tables, overrides)


# For the roll sin(pi y) cos(pi x / sqrt 2), with K = 3 pi^2 / 2 and growth rate K q:
#     (q + Pr)(q + 1)(q + tau) = Pr (r (q + tau) - s (q + 1)),   r, s = Ra, Rs over ONSET_SLIP.
# Steady onset has q = 0. As q^3 + a q^2 + b q + c = 0, oscillatory onset has c = a b, q^2 = -b.


def finger_threshold(rayleigh, tau):
    """Rs at steady onset; both are negative when warm salty water lies on top."""
    return tau * (rayleigh - ONSET_SLIP)


def oscillatory_threshold(solutal, prandtl, tau):
    """Ra and the angular frequency."""
    s, a = solutal / ONSET_SLIP, 1 + prandtl + tau
    b0, c0 = prandtl + tau + prandtl * tau + prandtl * s, prandtl * (tau + s)
    r = (a * b0 - c0) / (prandtl * (a - tau))
    return r * ONSET_SLIP, 1.5 * math.pi**2 * math.sqrt(b0 - prandtl * r)


HENRY = {"quarter": 1.1796, "toe": 1.3759, "three_quarters": 1.5874}
HENRY_MEAN = 0.163374
ELDER = 3.15, 0.217
"""The source's flux and the mean, at Ra 60 and t = 0.1."""
PIN_FINS = 44.2 * 2.4e-5, 0.0578
"""The sink's flux and the rms speed, to 0.6%: between OpenFOAM's limit and our own."""
CYLINDER = 5.579535, 0.0106189, 0.117520
"""Drag and lift coefficients, and the pressure drop."""
RAYLEIGH_TAYLOR = 1.85e-4, 3.10e-3, 211
"""The first rms speed, the peak and its time."""
STAGNANT_LID = (3.41, 3.43), (249, 252)
"""The range of the codes' Nusselt numbers and rms speeds."""
ROLLS = {5000: 2.116, 1e4: 2.661}


def finger_growth(case, waves):
    """Of `salt-fingers`, for so many waves across its width and half a wave over its depth."""
    g, alpha, beta, H, dT, dS = map(case.parameters.get, ("g", "alpha", "beta", "H", "dT", "dS"))
    across = (2 * math.pi * waves / H) ** 2
    whole = across + (math.pi / H) ** 2
    heat, salt = (case.spec.scalars[name].diffusivity for name in "TS")
    # The vertical velocity, T and S.
    matrix = [
        [-case.spec.flow.viscosity * whole, g * alpha * across / whole, -g * beta * across / whole],
        [-dT / H, -heat * whole, 0],
        [-dS / H, 0, -salt * whole],
    ]
    return float(np.linalg.eigvals(matrix).real.max())


# Nu and the rms speed of the heated layer's start-up, by dimension: Dedalus on fine grids.
LAYER = {2: (6.7602, 283.99), 3: (3.5902, 51.118)}
BLANKENBACH_2A = 10.066, 480.43  # Nu and rms speed of Blankenbach et al. (1989), second-hand
BLANKENBACH_2A_CASE = {
    "mesh": {"box": [[0, 1], [0, 1]], "cells": 8, "grading": 0.7},
    "scheme": {"name": "spectral"},
    "flow": {"viscosity": "1000^(-T)", "inertia": False, "capacity": 0, "force": [0, "1e4*T"]},
    "scalars": {"T": {"diffusivity": 1, "initial": "1 - y + 0.1*cos(pi*x)*sin(pi*y)"}},
    "boundary": {side: {"velocity": "slip"} for side in ("xmin", "xmax")}
    | {f"y{end}": {"velocity": "slip", "T": {"value": T}} for end, T in (("min", 1), ("max", 0))},
    "time": {"step": 2e-3, "end": 2, "until_steady": 5e-3},
    "output": {"paraview": False, "picture": False},
}
LAYER_IN_2D = {
    "parameters.Ra": 1e6,
    "mesh": {"box": [[0, 2], [0, 1]], "cells": [8, 4], "periodic": ["x"]},
    "scheme.degree": 7,
    "flow.force": [0, "Ra*T"],
    "scalars.T.initial": "1 - y + 0.1*sin(pi*y)*(cos(pi*x) + 0.5*sin(2*pi*x))",
    "boundary": {"ymin": {"T": {"value": 1}}, "ymax": {"T": {"value": 0}}},
    "time.step": 1.25e-5,
    "time.end": 0.01,
}
STAGNATION_POINTS = (0.420, 0.775, 0.955, 1.117)  # Nek5000's examples, for Escudier's cylinder
ONSET_MARANGONI = 79.6067  # Pearson's closed form, at k = 1.9929
BOREHOLE_RISES = {1: 3.1091, 5: 1.4287, 10: 0.7439}  # the moving line source, by quadrature
LOW_MACH_CAVITY = {0: (8.85978, 0.856338), 1: (8.6866, 0.924487)}
"""Nu and the pressure, with constant properties and with Sutherland's (Le Quere et al., 2005)."""
COMPRESSIBLE_MANTLE = {0: (3.86189, 36.3110), 1: (3.82215, 35.9394)}
"""Nu and the rms speed of TALA and of ALA at Di 0.5, as ASPECT extrapolates them."""
