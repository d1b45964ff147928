"""`converge`: the error and rate table, as text, CSV and a plot."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

from halocline.cli.common import case_from, start_solver
from halocline.errors import InputError
from halocline.files.storage import write_csv
from halocline.results.folder import Folder, free_folder, last_folder
from halocline.results.names import OF_CONVERGENCE
from halocline.run.request import Request

_ERRORS_PER_BLOCK = 4


def converge_command(arguments: argparse.Namespace) -> None:
    """Solve a case on several meshes, and write the table of errors and its plot."""
    key = "mesh.cells" if arguments.cells else "mesh.refine"
    levels = sorted(set(arguments.cells or arguments.refine))
    cases = [case_from(arguments, {key: level}) for level in levels]
    if cases[0].spec.adapt:
        raise cases[0].error("adapt", "converge compares meshes that it is given; remove [adapt]")
    if cases[0].spec.mesh.is_ours_to_choose:
        raise cases[0].error("mesh.cells", "is missing: converge compares meshes that it is given")
    finer = None
    if arguments.reference or not cases[0].spec.exact:
        level = arguments.reference or (2 * levels[-1] if arguments.cells else levels[-1] + 1)
        if level <= levels[-1]:
            raise InputError(f"--reference {level}: should be finer than {levels[-1]}")
        finer = case_from(arguments, {key: level})
    comm = start_solver(arguments, cases[0])
    from halocline.host.parallel import on_root
    from halocline.results.plots import plot_errors
    from halocline.studies.convergence import convergence_table

    case = cases[-1]
    default = partial(last_folder, case=case) if arguments.overwrite else free_folder
    folder = Folder(arguments.output or on_root(comm, default, f"{case.name}-convergence"))
    try:
        on_root(comm, folder.lock)
        on_root(comm, folder.refuse_to_destroy, arguments.overwrite, OF_CONVERGENCE)
        request = Request(quiet=arguments.quiet, owns_process=True)
        rows, names = convergence_table(cases, finer, request, comm)
        if comm.rank == 0:
            against = f"the solution with {key} = {level}" if finer else "the exact solution"
            print("\n".join([f"\nErrors against {against}", *format_table(rows, names, key[5:])]))
            print("\n".join(format_limits(rows, key[5:])))
        title, order = case.spec.title or case.name, case.spec.scheme.degree + 1
        on_root(comm, folder.begin, case, True, OF_CONVERGENCE)
        on_root(comm, write_csv, folder.path / "convergence.csv", rows)
        on_root(comm, plot_errors, folder.path / "convergence.png", rows, names, order, title)
    finally:
        folder.unlock()
    if comm.rank == 0:
        print(f"\nThe table and its plot are in {folder.path}")


def format_table(rows: list[dict[str, Any]], names: list[str], level: str) -> Iterator[str]:
    """Yield the lines of the table of errors and rates."""
    for first in range(0, len(names), _ERRORS_PER_BLOCK):
        widths = {name: max(len(name), 10) for name in names[first : first + _ERRORS_PER_BLOCK]}
        heads = "".join(f"  {name:>{width}}  rate" for name, width in widths.items())
        yield f"\n{level:>6} {'h':>8} {'unknowns':>10}{heads}"
        for row in rows:
            line = f"{row[level]:>6} {row['h']:8.4g} {row['unknowns']:>10}"
            for name, width in widths.items():
                rate = row[f"{name}_rate"]
                line += f"  {row[name]:{width}.4e} {'-' if rate is None else f'{rate:.2f}':>5}"
            yield line


def format_limits(rows: list[dict[str, Any]], level: str) -> Iterator[str]:
    """Yield the lines of the table of fluxes, their orders and their limits."""
    keys = [key.removesuffix("_limit") for key in rows[-1] if key.endswith("_limit")]
    keys = [key for key in keys if key in rows[-1] and any(row[key] for row in rows)]
    width = max(map(len, [level, *keys]))
    meshes = "".join(f" {row[level]:>13}" for row in rows)
    yield f"\n{level:<{width}}{meshes}  order  extrapolated" * bool(keys)
    for key in keys:
        order, limit = rows[-1][f"{key}_order"], rows[-1][f"{key}_limit"]
        values = "".join(f" {row[key]:13.7g}" for row in rows)
        shown = "-" if order is None else f"{order:.2f}", "-" if limit is None else f"{limit:.7g}"
        yield f"{key:<{width}}{values} {shown[0]:>6} {shown[1]:>13}"
    if any(rows[-1][f"{key}_limit"] is None for key in keys):
        yield "A limit needs three meshes, on which the values close in from one side."
