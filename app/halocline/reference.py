"""The manual's Python reference, from the docstrings: `python -m halocline.reference`."""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

import halocline
from halocline.host import runtime

_HEAD = """# Python reference

<!-- Made by `make docs` from the docstrings. -->

[Python](python.md) shows these in use, and [Architecture](architecture.md) says how to add a
condition, a term, a formulation, a stepper or an output.
"""
_BASES = (
    "physics.conditions.scalar_primitives:FluxLaw",
    "formulations.flow.base:FlowFormulation",
    "formulations.transport.base:Transport",
    "methods.method:Method",
    "methods.steppers.base:Stepper",
    "methods.steppers.implicit:Implicit",
    "measure.quantity:Quantity",
    "diagnostics.base:Diagnostic",
    "physics.terms.base:Term",
    "solvers.plugin:Plugin",
)
_FOR_OUR_OWN_USE = ("of_request", "physics", "refuse_unknown_scalars")


def _as_markdown(docstring: str) -> str:
    """Turn a docstring's `Args:` and its other sections into lists."""
    text = re.sub(r"\n {8}", " ", docstring)
    text = re.sub(r"(?m)^(Args|Attributes|Returns|Raises):$", r"\1:\n", text)
    return re.sub(r"(?m)^ {4}([\w*]+): ", r"- `\1`: ", text).replace("Args:", "Arguments:")


def _signature(item: Any) -> str:
    if isinstance(item, property) or not callable(item):
        return ""
    if inspect.isclass(item) and issubclass(item, Exception):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r"PosixPath\((.*?)\)", r"\1", str(inspect.Signature(parameters)))


def _entry(name: str, item: Any, level: int) -> Iterator[str]:
    signature = _signature(item)
    yield f"{'#' * level} `{name}`"
    if signature:
        yield f"`{name.rpartition('.')[2]}{signature}`"
    yield _as_markdown(inspect.getdoc(item) or "")


def _section(item: Any, is_base: bool = False) -> Iterator[str]:
    yield from _entry(item.__name__, item, 3)
    if is_base:
        yield f"It is in `{item.__module__}`."
    abstract = getattr(item, "__abstractmethods__", ())
    for name, member in vars(item).items() if inspect.isclass(item) else ():
        is_listed = name in abstract if abstract else name[0] != "_"
        is_method = inspect.isfunction(member) or hasattr(member, "fget") or hasattr(member, "func")
        if is_listed and is_method and name not in _FOR_OUR_OWN_USE:
            yield from _entry(f"{item.__name__}.{name}", member, 4)


def reference_page() -> str:
    """Return the text of `docs/python-reference.md`."""
    runtime.start()
    public = sorted((getattr(halocline, name) for name in halocline.__all__), key=inspect.isclass)
    public.append(pkgutil.resolve_name("halocline.model.user_terms:TermArguments"))
    parts = ["## Running a case", *(part for item in public for part in _section(item))]
    parts.append("## Classes to subclass")
    for base in _BASES:
        parts += _section(pkgutil.resolve_name(f"halocline.{base}"), is_base=True)
    return _HEAD + "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference_page(), end="")
