"""Compiling a form straight to C text, where TSFC would build a loopy program.

Building, hashing and storing that program takes as long as all the rest of TSFC's work, and reading
it back slows every later start.
"""

import hashlib
import inspect
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from halocline.host.patching import Patches, replaced
from halocline.host.plain_c import Kernel, Writer
from halocline.host.vector_c import in_lanes

ACROSS_CELLS = "across_cells"
"""The form compiler's parameter that asks for a kernel `in_lanes` too."""
_WRITERS = "plain_c", "vector_c", "wrapper_c", "written_forms"


def version() -> str:
    """Return a key that changes with the files that write C."""
    texts = (Path(__file__).with_name(f"{name}.py").read_bytes() for name in _WRITERS)
    return hashlib.sha256(b"".join(texts)).hexdigest()


@dataclass(frozen=True)
class _Written:
    text: str
    lanes: str
    dtypes: tuple[Any, ...]


def _generate(across_cells: bool, *arguments: Any, **named: Any) -> Any:
    """Do what TSFC's `generate` does, but return C for a kernel that we can write."""
    import tsfc.loopy

    def write(lengths: Any, steps: Any, arrays: Any, *, name: str, **_: Any) -> _Written:
        count = len(arguments[1])
        kernel = Kernel(name, arrays[:count], arrays[count:], steps, lengths)
        dtypes = tuple(argument.dtype.numpy_dtype for argument in kernel.arguments)
        return _Written(Writer(kernel).function(), in_lanes(kernel) if across_cells else "", dtypes)

    try:
        with replaced(
            [(tsfc.loopy, "create_domains", dict), (tsfc.loopy.lp, "make_kernel", write)]
        ):
            return tsfc.loopy.generate(*arguments, **named)
    except LookupError:
        return tsfc.loopy.generate(*arguments, **named)


def patches() -> Patches:
    """Return what makes Firedrake's assemblers compile in this way, under cache keys of our own."""
    from firedrake import tsfc_interface
    from tsfc.kernel_interface import firedrake_loopy

    theirs, their_kernel, ours = (
        tsfc_interface.compile_form,
        tsfc_interface.as_pyop2_local_kernel,
        {"halocline": version()},
    )

    def local_kernel(code: Any, *others: Any, **named: Any) -> Any:
        if not isinstance(code, _Written):
            return their_kernel(code, *others, **named)
        kernel = their_kernel(code.text, *others, dtypes=code.dtypes, **named)
        kernel.in_lanes = code.lanes
        return kernel

    def compile_form(form: Any, name: str, parameters: Any = None, **named: Any) -> Any:
        if name != "form":
            return theirs(form, name, parameters=parameters, **named)
        generate = partial(_generate, bool(parameters and parameters.get(ACROSS_CELLS)))
        inner: Patches = [
            (firedrake_loopy, "generate_loopy", generate),
            (tsfc_interface, "as_pyop2_local_kernel", local_kernel),
            # One cache is enough.
            (tsfc_interface, "tsfc_compile_form", inspect.unwrap(tsfc_interface.tsfc_compile_form)),
        ]
        with replaced(inner):
            return theirs(form, name, parameters=(parameters or {}) | ours, **named)

    return [(tsfc_interface, "compile_form", compile_form)]
