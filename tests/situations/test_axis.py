"""Layered water round an axis."""

import math

import pytest

from halocline import load_case
from support.air import box, in_time
from support.manufactured import solve


def test_hot_water_is_pushed_slowly_into_a_cold_tank():
    tank = {
        "parameters": {"nu": 5.5e-7, "kappa": 1.55e-7, "beta": 4.4e-4, "tilt": 0},
        "mesh": {"box": [[0, 0.1], [0, 0.2]], "cells": [4, 8], "axisymmetric": True},
        "boundary.ymax": {"velocity": [0, -2.5e-4], "T": {"value": 353}},
        "boundary.ymin.pressure": 0,
    }
    result = solve(box(tank | in_time(2, 60)))
    assert max(row["velocity.max"] for row in result.history) < 0.02
    # Conduction from the inlet adds a little to what the water brings.
    assert 1 < (result.summary["scalars"]["T"]["mean"] - 293) / (60 * 2.5e-4 * 60 / 0.2) < 1.2


def test_the_storage_tank_starts_to_charge():
    result = solve(load_case("storage-tank", {"mesh.cells": 4, "time.end": 60}))
    found, volume = result.summary, math.pi * (0.25**2 - 2 * 0.03 * 0.08**2)
    assert found["scalars"]["T"]["mean"] - 293.15 == pytest.approx(60 * 0.003 / volume, rel=0.03)
    assert max(row["velocity.max"] for row in result.history) < 0.3
    assert (
        293.15 - 1e-9
        <= found["scalars"]["T"]["min"]
        < found["scalars"]["T"]["max"]
        <= 353.15 + 1e-9
    )
