import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError, build_case, load_case
from halocline.case.changes import changes
from halocline.case.shipped import shipped_cases
from halocline.case.toml_text import parse_key, parse_setting, parse_toml
from halocline.results.upgrade import changes_since

CAVITY = shipped_cases()["heated-cavity"].read_text().replace("square cavity", "cavité")


def load_text(text, encoding="utf-8"):
    Path("my case.toml").write_bytes(text.encode(encoding))
    return load_case("my case.toml")


@pytest.mark.parametrize("name", shipped_cases())
def test_a_resolved_case_reads_back_the_same(name):
    case = load_case(name)
    assert load_text(case.to_toml()).to_dict() == case.to_dict()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends(encoding):
    assert load_text(CAVITY.replace("\n", "\r\n"), encoding).spec == load_text(CAVITY).spec


def test_a_code_page_is_a_guess_that_is_owned_up_to():
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert load_text(CAVITY, "cp1252").spec == load_text(CAVITY).spec


@pytest.mark.parametrize(
    ("encoding", "old", "new"),
    [("shift_jis", "cavité", "表示表"), ("cp1251", "[boundary.xmin]", "[boundary.стена]"),
     ("cp1251", "Pr = 0.71", 'Pr = "Пр"')],
)  # fmt: skip
def test_a_code_page_that_spoils_the_case_is_named_as_the_cause(encoding, old, new):
    with (
        pytest.warns(UnicodeWarning, match=r"^my case\.toml: is not UTF-8"),
        pytest.raises(InputError),
    ):
        load_text(CAVITY.replace(old, new).replace("é", "e"), encoding)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"augmented-mixed"', '"Augmented_Mixed"'),
        ('"augmented-mixed"', "\u201caugmented-mixed\u201d"),
        ("cells = 48", 'cells = "48"'),
        ("cells = 48", "cells = 48.0"),
        ("Ra = 1e5", "Ra = 1d5"),
        ("Ra = 1e5", "Ra = 1.E5"),
        ("Ra = 1e5", 'Ra = "1D+5"'),
        ("Pr = 0.71", "Pr\u00a0= .71"),
        ("-0.5", "\u22120.5"),
        ("-0.5", '"\u22120.5"'),
    ],
)
def test_ways_of_typing(old, new):
    assert old in CAVITY
    assert load_text(CAVITY.replace(old, new)).spec == load_text(CAVITY).spec


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Pr = 0.71", "Pr = 0,71", "line 6.*decimal comma"),
        ("Pr = 0.71", 'Pr = "0,71"', "parameters.Pr.*decimal comma"),
        ("Pr = 0.71", "Pr = nan", "parameters.Pr.*finite"),
        ("Pr = 0.71", 'Pr = "Q"\nQ = "2*Pr"', "cycle"),
        ("Pr = 0.71", "Pr = 0.71\npi = 3", "parameters.pi.*built-in"),
        ("Pr = 0.71", "Pr = -0.71", "flow.viscosity: must be positive"),
        ("Pr = 0.71", 'Pr = "sqrt(-1)"', "parameters.Pr: has no value"),
        ("viscosity", "viscocity", "flow: unknown key 'viscocity'. Did you mean 'viscosity'"),
        ('"Ra*Pr*T"', '"Ra*Pr*C"', "flow.force: unknown name 'C'"),
        ('"Ra*Pr*T"', '"Ra*Pr*z"', "flow.force: uses 'z', but the mesh is 2D"),
        ('"Ra*Pr*T"', '0, "Ra*Pr*T"', "flow.force: has 3 entries"),
        ('"Ra*Pr*T"', '"grad(T)"', "grad"),
        ("T = { value = 0.5 }", "T = 0.5", "boundary.xmin.T: should be"),
        ("T = { value = 0.5 }", "velocty = [0, 0]", "Did you mean 'velocity'"),
        ("value = 0.5", "value = 0.5, flux = 1", "exactly one"),
        ("value = 0.5", 'value = "T"', "a value that follows the fields"),
        ("value = 0.5", 'value = "exact"', r"needs an \[exact\]"),
        ("grading = 0.8", "grading = 1", "mesh.grading"),
        ("cells = 48", "cells = 4.5", "mesh.cells: should be a whole number"),
        ("cells = 48", "cells = true", "mesh.cells"),
        ("[[0, 1], [0, 1]]", '[[0, "Ra"], [0, 1]]', "the mesh depends on 'Ra'"),
        ("[[0, 1], [0, 1]]", "[" * 500, "nested"),
        ("title", "#" * 1_000_001 + "\ntitle", "larger than the limit"),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_named_with_its_file_and_key(old, new, message):
    assert old in CAVITY
    with pytest.raises(InputError, match=f"^my case.toml: .*{message}"):
        load_text(CAVITY.replace(old, new))


@pytest.mark.parametrize(
    ("overrides", "able"),
    [
        ({"flow.viscosity": "exp(-T)"}, "augmented-vorticity, semi-augmented"),
        ({"boundary.ymax.traction": [0, 0], "scheme.name": "banach"}, "augmented-vorticity"),
        (
            {"flow.viscosity": "1 + x", "flow.viscous_term": "gradient", "scheme.flow": "strain"},
            "augmented-primal, augmented-mixed, banach",
        ),
    ],
)
def test_a_scheme_that_would_change_the_physics_is_refused(overrides, able):
    with pytest.raises(InputError, match=f"Schemes that can: {able}"):
        load_case("heated-cavity", overrides)


def test_setting_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match="Did you mean 'Ra'"):
        load_case("heated-cavity", {"parameters.RA": 1e6})


def test_a_mesh_file_is_found_beside_its_case():
    Path("a folder").mkdir()
    tables = load_case("heated-cavity", {"mesh.file": "x"}).to_dict() | {"mesh": {"file": "m.msh"}}
    Path("a folder/c.toml").write_text(tomli_w.dumps(tables))
    assert load_case("a folder/c.toml").spec.mesh.file == str(Path("a folder/m.msh").absolute())


def test_only_changes_to_the_problem_count():
    old = load_case("double-diffusive-transient")
    harmless = {"time.end": 1, "solver.preset": "iterative", "output.every": 5, "title": "x"}
    assert changes(old, load_case("double-diffusive-transient", harmless)) == []
    other = load_case("double-diffusive-transient", {"parameters.nu": 1, "time.end": 0.1})
    assert [line.split()[0] for line in changes(old, other)] == ["parameters.nu", "time.end"]


def test_a_zero_flux_is_what_release_0_1_took_for_no_condition():
    new = load_case("channel-network")
    tables = new.to_dict()
    del tables["boundary"]["right"]["T"]
    assert len(changes(build_case(tables), new)) == 2
    del tables["mesh"]["scale"]
    assert changes_since(build_case(tables), new) == []


def test_the_case_layer_loads_no_solver():
    program = (
        "import sys; from halocline.cli.main import main; main(['list']); "
        "main(['job', 'heated-cavity']); "
        "sys.exit(any(name in sys.modules for name in ('firedrake', 'petsc4py', 'mpi4py')))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("setting", "value"),
    [("a=1e6", 1e6), ("a = banach", "banach"), ("a=[1, 2]", [1, 2]), ("a=2*Ra", "2*Ra"),
     ("a=True", True), ("a=1#2", "1#2"), ("a={value=1}", {"value": 1}), ("a=1d-3", 1e-3)],
)  # fmt: skip
def test_settings(setting, value):
    assert parse_setting(setting) == ("a", value)


_WORDS = st.text(st.characters(categories=("L", "N"), include_characters=" ._-"), min_size=1)
_VALUES = (
    st.booleans()
    | st.integers(-(2**62), 2**62)
    | st.floats(allow_nan=False, allow_subnormal=False)
    | st.text()
)


@given(st.lists(_WORDS, min_size=1, max_size=4), _VALUES)
def test_a_setting_gives_back_its_key_and_value(parts, value):
    key = ".".join(f'"{part}"' for part in parts)
    found_key, found = parse_setting(f"{key}={tomli_w.dumps({'v': value})[4:].strip()}")
    assert (parse_key(found_key), found) == (tuple(parts), value)


@given(st.text() | st.text("ab.=[]{}\"',# 1e-\n"))
def test_any_setting_or_text_is_read_or_refused(text):
    for attempt in (lambda: parse_setting(text), lambda: parse_toml(text, "file")):
        try:
            assert attempt() is not None
        except InputError as error:
            assert str(error).startswith(("--set", "file"))


_KEYS = st.sampled_from(
    [
        *("mesh", "mesh.box", "mesh.cells", "mesh.grading", "mesh.file", "flow.force", "flow.drag"),
        *("scalars", "scalars.T", "scalars.T.diffusivity", "exact", "time", "region.a"),
        *("boundary", "boundary.xmin", "boundary.xmin.T", "boundary.xmin.velocity"),
        *("continuation.values", "parameters", "parameters.Ra", "output.probes", "solver.options"),
    ]
)
_TREES = st.recursive(
    _VALUES | st.sampled_from(["x", "exact", "slip", "T"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["value", "T"]), inner)
    ),
    max_leaves=5,
)


@given(_KEYS, _TREES)
def test_any_value_under_any_key_is_taken_or_refused(key, value):
    try:
        assert build_case(parse_toml(CAVITY, ""), {key: value}).to_toml()
    except InputError as error:
        assert str(error).startswith("case: ")
