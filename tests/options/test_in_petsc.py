"""Options mean what they mean to PETSc, wherever they are given."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc

from halocline import ConvergenceError, InputError
from halocline.options.parsing import parse_options
from support.cavity import SMALL, cavity
from support.commands import halocline, settings, summary
from support.inputs import heated, kinds
from support.manufactured import solve

YAML = """
$$shared: &tight
  rtol: 1e-8
ksp:
  <<: *tight
  type: gmres
  monitor:
pc_fieldsplit_0_fields: [0, 1]
pc:
  composite:
    - jacobi:
        abs: yes
    - sor
"""


def small_cavity():
    return heated({"parameters.Pr": 0.71, "scheme": {"name": "augmented-mixed", "degree": 0}})


@pytest.mark.parametrize("option", ["-options_file", "-options_file_yaml"])
def test_yaml_is_read_as_petsc_reads_it(option):
    Path("my.yaml").write_text(YAML)
    theirs = PETSc.Options().create()
    theirs.insertString("-options_file_yaml my.yaml")
    expected = {
        name: value or "" for name, value in theirs.getAll().items() if "options" not in name
    }
    assert parse_options([option, "my.yaml"], "") == expected and len(expected) == 6


@given(st.text("ab:- \n[]{},&*<$!1"))
def test_any_yaml_is_read_or_refused(text):
    try:
        assert isinstance(parse_options(["-options_string_yaml", f" {text}"], "here"), dict)
    except InputError as error:
        assert str(error).startswith("here")


def test_flags_a_log_and_a_yaml_file_in_the_case():
    Path("folder").mkdir()
    Path("folder/my.yaml").write_text("snes:\n  converged_reason: true\n  view: false\n")
    options = {"ksp_monitor": True, "snes_monitor": True, "log_view": True}
    case = cavity(solver__options=options | {"options_file_yaml": "my.yaml"}).to_toml()
    Path("folder/case.toml").write_text(case.replace(f"{Path().absolute()}/", ""))
    shown = halocline("run", "folder/case.toml", "-snes_monitor", "false", "--output=out").stdout
    for text in ("KSP Residual norm", "Nonlinear solve converged", "Halocline solve"):
        assert text in shown
    assert "SNES Function norm" not in shown and "SNES Object" not in shown
    assert "options" not in kinds(summary("out"))


def test_the_command_line_turns_the_log_of_a_case_off():
    words = ["heated-cavity", *settings(SMALL | {"solver.options.log_view": True})]
    assert "Halocline solve" not in halocline("run", *words, "-log_view", "false").stdout


@pytest.mark.parametrize("options", [{"st_shift": 200}, {"st_shift": 0}, {"eps_target": 50}])
def test_no_transformation_changes_the_eigenvalues(options):
    found = solve(small_cavity(), stability=True, options=options).summary["stability"]
    assert found["stable"] and found["eigenvalues"][0] == pytest.approx([-9.0377, 0], abs=1e-4)


def test_the_verdict_holds_wherever_the_options_look():
    case = heated(
        {
            "boundary": {"ymin": {"T": {"value": 0.5}}, "ymax": {"T": {"value": -0.5}}},
            "parameters.Ra": 5e3,
            "mesh.cells": 8,
        }
    )
    found = solve(case, stability=True, options={"eps_target": -100, "eps_nev": 2}).summary
    assert found["stability"]["eigenvalues"][0][0] < -50 and not found["stability"]["stable"]
    assert "options" in kinds(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"st_type": "shift"}, "-st_type must be"),
        ({"st_type": "cayley"}, "-st_type must be"),
        ({"st_matmode": "copy"}, "-st_matmode must be"),
        ({"st_pc_type": "jacobi"}, "is no exact solver"),
        ({"st_ksp_type": "nonsense"}, "PETSc refused an option"),
        ({"eps_gen_hermitian": True}, "not Hermitian"),
        ({"snes_view": ":no/such/folder/a.txt"}, "cannot be written"),
        ({"eps_view": "::nonsense"}, "no format"),
        ({"snes_converged_reason": "please"}, "should be true, false"),
        ({"malloc_debug": True}, "only when PETSc starts"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_the_solve(options, message):
    with pytest.raises(InputError, match=message):
        solve(small_cavity(), stability=True, options=options, output="out")
    assert not Path("out").exists()


def test_a_rough_inner_solver_gives_no_eigenvalues_and_loses_no_state():
    options = {"st_ksp_type": "gmres", "st_pc_type": "jacobi", "st_ksp_rtol": 0.3}
    with pytest.raises(ConvergenceError, match="eigensolver did not converge"):
        solve(small_cavity(), stability=True, options=options, output="out")
    assert list(Path("out/checkpoint").glob("*.h5"))


def test_a_loose_tolerance_is_owned_up_to():
    warnings = solve(small_cavity(), options={"snes_rtol": 0.5}).summary["warnings"]
    assert "-snes_rtol or -snes_atol ended a solve" in warnings[0]["message"]
