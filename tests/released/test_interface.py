"""What release 0.1 offered. Lines are only ever added to these lists."""

import dataclasses
import inspect
import pkgutil
import shutil

import pytest

import halocline
from halocline.cli.parser import parse_arguments
from support.commands import ROOT, history, summary
from support.manufactured import solve
from support.restarts import assert_same_history

pytestmark = pytest.mark.filterwarnings("ignore:.* is now :DeprecationWarning")

NAMES = {
    "": "Case ConvergenceError HaloclineError InputError Result Stopped build_case load_case "
    "solve vary",
    ".algebra.unknown": "Unknown DivergenceOperator Subspace",
    ".case.expression": "parse",
    ".case.parameters": "evaluate resolve",
    ".case.schemes": "SCHEMES VISCOUS_TERMS TRANSPORTS KAPPAS",
    ".cli.main": "main",
    ".describe": "describe_equations describe_boundaries describe_regions describe_summary",
    ".drivers.request": "Request Result",
    ".drivers.restart": "Seed look_back",
    ".drivers.run": "run_case",
    ".drivers.solver_options": "SolverOptions",
    ".formulations.base": "Coupling Formulation Formulation.add_unknown term",
    ".formulations.flow": "BOUNDARY_WEIGHT Flow Flow.equations Flow.stiffnesses Flow.error_norms "
    "Flow.momentum_balance",
    ".formulations.flow_banach": "BanachFlow",
    ".formulations.flow_pseudostress": "PseudostressFlow",
    ".formulations.flow_strain": "StrainFlow",
    ".formulations.flow_vorticity": "VorticityFlow",
    ".formulations.problem": "FLOWS TRANSPORTS Problem",
    ".formulations.tensors": "skew trace_free",
    ".formulations.transport": "Transport MixedTransport Transport.balance",
    ".formulations.transport_banach": "BanachTransport",
    ".formulations.transport_flux": "FluxTransport",
    ".formulations.transport_multiplier": "MultiplierTransport",
    ".formulations.transport_primal": "ContinuousTransport PrimalTransport",
    ".machine": "available_memory",
    ".mesh.domain": "Domain",
    ".mesh.freefem": "parse_freefem",
    ".mesh.geo": "vetted_script",
    ".option_files": "as_text parse_options preset_options read_options",
    ".parallel": "on_root",
    ".results.checkpoint": "Checkpoint Progress mesh_digest",
    ".results.errors": "measure_errors",
    ".runtime": "start",
    ".sizing": "estimate_size Size",
    ".solvers.condensation": "Condensation",
    ".solvers.h1": "LinearElementCorrection",
    ".solvers.hdiv": "AuxiliarySpace",
    ".solvers.vertex": "VertexCorrection",
    ".stop": "StopRequest",
    ".storage": "flatten write_csv",
}
CASE = "a --set k=1 --solver direct"
RUN = f"{CASE} --output o --overwrite --quiet --resume --start-from s --wall-time 1 "
RUN += "--stop-file f --expect-ranks 1"
COMMANDS = [
    *(f"run {RUN}", f"warm {RUN}", f"stability {RUN} --onset Ra --modes 2", f"check {CASE}"),
    f"converge {CASE} --output o --overwrite --quiet --cells 1 2 --reference 4",
    f"job {CASE} --nodes 1 --tasks-per-node 1 --time 1 --output o --start-from s --site f "
    "--script f --submit --scaling weak --ranks 1",
    *("converge a --refine 0 1", "job a --sweep k=1,2", "gather d --keys k --scaling"),
    *("list", "new a --from b", "doctor", "templates"),
]


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    for name in NAMES[module].split():
        assert pkgutil.resolve_name(f"halocline{module}:{name}") is not None


def test_arguments_and_attributes():
    arguments = "case output solver options resume overwrite start_from stability onset "
    arguments += "wall_seconds quiet comm"
    assert set(arguments.split()) <= inspect.signature(halocline.solve).parameters.keys()
    attributes = [field.name for field in dataclasses.fields(halocline.Result)]
    assert attributes[:5] == ["summary", "fields", "unknowns", "history", "problem"]


@pytest.mark.parametrize("line", COMMANDS)
def test_flags(line):
    assert parse_arguments(line.split()).command == line.split()[0]


@pytest.mark.parametrize("name", ["time", "continuation", "arclength"])
def test_a_run_that_release_0_1_stopped_resumes_to_its_answer(name):
    stored = ROOT / "tests" / "data" / "stopped" / name
    shutil.copytree(stored, "out")
    assert summary("out")["status"] == "stopped" and len(history("out")) > 1
    solve(halocline.load_case("out/case.toml"), output="out", resume=True)
    shutil.copytree(stored / "whole", "whole")
    assert_same_history("out", "whole", rel=1e-7)
