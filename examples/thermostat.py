"""A thermostat switches a radiator on and off, to hold the air of a small box near 21 C."""

import halocline

case = halocline.build_case(
    {
        "title": "A box of air with a radiator and a thermostat",
        "parameters": {"power": 40},  # watts per square metre of the radiator
        "mesh": {"box": [[0, 0.04], [0, 0.04]], "cells": 8},
        "scheme": {"name": "divergence-free"},
        "flow": {"viscosity": 1.5e-5, "force": [0, "9.81*(T - 20)/293"]},
        "scalars": {
            "T": {"diffusivity": 0.026, "advection": 1200, "capacity": 1200, "initial": 18}
        },
        "boundary": {"xmin": {"T": {"flux": "-power"}}, "xmax": {"T": {"value": 18}}},
        "time": {"step": 0.25, "end": 15},
    }
)

with halocline.Simulation(case, quiet=True) as simulation:
    while not simulation.done:
        simulation.step()
        temperature = simulation.measure()["scalars"]["T"]["mean"]
        if abs(temperature - 21) > 0.2:
            simulation.set_parameters(power=40 if temperature < 21 else 0)
    result = simulation.finish()

late = [row["scalars.T.mean"] for row in result.history if row["time"] > 7]
print(f"After 7 s the air stays between {min(late):.2f} and {max(late):.2f} C.")
assert 20.5 < min(late) < max(late) < 21.5
