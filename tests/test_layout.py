import ast
import re

from support.commands import ROOT


def test_imports_run_the_way_of_the_diagram():
    diagram = (ROOT / "docs" / "architecture.md").read_text().split("```")[1].splitlines()[1:]
    rows = (re.sub(r"\(.*?\)", "", line[:30]) for line in diagram)
    order = ["errors", "released", *(name for row in rows for name in re.findall(r"\w+", row))]
    order.insert(-1, "api")
    packages = [path for path in (ROOT / "app" / "halocline").iterdir() if path.name in order]
    assert len(packages) == len(order) - 2
    for package in packages:
        for path in package.rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text()))
            modules = (node.module for node in nodes if isinstance(node, ast.ImportFrom))
            used = {name.split(".")[1] for name in modules if name.startswith("halocline.")}
            assert used <= set(order[: order.index(package.name) + 1]), path
