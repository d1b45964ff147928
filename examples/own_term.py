"""A term of one's own: a plate that is heated throughout, and radiates to cold surroundings."""

import halocline

SIGMA = 5.670374e-8  # Stefan and Boltzmann's constant

case = halocline.build_case(
    {
        "parameters": {"heating": 1e6, "thickness": 1e-3},  # W/m^3 and m
        "mesh": {"box": [[0, 0.1], [0, 0.1]], "cells": 4},
        "flow": {"viscosity": 1},
        "scalars": {"T": {"diffusivity": 50, "source": "heating", "initial": 300}},
    }
)


def radiation(s):
    """Return the loss from both faces, per volume."""
    return -2 * SIGMA * s.scalars["T"] ** 4 / s.parameters["thickness"]


result = halocline.solve(case, terms={"T": radiation}, quiet=True)

temperature = result.summary["scalars"]["T"]["mean"]
print(f"The plate settles at {temperature:.2f} K.")
assert abs(temperature - (1e3 / (2 * SIGMA)) ** 0.25) < 1e-4
