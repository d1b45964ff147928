"""Strong convection from cold, and a start-up by IMEX."""

from verification.checks import COMPARISON, checked, compared, solve

from halocline import load_case
from support import references as ref
from support.cavity import nusselt
from support.pages import markdown


def _figures(summary):
    return nusselt(summary), summary["velocity"]["rms"]


def start_up():
    found = _figures(solve(load_case("cavity-start-up")).summary)
    other = {"scheme": {"name": "divergence-free", "degree": 3}, "mesh.cells": 8, "time.step": 5e-5}
    second = _figures(solve(load_case("cavity-start-up", other)).summary)
    rows = [
        compared(f"{name}, {label}", ours, theirs, 5e-4)
        for label, figures in (("as shipped", found), ("`divergence-free`, k = 3, 8 cells", second))
        for name, ours, theirs in zip(("Nu", "rms speed"), figures, ref.START_UP, strict=True)
    ]
    return markdown(COMPARISON, rows)


def cube_from_cold():
    found = solve(load_case("heated-cube", {"parameters.Ra": 1e6}), is_resolved=False).summary
    kinds = ", ".join(doubt["kind"] for doubt in found["warnings"])
    error = f"{nusselt(found) / ref.CUBE_NUSSELT[1e6] - 1:+.1%}"
    row = [nusselt(found), error, found["solver"], checked(kinds, bool(kinds))]
    return markdown(["Nu", "Error", "Last solver", "Warning"], [row])


def cube_at_1e7():
    hot = {"parameters.Ra": 1e7, "mesh.grading": 0.85, "continuation.coarse_cells": 3}
    coarse, fine = (
        _figures(solve(load_case("heated-cube-fast", hot | {"mesh.cells": cells})).summary)
        for cells in (4, 5)
    )
    rows = [compared(*entry, 5e-3) for entry in zip(("Nu", "rms speed"), coarse, fine, strict=True)]
    return markdown(["Ra 1e7", "4 cells", "5 cells", "Difference", "Allowed"], rows)


SECTIONS = {section.__name__: section for section in (start_up, cube_from_cold, cube_at_1e7)}
