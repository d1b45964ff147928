"""The shipped cases that only `divergence-free` can run, and its solver in 3D."""

import math

from verification.checks import COMPARISON, checked, compared, iteration_row, solve

from halocline import load_case
from support import references as ref
from support.cavity import nusselt, per_newton_step
from support.closed_forms import annulus_error, slip_annulus
from support.commands import halocline, summary
from support.manufactured import smooth
from support.pages import markdown

NAME = "divergence-free"


def bounded(label, value, bound):
    return [label, checked(f"{value:.1e}", value <= bound), f"{bound:g}"]


def salt_water():
    rest = solve(load_case("halocline-at-rest")).history
    rows = [
        bounded(
            "at rest for a minute: greatest speed, m/s", max(r["velocity.max"] for r in rest), 1e-5
        )
    ]
    salty = solve(load_case("lock-exchange", {"parameters.Sc": 700, "time.end": 8})).history
    beyond = max(max(-row["scalars.C.min"], row["scalars.C.max"] - 1) for row in salty)
    drift = max(abs(row["scalars.C.mean"] / salty[0]["scalars.C.mean"] - 1) for row in salty)
    rows.append(bounded("lock exchange at Sc 700, to t = 8: beyond its bounds", beyond, 1e-10))
    rows.append(bounded("the same: change in its salt", drift, 1e-10))
    return markdown(["Case", "Ours", "Allowed"], rows)


def tall_cavity():
    found = solve(load_case("tall-cavity", {"stability.modes": 2}), onset="Ra").summary
    mean = nusselt(found) * math.sqrt(3.4e5 * 0.71) / 8
    onset, frequency = found["stability"]["onset"]["Ra"], found["stability"]["frequency"]
    hopf = f"Ra {onset:.4g}, period {2 * math.pi / (frequency or math.nan):.3f}"
    table = markdown(COMPARISON, [compared("Nu, Ra 3.4e5", mean, ref.TALL_CAVITY_NUSSELT, 5e-4)])
    return f"{table}\nIts Hopf point: {checked(hopf, frequency > 0 and onset < 3.4e5)}.\n"


def annulus():
    cells = (4, 8, 16)
    errors = [annulus_error(solve(slip_annulus(n))) for n in cells]
    rate = math.log(errors[0] / errors[-1], cells[-1] / cells[0])
    row = [
        "velocity error in L2",
        *(f"{error:.2e}" for error in errors),
        checked(f"{rate:.2f}", rate > 2.5),
    ]
    return markdown(["Cells across the gap", *cells, "Rate"], [row])


def eight_ranks():
    rows = []
    for degree, meshes in {0: (5, 10), 1: (3, 6)}.items():
        counts = []
        for cells in meshes:
            with open("case.toml", "w") as file:
                file.write(smooth(NAME, 3, degree, cells).to_toml())
            words = ["--solver=iterative", "--output=out", "--overwrite", "-ksp_atol", "0"]
            halocline("run", "case.toml", *words, ranks=8)
            counts.append(per_newton_step(summary("out")))
        rows.append(iteration_row(NAME, degree, meshes, counts))
    return markdown(["3D, eight ranks", "k", "Cells", "Iterations", "Growth"], rows)


def two_million():
    with open("case.toml", "w") as file:
        file.write(smooth(NAME, 3, 1, 22).to_toml())
    quiet = ["--set=output.paraview=false", "--set=output.checkpoint=false"]
    halocline("run", "case.toml", "--output=out", *quiet, ranks=2, timeout=7200)
    found = summary("out")
    count, gigabytes = per_newton_step(found), found["peak_memory_mb"] / 1e3
    row = [
        found["unknowns"],
        checked(f"{count:.1f}", count <= 40),
        checked(f"{gigabytes:.1f}", gigabytes < 24),
    ]
    return markdown(["Unknowns, k = 1, two ranks", "Iterations", "GB"], [row])


SECTIONS = {
    section.__name__: section
    for section in (salt_water, tall_cavity, annulus, eight_ranks, two_million)
}
