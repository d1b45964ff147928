import re
import subprocess
import sys
from pathlib import Path

import pytest

from halocline import load_case
from halocline.case.shipped import shipped_cases
from halocline.cli.main import main
from support.cavity import SMALL
from support.commands import MPIEXEC, environment, halocline, settings, summary, table

CAVITY = ["heated-cavity", *settings(SMALL)]


def test_a_run_fills_its_folder_and_the_next_takes_another():
    Path("mine.opts").write_text("-ksp_rtol 1e-6\n-ksp_max_it 300")
    done = halocline(
        "run", *CAVITY, "--solver", "Iterative", "--set=solver.options.ksp_max_it=200",
        "--set=solver.options.ksp_gmres_restart=77", "-ksp_rtol", "1e-5", "-ksp_veiw", "-ksp_view",
        "-log_view", "-fieldsplit_flow_sub_1_fieldsplit_stress_nodal_pc_type", "icc",
        PETSC_OPTIONS="-options_file mine.opts",
    )  # fmt: skip
    folder = Path("results/heated-cavity")
    expected = (
        "summary.json case.toml solver.opts history.csv fields.pvd fields.png checkpoint run.log"
    )
    assert all((folder / name).exists() for name in expected.split())
    used = (folder / "solver.opts").read_text().splitlines()
    assert {"-ksp_rtol 1e-5", "-ksp_max_it 300", "-ksp_gmres_restart 77", "-ksp_type fgmres"} < set(
        used
    )
    assert re.findall(r"option (\S+) was not used", done.stderr) == ["-ksp_veiw"]
    for shown in (
        "type: gamg",
        "type: icc",
        "Schur",
        "stress_potential_",
        "vertex_",
        "Halocline solve",
    ):
        assert shown in done.stdout
    assert len(table(folder / "line-vertical.csv")) == 201
    assert summary(folder)["lines"]["vertical"]["velocity_x"]["max_at"][1] > 0.7
    halocline("run", *CAVITY, "--quiet")
    assert summary("results/heated-cavity-2")["solver"] == "direct"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--set=flow.viscocity=1"], 2, "Did you mean 'viscosity'"),
        (["--set=boundary.left.T.value=1"], 2, "Valid names: xmin"),
        (["--set=boundary.xmin.velocity=[1, 0]"], 2, "net inflow"),
        (["--set=mesh.file=gone.msh"], 2, "no such file"),
        (["-ksp_type", "cgg"], 2, "PETSc refused an option"),
        (["-snes_max_it", "1"], 3, "Try"),
    ],
)
def test_one_message_on_any_number_of_ranks(words, status, message, ranks):
    small = ["heated-cavity"] if "mesh.file" in words[0] else CAVITY
    done = halocline("run", *small, *words, ranks=ranks, status=status)
    assert done.stderr.count("halocline: error") == done.stderr.count(message) == 1


def test_a_failure_on_one_rank_ends_them_all():
    program = (
        "import sys; from halocline.host import runtime; runtime.start(owns_process=True)\n"
        "from mpi4py import MPI; from halocline.run.state import RunState\n"
        "if MPI.COMM_WORLD.rank: RunState.record = lambda *_: open('.')\n"
        "from halocline.cli.main import main; sys.exit(main())"
    )
    words = [MPIEXEC, "-n", "2", sys.executable, "-c", program, "run", *CAVITY]
    done = subprocess.run(words, capture_output=True, text=True, env=environment(), timeout=300)
    assert done.returncode == 1
    assert "error on rank 1" in done.stderr and "Is a directory" in done.stderr


def test_tasks_that_each_think_they_are_alone_are_refused():
    done = halocline("run", *CAVITY, "--expect-ranks=2", status=2)
    assert "MPI sees rank 0 of 1" in done.stderr and not Path("results").exists()


def test_check_lists_boundaries_regions_and_size():
    shown = halocline("check", "channel-network", "--set=mesh.cells=8").stdout
    assert "left (3): size 2; velocity [0.2, 0]" in shown
    assert re.search(r"channel: size 0\.7\d+; flow.drag = 1", shown)
    assert (
        "9,245,604 unknowns" in halocline("check", "boussinesq-cube", "--set=mesh.cells=56").stdout
    )


@pytest.mark.long
def test_converge_against_a_finer_solution():
    shown = halocline("converge", *CAVITY, "--cells", "4", "8", "--reference", "24", "--output=out")
    assert "mesh.cells = 24" in shown.stdout and Path("out/convergence.png").exists()
    last = table("out/convergence.csv")[-1]
    for name in ("stress", "velocity", "T", "T_flux"):
        assert float(last[f"{name}_rate"]) == pytest.approx(2, abs=0.5)


def test_list_and_new(capsys):
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(
        shipped_cases()
    )
    assert main(["new", "my tank", "--from", "clarifier"]) == 0
    assert load_case("my tank.toml").spec.mesh.file == str(Path("my tank.geo").absolute())
    assert main(["new", "my tank"]) == 2
    assert "exists already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [(["rnu"], "Did you mean 'run'"), (["run", "heated-cavty"], "Did you mean 'heated-cavity'"),
     (["run", "heated-cavity", "--ouput", "a"], "Did you mean '--output'"),
     (["run", "heated-cavity", "--solver", "fast"], "auto, direct, iterative")],
)  # fmt: skip
def test_mistyped_commands(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err


def test_doctor():
    assert halocline("doctor", PETSC_DIR="/usr", PETSC_ARCH="other").stdout.count("ok  ") == 11
