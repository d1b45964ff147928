"""The case reference of the manual, from the schema: `python -m halocline.case.reference`."""

import ast
import inspect
import itertools
import json
import textwrap
import typing
from collections.abc import Iterator
from typing import Any

from halocline.case import features, rules, tables, toml_text
from halocline.case.boundary_schema import Boundary, BoundaryScalar
from halocline.case.registry import STEPPERS
from halocline.case.schema import Document
from halocline.expressions import parsing as expression
from halocline.files import text
from halocline.keys.entries import meanings
from halocline.keys.types import Table

_INTRODUCTION = f"""# Case reference

<!-- Made by `make docs` from the keys' own declarations. -->

A case is a TOML file, which states [the equations](equations.md) in any consistent units.
The tables give each key's unit. L is a length, V a volume, T a time and C the scalar's
own unit (B the other scalar's). E is that of the terms of the scalar's equation, such as W/m^3
or K/s. M is 1, or without inertia any factor of the momentum equation, such as the density.

With [`[fluid]`](heat.md) the units are SI's, and a number may name its own.

A boundary that is not listed is a no-slip, zero-flux wall.
Where fluid can leave, a scalar with no condition flows out with it. What enters, and a time run's
`initial`, may be left out only if 0 lies within the values that the case gives that scalar.
`--set KEY=VALUE` overrides a dotted key with a TOML value; a bare word is a string. Setting
`mesh.file` drops the keys of the box and `mesh.facets`, and setting `scheme.name` drops
`scheme.flow` and `scheme.transport`.

## Expressions

Wherever a number stands, an expression in quotes may. It never reaches Python or a shell.

| Part | Spelling |
| --- | --- |
| Operators | `+ - * /`, `^` or `**`, and `< > <= >=`, which give 1 or 0 |
| Names | the parameters, `pi`, `x y z t`, and in coefficients the scalars |
| The flow | in coefficients, sources and boundary data: `u_x u_y u_z speed strain_rate` |
| The mesh | `wall_distance`, `cell_size` |
| A gas | `thermodynamic_pressure`, `thermodynamic_pressure_rate` |
| Definitions | the names in `[definitions]` |
| Functions | {" ".join(f"`{name}`" for name in expression.ARITY)} |
| Choice | `if(x < 0.5, 1, 2)` |
| Tables | `profile(y)`, `tide(t)`, `density(T)`, for the names in `[tables]` |
| Noise | `noise(7)`: in [-1, 1], from the seed and the position of each vertex |
| Gradients | wherever the scalars may stand: `norm(grad(c))`, `dot(grad(a), grad(b))`, `dx(c)` |

## Spelling and limits

Files may be UTF-8, UTF-16 or (with a warning) Windows-1252, with any line ends.
Numbers may stand in quotes or be written `1d-3` or `.5`; pasted minus signs and quote marks are
read as plain ones. Letter case counts in keys and in your own names, but not in choices such as a
scheme or a preset. A decimal comma is refused, as are NaN, a cycle among parameters, and a
parameter named like a built-in; but a parameter or scalar called `noise` or `p`, or named like
the flow or the mesh above, keeps its own meaning.

| Limit | Value |
| --- | --- |
| Case, site or options file | {text.MAX_TEXT_BYTES:,} bytes |
| A table | {tables.MAX_TABLE_BYTES:,} bytes and {tables.MAX_ROWS:,} rows |
| A table that is called with a field | {features.MAX_ROWS_IN_A_LAW} rows |
| Nested TOML brackets | {toml_text.MAX_BRACKETS} |
| Length of an expression | {expression.MAX_LENGTH:,} characters |
| Nested brackets, signs and powers | {expression.MAX_NESTING} |
| Operations in a chain | {expression.MAX_DEPTH} |
| A written exponent | {expression.MAX_EXPONENT}; a power that overflows is refused |
| Time steps | {rules.MAX_TIME_STEPS:,} |
| Unknowns | what the indices can number, and an estimate of at most 1.5 times the memory |
"""


def _inner_table(annotation: Any) -> tuple[type[Table], str] | None:
    """Return the table that a key holds, and `.NAME` if it holds one per name."""
    for candidate in (annotation, *typing.get_args(annotation)):
        if inspect.isclass(candidate) and issubclass(candidate, Table):
            return candidate, ".NAME" if typing.get_origin(annotation) is dict else ""
    return None


def _docstring(table: type[Table], key: str) -> str:
    """Return the text below a key's declaration. pydantic would read it at every start."""
    owner = next(kind for kind in table.__mro__ if key in inspect.get_annotations(kind))
    declared: Any = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
    return next(
        str(ast.literal_eval(below.value))
        for line, below in itertools.pairwise(declared.body)
        if isinstance(line, ast.AnnAssign) and ast.unparse(line.target) == key
    )


def _section(table: type[Table], path: str) -> Iterator[str]:
    rows, inner = [], []
    for name, field in table.model_fields.items():
        if found := _inner_table(field.annotation):
            inner.append((found[0], f"{path}.{name}{found[1]}".lstrip(".")))
            continue
        default = (
            "" if field.default in (None, {}, "") else f"`{json.dumps(field.default, default=str)}`"
        )
        meaning = " ".join((field.description or _docstring(table, name)).split())
        default = "required" if field.is_required() else default
        unit = meanings(table)[name].unit.rstrip("+") if name in meanings(table) else ""
        rows.append(f"| `{name}` | {default} | {unit} | {meaning} |")
    yield f"\n## `[{path}]`\n" if path else "\n## Top level\n"
    yield inspect.cleandoc(table.__doc__ or "")
    if rows:
        yield from ("\n| Key | Default | Unit | Meaning |\n| --- | --- | --- | --- |", *rows)
    if table is Boundary:
        inner.append((BoundaryScalar, f"{path}.SCALAR"))
    for child, child_path in inner:
        yield from _section(child, child_path)


def reference_page() -> str:
    """Return the text of `docs/case-reference.md`."""
    steppers = (
        f"| `{name}` | {' '.join(stepper.get('__doc__') for stepper in reversed(candidates))} |"
        for name, candidates in STEPPERS.items()
    )
    heading = "\n## Steppers\n\n| `time.method` | Meaning |\n| --- | --- |"
    return _INTRODUCTION + "\n".join([*_section(Document, ""), heading, *steppers]) + "\n"


if __name__ == "__main__":
    print(reference_page(), end="")
