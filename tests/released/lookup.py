"""Finding a released name in today's code."""

import ast
import importlib
import inspect
import pkgutil
import re
import textwrap

from released.list_names import attributes_set_in


def _has_attribute(kind, name):
    if any(
        name in vars(base) or name in vars(base).get("__annotations__", ()) for base in kind.__mro__
    ):
        return True
    ours = (base for base in kind.__mro__ if base.__module__.startswith("halocline"))
    return any(
        name in attributes_set_in(ast.parse(textwrap.dedent(inspect.getsource(base))))
        for base in ours
    )


def _takes(function, keyword):
    if hasattr(function, "adapter") and keyword not in inspect.signature(function).parameters:
        function = pkgutil.resolve_name(f"halocline.{function.adapter}")
    function = function.__init__ if inspect.isclass(function) else function
    return keyword in (
        *inspect.signature(function).parameters,
        *getattr(function, "old_keywords", ()),
    )


def is_kept(module, entry):
    name, member, keyword = re.fullmatch(r"(\w+)(?:\.(\w+))?(?:\((\w+)\))?", entry).groups()
    try:
        found = getattr(importlib.import_module(module), name)
        if member and not keyword:
            return _has_attribute(found, member)
        return not keyword or _takes(getattr(found, member) if member else found, keyword)
    except (ImportError, AttributeError):
        return False
