"""The examples, as users run them."""

import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from support.cavity import TRANSIENT
from support.commands import MPIEXEC, ROOT, environment, summary
from support.commands import history as rows_in
from support.marks import long

EXAMPLES = ROOT / "examples"
FAILING_ALONE = """
import sys, halocline
case = halocline.load_case("heated-cavity", {"mesh.cells": 6, "time": {"step": 1e-4, "end": 1e-3}})
try:
    with halocline.Simulation(case, output="out", quiet=True) as simulation:
        comm = simulation.problem.comm
        halocline.run.ranks.WAIT_SECONDS = 3
        while not simulation.done:
            simulation.step()
            if comm.rank == 1 and len(simulation.history) == 3:
                raise ZeroDivisionError
            comm.barrier() if sys.argv[1] == "stuck" else simulation.measure()
except Exception as error:
    open(f"rank-{comm.rank}", "w").write(repr(error))
"""


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_a_script(path):
    assert runpy.run_path(path)["result"].summary["warnings"] == []


def test_the_notebook():
    notebook = nbformat.read(EXAMPLES / "sweep.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900).execute(env=environment())
    shown = [
        output["data"]
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if "data" in output
    ]
    assert any("image/png" in data for data in shown)
    assert any("data:image/png" in data.get("text/html", "") for data in shown)


@pytest.mark.parametrize("others", ["stepping", "stuck"])
def test_an_exception_on_one_rank_leaves_none_hanging(others):
    Path("script.py").write_text(FAILING_ALONE)
    words = [MPIEXEC, "-n", "2", sys.executable, "script.py", others]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, env=environment())
    if others == "stuck":
        assert done.returncode and "rank 1 failed alone" in done.stderr
        return
    assert (
        "on rank 1" in Path("rank-0").read_text() and "ZeroDivision" in Path("rank-1").read_text()
    )
    assert summary("out")["status"] == "stopped" and len(rows_in("out")) == 3
    assert list(Path("out/checkpoint").glob("*.h5"))


OWNING_THE_LOOP = """
import halocline
heated = {"parameters.power": 3, "scalars.T.source": "power", "time.end": 0.02}
case = halocline.load_case("heated-cavity", SETTINGS | heated)
finer = halocline.vary(case, {"mesh.cells": 8})

with halocline.Simulation(case, output="out") as simulation:
    while not simulation.done:
        simulation.step()
        print(simulation.time, simulation.measure()["flux"], simulation.fields["T"])
        simulation.set_parameters(power=0)
    result = simulation.finish()

called = halocline.solve(case, callback=lambda simulation: simulation.set_parameters(power=0))
halocline.solve(finer, start_from=result)
halocline.solve(case, terms={"T": lambda s: -s.scalars["T"] ** 3, "flow": lambda s: -s.velocity})
for first, second in zip(called.history, result.history, strict=True):
    assert abs(first["flux.T.xmax"] - second["flux.T.xmax"]) < 1e-9
"""


@pytest.mark.parametrize("ranks", [long(1), 2])
def test_a_script_that_owns_the_loop(ranks):
    Path("script.py").write_text(f"SETTINGS = {TRANSIENT}{OWNING_THE_LOOP}")
    words = [*[MPIEXEC, "-n", "2"] * (ranks > 1), sys.executable, "script.py"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, env=environment())
    assert done.returncode == 0, done.stderr
    assert [float(row["parameters.power"]) for row in rows_in("out")] == [3, 3, 0, 0, 0]
