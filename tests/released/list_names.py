"""Writes `names.json`: every public name of the released commits, read from their source.

Run `python tests/released/list_names.py` in a clone after adding a commit to `RELEASES`.
"""

import ast
import json
import subprocess
from pathlib import Path

RELEASES = ("569c6a0", "209c0d1")
PACKAGES = {"app/halocline": "halocline", "solvers": "halocline.solvers"}


def git(*words):
    return subprocess.run(["git", *words], capture_output=True, text=True, check=True).stdout


def assigned(node):
    targets = getattr(node, "targets", None) or [getattr(node, "target", None)]
    is_assignment = isinstance(node, ast.Assign | ast.AnnAssign)
    return [n for t in targets for n in getattr(t, "elts", [t])] if is_assignment else []


def attributes_set_in(node):
    targets = (target for inner in ast.walk(node) for target in assigned(inner))
    return [
        t.attr
        for t in targets
        if getattr(getattr(t, "value", None), "id", "") == "self" and isinstance(t, ast.Attribute)
    ]


def keywords(function):
    found = [argument.arg for argument in function.args.args + function.args.kwonlyargs]
    return [name for name in found if name not in ("self", "cls") and not name.startswith("_")]


def names_in(body, prefix=""):
    """Dotted names; a keyword follows its function's name in brackets."""
    for node in body:
        yield from (prefix + t.id for t in assigned(node) if isinstance(t, ast.Name))
        if isinstance(node, ast.FunctionDef):
            yield prefix + node.name
            owner = prefix[:-1] if node.name == "__init__" else prefix + node.name
            yield from (f"{owner}({keyword})" for keyword in keywords(node))
        if isinstance(node, ast.ClassDef):
            yield node.name
            yield from names_in(node.body, f"{node.name}.")
            yield from (f"{node.name}.{name}" for name in attributes_set_in(node))


def modules_of(commit):
    for folder, package in PACKAGES.items():
        for path in git("ls-tree", "-r", "--name-only", commit, folder).split():
            parts = Path(path).relative_to(folder).with_suffix("").parts
            if path.endswith(".py") and "released" not in parts and parts[-1] != "__main__":
                names = set(names_in(ast.parse(git("show", f"{commit}:{path}")).body))
                public = sorted(
                    name for name in names if not name.startswith("_") and "._" not in name
                )
                yield ".".join([package, *parts]).removesuffix(".__init__"), " ".join(public)


if __name__ == "__main__":
    listed = {commit: dict(modules_of(commit)) for commit in RELEASES}
    Path(__file__).with_name("names.json").write_text(json.dumps(listed, indent=1) + "\n")
