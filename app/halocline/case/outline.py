"""What a class defines, read from its source.

A case loads without Firedrake, which the formulations and the steppers import.
"""

import ast
import importlib.util
import pkgutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any


@cache
def _statements(module: str) -> list[ast.stmt]:
    found = importlib.util.find_spec(module)
    assert found and found.origin, module
    return ast.parse(Path(found.origin).read_bytes()).body


@cache
def _members(module: str, name: str) -> dict[str, Any]:
    """Return True for each method and the value of each constant, its bases' included."""
    for node in _statements(module):
        if isinstance(node, ast.ImportFrom) and any(alias.name == name for alias in node.names):
            return _members(str(node.module), name) if "." in str(node.module) else {}
        if isinstance(node, ast.ClassDef) and node.name == name:
            found: dict[str, Any] = {}
            for base in reversed(node.bases):
                found |= _members(module, ast.unparse(base))
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    decorators = map(ast.unparse, member.decorator_list)
                    found[member.name] = "abstractmethod" not in decorators
                elif isinstance(member, ast.Assign) and isinstance(member.value, ast.Constant):
                    found |= dict.fromkeys(map(ast.unparse, member.targets), member.value.value)
            return found | {"__doc__": (ast.get_docstring(node) or "").partition("\n")[0]}
    return {}


@dataclass(frozen=True)
class Outline:
    """A class that is not imported yet."""

    path: str
    """As `module:name`."""

    def get(self, member: str) -> Any:
        """Return True for a method, a constant's value, or the first line of `__doc__`."""
        return _members(*self.path.split(":")).get(member)

    def load(self) -> Any:
        """Import the class, and return it."""
        return pkgutil.resolve_name(self.path)
