"""k-omega SST: its wall treatment, stratification, and another code's answer."""

import itertools

from benchmarks.openfoam_sst import FINEST, openfoam_sst
from verification.checks import COMPARISON, checked, compared, solve

from halocline import load_case
from support import turbulence
from support.pages import markdown
from support.turbulence import SST_BULK_SPEED, bulk_speed, cavity_figures, channel_nusselt


def _dittus_boelter(summary):
    """Nu for a fluid that its walls cool."""
    h, nu = (summary["parameters"][name] for name in ("h", "nu"))
    reynolds = summary["integrals"]["bulk_speed"] * 4 * h / nu
    return 0.023 * reynolds**0.8 * (nu * 1207 / 0.0255) ** 0.3


def channel_wall_cells():
    rows, speeds = [], []
    for reynolds, y_plus in [(395, 1), (1000, 1), *((4000, y) for y in (1, 5, 12, 30, 100, 300))]:
        found = solve(turbulence.channel(reynolds, y_plus)).summary
        speed, (nusselt, published) = bulk_speed(found), channel_nusselt(found)
        gaps = speed / SST_BULK_SPEED[reynolds] - 1, nusselt / _dittus_boelter(found) - 1
        speeds += [speed] * (reynolds == 4000)
        shown = f"{speed:.2f} ({gaps[0]:+.1%})"
        shown = checked(shown, abs(gaps[0]) <= 0.015) if y_plus == 1 else shown
        heat = [f"{nusselt:.1f}", checked(f"{gaps[1]:+.1%}", abs(gaps[1]) <= 0.1)]
        heat.append(f"{nusselt / published - 1:+.1%}")
        rows.append([reynolds, y_plus, shown, *heat, found["nonlinear_iterations"]])
    spread = max(speeds) / min(speeds) - 1
    header = ["Re_tau", "y+", "Bulk speed over u_tau", "Nu", "Against Dittus and Boelter"]
    table = markdown([*header, "Against Gnielinski", "Steps"], rows)
    within = checked(f"{spread:.1%}", spread < 0.05)
    return f"{table}\nAt Re_tau 4000 the bulk speeds lie within {within} of each other.\n"


def stratified_channel():
    rows, figures = [], []
    for richardson in (0, 20, 60, 120, 240):
        found = solve(turbulence.stratified_channel(richardson)).summary
        nusselt = found["flux"]["T"]["ymin"] / (3 * 0.0255 * 10 / 2)
        figures.append((nusselt, found["turbulence"]["eddy_viscosity"]["max"] / 1.5e-5))
        rows.append([richardson, f"{bulk_speed(found):.2f}", *(f"{v:.2f}" for v in figures[-1])])
    falls = all(b[i] < a[i] for a, b in itertools.pairwise(figures) for i in (0, 1))
    rows[-1][-1] = checked(rows[-1][-1], falls)
    return markdown(["Ri_tau", "Bulk speed over u_tau", "Nu", "Largest nu_t / nu"], rows)


def cavity_against_openfoam():
    ours, theirs = (
        cavity_figures(solve(load_case("turbulent-cavity")).summary),
        openfoam_sst(FINEST),
    )
    labels = {"nusselt": "Nu", "peak": "peak speed at mid-height, m/s"}
    return markdown(COMPARISON, [compared(labels[k], ours[k], theirs[k], 0.05) for k in labels])


SECTIONS = {
    section.__name__: section
    for section in (channel_wall_cells, stratified_channel, cavity_against_openfoam)
}
