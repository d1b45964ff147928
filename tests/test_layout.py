import ast
import re

from halocline.reference import reference_page
from support.commands import ROOT


def test_imports_run_the_way_of_the_diagram():
    diagram = (ROOT / "docs" / "architecture.md").read_text().split("```")[1].splitlines()[1:]
    rows = (re.sub(r"\(.*?\)", "", line[:30]) for line in diagram)
    order = ["errors", *(name for row in rows for name in re.findall(r"\w+", row))]
    order[-1:-1] = ["api"]
    packages = [path for path in (ROOT / "app" / "halocline").iterdir() if path.name in order]
    assert len(packages) == len(order) - 2
    for package in packages:
        for path in package.rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text()))
            modules = (node.module for node in nodes if isinstance(node, ast.ImportFrom))
            used = {name.split(".")[1] for name in modules if name.startswith("halocline.")}
            assert used <= set(order[: order.index(package.name) + 1]), path


def test_no_variable_is_called_own():
    for path in (path for top in ("app", "solvers") for path in (ROOT / top).rglob("*.py")):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert "own" not in {getattr(node, "id", getattr(node, "arg", "")) for node in nodes}, path


def test_the_python_reference_is_up_to_date():
    assert (ROOT / "docs" / "python-reference.md").read_text() == reference_page()
