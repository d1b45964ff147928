import ast
import re
import subprocess
import sys
from itertools import chain

from halocline.case.registry import CONDITIONS, STEPPERS
from halocline.case.schemes import FLOW_FORMULATIONS, TRANSPORT_FORMULATIONS
from halocline.reference import reference_page
from support.commands import ROOT

SOURCE = ROOT / "app" / "halocline"


def nodes_in(*packages):
    for path in (path for package in packages for path in (SOURCE / package).rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())))


def imports_that_run(tree):
    """The plug-ins are handed objects of later layers, and name those as types."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imports_that_run(node)


def test_imports_run_the_way_of_the_diagram():
    diagram = (ROOT / "docs" / "architecture.md").read_text().split("```")[1].splitlines()[1:]
    rows = (re.sub(r"\(.*?\)", "", line[:30]) for line in diagram)
    order = ["errors", *(name for row in rows for name in re.findall(r"\w+", row))]
    order[-1:-1] = ["api"]
    packages = [path for path in SOURCE.iterdir() if path.name in order]
    assert len(packages) == len(order) - 2 == len(list(SOURCE.glob("*/__init__.py")))
    for package in packages:
        for path in package.rglob("*.py"):
            modules = imports_that_run(ast.parse(path.read_text()))
            used = {name.split(".")[1] for name in modules if name.startswith("halocline.")}
            assert used <= set(order[: order.index(package.name) + 1]), path


def test_no_kind_of_condition_and_no_stepper_is_told_by_its_name():
    names = {*STEPPERS, *(kind.name() for kind in CONDITIONS), "slip", "no-slip", "open"}
    classes = {kind.__module__ for kind in CONDITIONS}
    for path, node in nodes_in("formulations", "methods", "measure"):
        assert not (isinstance(node, ast.Attribute) and node.attr == "kind"), path
        assert not (isinstance(node, ast.ImportFrom) and node.module in classes), path
        if isinstance(node, ast.Compare):
            words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
            # The summary and a user's terms have a `flux` and a `velocity` too.
            is_of_summary = re.search(r"\b(path|numbers)\b", ast.unparse(node))
            assert is_of_summary or not words & names, (path, node.lineno)


def test_a_formulation_does_not_read_the_case():
    for path, node in nodes_in("formulations"):
        is_read = isinstance(node, ast.Attribute) and node.attr in ("case", "spec")
        is_imported = isinstance(node, ast.ImportFrom) and ".case" in node.module
        assert path.name == "problem.py" or not (is_read or is_imported), path


def test_what_is_read_from_a_source_is_what_its_class_has():
    declared = (*FLOW_FORMULATIONS.values(), *TRANSPORT_FORMULATIONS.values())
    outlines = [entry.implementation for entry in declared] + [*chain(*STEPPERS.values())]
    asked = {kind.primitive for kind in CONDITIONS} | {"is_linear", "primitive", "helmholtz"}
    asked |= {"continuity", "bed_friction", "hold_in_solids", "smoothed", "by_wall_law", "limit"}
    asked |= {"upwinding", "weak_value", "through_face", "hold_where_absent", "has_tensor_cells"}
    asked |= {"takes_axis", "takes_curved_cells", "takes_coarse_meshes"}
    asked |= {"has_symmetric_stress", "has_gradient_stress"}
    for name in asked:
        having = [outline for outline in outlines if outline.get(name)]
        assert having == [outline for outline in outlines if getattr(outline.load(), name, None)]
        assert having, name


def test_a_case_loads_without_the_native_stack():
    script = "import sys, halocline; halocline.load_case('heated-layer'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"ufl", "firedrake", "petsc4py", "mpi4py", "pandas"} & {*loaded}


def test_no_variable_is_called_own():
    for path in (path for top in ("app", "solvers") for path in (ROOT / top).rglob("*.py")):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert "own" not in {getattr(node, "id", getattr(node, "arg", "")) for node in nodes}, path


def test_the_python_reference_is_up_to_date():
    assert (ROOT / "docs" / "python-reference.md").read_text() == reference_page()
