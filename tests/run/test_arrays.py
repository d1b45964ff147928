"""Arrays in and out of a run."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import halocline as hc
from halocline.case.changes import changes
from halocline.expressions.curves import Curve, Grid
from halocline.expressions.intervals import bounds
from halocline.expressions.parsing import parse, with_tables
from halocline.expressions.pointwise import sample
from support.commands import environment
from support.inputs import kinds, plain

K = 2 * np.pi
DECAY = {
    "mesh.periodic": ["x"],
    "scalars.T": {"diffusivity": 0.1, "initial": "y^2 + cos(2*pi*x)"},
    "time": {"step": 0.01, "end": 0.04},
    "output.picture": False,
}


def decaying(overrides=None):
    return plain(DECAY | (overrides or {}), cells=12)


def test_a_finished_run_opens_as_arrays_with_no_firedrake():
    keys = {"output.fields": ["T", "velocity"], "output.profiles": True, "output.every": 2}
    hc.solve(decaying(keys | {"time.end": 0.02}), output="out")
    result = hc.solve(decaying(keys), output="out", resume=True)
    run = hc.open_run("out")
    assert run.summary == result.summary and len(run.history) == len(result.history)
    data = run.on_grid(x=16, y=9)
    assert set(data) == {"T", "velocity"} and data["velocity"].shape == (3, 9, 16, 2)
    assert data["time"].to_numpy() == pytest.approx([0, 0.02, 0.04]) and data["x"].max() < 1
    assert abs(data["T"][0] - data["y"] ** 2 - np.cos(K * data["x"])).max() < 0.01
    point = run.on_grid(x=0.3, y=[0.37, 7.0])["T"][-1, :, 0].to_numpy()
    assert point[0] == pytest.approx(result.sample([0.3, 0.37])["T"][0], abs=2e-3) and np.isnan(
        point[1]
    )
    profiles = run.profiles
    assert profiles["time"].to_numpy() == pytest.approx([0, 0.02, 0.04])
    assert abs(profiles["T"][0] - profiles["y"] ** 2).max() < 1e-3
    variance = profiles["T_variance"][-1].sel(y=0.5, method="nearest")
    assert variance == pytest.approx(np.exp(-2 * 0.1 * K**2 * 0.04) / 2, rel=0.01)
    script = "import sys, halocline; halocline.open_run('out').on_grid(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment())
    assert not {"firedrake", "petsc4py", "mpi4py"} & {*loaded.split()}


def test_output_keys_are_checked():
    with pytest.raises(hc.InputError, match=r"output.fields: .*Did you mean 'velocity'"):
        decaying({"output.fields": ["velocty"]})
    with pytest.raises(hc.InputError, match=r"output.profiles: needs mesh.periodic"):
        plain({"output.profiles": True})


def wave(x, y):
    return 3 * np.sin(K * x) + 0 * y


def as_array():
    x, y = np.arange(256) / 256, np.linspace(0, 1, 3)
    return xr.DataArray(wave(x, y[:, None]), {"y": y, "x": x})


WAYS = {
    "function": lambda simulation: simulation.set_fields(T=wave),
    "array": lambda simulation: simulation.set_fields(T=as_array()),
    "item": lambda simulation: simulation.fields.__setitem__("T", wave),
}


@pytest.mark.parametrize(("way", "steps"), [("function", 0), ("array", 0), ("item", 2)])
def test_a_time_run_goes_on_from_the_fields_that_it_is_given(way, steps):
    with hc.Simulation(decaying(), output="out") as simulation:
        for _ in range(steps):
            simulation.step()
        began = simulation.time
        WAYS[way](simulation)
        assert simulation.sample([[2.25, 0.5], [-0.25, 0.5]])["T"] == pytest.approx(
            [3, -3], rel=0.01
        )
        result = simulation.run()
    peak = 3 * np.exp(-0.1 * K**2 * (0.04 - began))
    assert result.sample([0.25, 0.5])["T"][0] == pytest.approx(peak, rel=0.01)
    assert "balance" not in kinds(result.summary)
    first = hc.open_run("out").on_grid(x=0.25, y=0.5)["T"][0].item()
    assert first == pytest.approx(0.25 if steps else 3, abs=0.03)


def test_writing_to_a_field_works_or_raises():
    with hc.Simulation(decaying()) as simulation:
        simulation.step()
        simulation.fields["T"].assign(7)
        simulation.step()
        assert simulation.measure()["scalars"]["T"]["mean"] == pytest.approx(7)
        simulation.fields["vorticity"].assign(1)
        with pytest.raises(hc.InputError, match=r"set_fields\(vorticity\): only these"):
            simulation.step()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"T": lambda x, y: np.nan * x}, "not a finite number"),
        ({"T": lambda x: x}, "positional argument"),
        ({"T": np.zeros((4, 4))}, "no coordinates"),
        ({"T": as_array().assign_coords(y=[0, 0.1, 0.2])}, "its y runs only from 0 to 0.2"),
        ({"velocity": lambda x, y: x}, "2 components"),
    ],
)
def test_fields_that_cannot_be_set(fields, message):
    with hc.Simulation(decaying()) as simulation:
        with pytest.raises(hc.InputError, match=message):
            simulation.set_fields(**fields)
        simulation.set_fields(velocity=lambda x, y: (y * (1 - y), 0))
        assert simulation.sample([0.5, 0.5])["velocity"][0] == pytest.approx([0.25, 0], abs=1e-6)


def save_bed(name="bed.nc", engine="h5netcdf", dimensions=("y", "x"), **more):
    y, x = np.linspace(1, 0, 4), np.linspace(0, 1, 7)
    field = xr.DataArray(1 + x + 4 * x * y[:, None], dict(zip(dimensions, (y, x), strict=True)))
    xr.Dataset({"depth": field, **more}).to_netcdf(name, engine=engine)
    return name


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_gridded_table_is_called_with_x_first_and_is_stored_with_the_case(engine):
    keys = {"tables.bed": save_bed(engine=engine), "scalars.T.source": "bed(x, y)"}
    case = plain(keys | {"boundary.xmin.T.value": 0, "output.integrals.a": "y*bed(x, 2*y - y)"})
    summary = hc.solve(case, output="out").summary
    assert summary["flux"]["T"]["xmin"] == pytest.approx(2.5)
    assert summary["integrals"]["a"] == pytest.approx(0.75 + 2 / 3)
    Path("bed.nc").unlink()
    assert not changes(hc.load_case("out"), case)


@pytest.mark.parametrize(
    ("file", "source", "message"),
    [
        ({"other": ("x", np.ones(7))}, "bed(x, y)", "`variable` must name one"),
        ({"dimensions": ("row", "column")}, "bed(x, y)", r'dimensions = \["row", "column"\]'),
        ({}, "bed(x)", "bed takes 2 argument"),
        ({}, "bed(x, T)", "takes position, time and parameters, but not T"),
    ],
)
def test_grids_that_are_refused(file, source, message):
    with pytest.raises(hc.InputError, match=message):
        plain({"tables.bed": save_bed(**file), "scalars.T.source": source})


@given(st.integers(0, 99), st.floats(-1, 2), st.floats(0, 1))
def test_a_grid_lies_within_its_bounds(seed, low, width):
    noise = np.random.default_rng(seed)
    axes = tuple(Curve("g", np.cumsum(noise.uniform(0.1, 0.5, 4)), np.arange(4.0)) for _ in "xy")
    text = with_tables("g(x, y)", {"g": Grid(axes, noise.normal(size=(4, 4)))})
    values = sample(text, low + width * noise.random((30, 2)), {})
    least, most = bounds(
        parse(text), {}, dict.fromkeys("xy", (np.array([low]), np.array([low + width])))
    )
    assert least - 1e-12 <= values.min() <= values.max() <= most + 1e-12
