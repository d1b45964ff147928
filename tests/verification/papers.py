"""The five papers' tables and parameter studies."""

import math
from pathlib import Path

from verification.checks import COMPARISON, checked, compared, solve

from halocline import load_case
from support import papers
from support.commands import halocline, table
from support.manufactured import rates
from support.meshes import freefem_square
from support.pages import markdown
from support.references import STOKES_CUBE_NUSSELT


def run(name, overrides, **arguments):
    return solve(load_case(name, overrides), **arguments).summary


def side_by_side(
    name,
    columns,
    by_degree,
    allowed,
    mesh=lambda n: {"mesh.cells": n},
    digit=0.0,
    bounded=lambda cells: True,
):
    """`allowed(degree, column)` is the relative tolerance, or None where only rates agree.
    `digit` is half a unit of the last printed digit."""
    rows = []
    for degree, printed in by_degree.items():
        for cells, theirs in printed.items():
            result = solve(load_case(name, {"scheme.degree": degree, **mesh(cells)}))
            ours = papers.our_row(result.summary)
            if name == "variable-viscosity-square":
                ours["pressure"] = papers.broken_pressure_error(result)
            row = [degree, cells, f"{ours['unknowns']:,} / {theirs[0]:,}"]
            for column, value in zip(columns[1:], theirs[1:], strict=True):
                text, tolerance = f"{ours[column]:.4g} / {value:.4g}", allowed(degree, column)
                tolerance = tolerance if bounded(cells) else None
                gap = abs(ours[column] - value)
                row.append(
                    text if tolerance is None else checked(text, gap <= tolerance * value + digit)
                )
            rows.append(row)
    return markdown(["k", "Cells", *columns], rows)


def boussinesq_cube():
    by_degree, columns = {0: papers.BOUSSINESQ_CUBE}, papers.BOUSSINESQ_CUBE_COLUMNS
    return side_by_side("boussinesq-cube", columns, by_degree, lambda *_: 0.001, digit=5e-5)


def kovasznay():
    def allowed(degree, column):
        return {"velocity": 1e-3, "T_flux": 1e-3, "stress": 0.01 if degree else None}.get(column)

    return side_by_side(
        "kovasznay",
        papers.KOVASZNAY_COLUMNS,
        papers.KOVASZNAY,
        allowed,
        digit=5e-5,
        bounded=lambda cells: cells >= 32,
    )


def kovasznay_studies():
    def total(overrides):
        errors = run("kovasznay", overrides)["errors"]
        return math.hypot(*(errors[name] for name in ("stress", "velocity", "T_flux", "T")))

    kappa = load_case("kovasznay").spec.scheme.kappa
    heat = ("scalar_constitutive", "scalar_equilibrium", "scalar_boundary")
    printed = {
        "flow": (45.1889, 45.1939, 45.2195, 45.3705, 45.5515),
        "heat": (45.1225, 46.2923, 45.6740, 51.4876, 276.9853),
    }
    rows = []
    for part, names in (("flow", ("constitutive", "boundary")), ("heat", heat)):
        found = [
            total(
                {f"scheme.kappa.{name}": f"({getattr(kappa, name)})/10^{power}" for name in names}
            )
            for power in range(5)
        ]
        cells = [
            f"{ours:.4g} / {theirs:.4g}" for ours, theirs in zip(found, printed[part], strict=True)
        ]
        rows.append(
            [
                part,
                *(
                    checked(c, f < 1.1 * p)
                    for c, f, p in zip(cells, found, printed[part], strict=True)
                ),
            ]
        )
    text = markdown(["Kappas divided by", "1", "10", "100", "1000", "10000"], rows)
    rows = []
    for viscosity, theirs in ((1, 11), (0.1, 22)):
        overrides = {"parameters.mu": viscosity, "continuation": None}
        steps = [
            run("kovasznay", overrides | {"solver.nonlinear": m})["nonlinear_iterations"]
            for m in ("picard", "newton")
        ]
        rows.append([viscosity, f"Picard {steps[0]} / {theirs}; Newton {steps[1]}", ""])
    for viscosity in (0.01, 0.005):
        thin = {"parameters.mu": viscosity, "scheme.degree": 1}
        coarse, fine = (
            run("kovasznay", thin | {"mesh.cells": n})["errors"]["velocity"] for n in (16, 32)
        )
        shown = checked(f"{coarse:.3g} at 16 cells, {fine:.3g} at 32", fine < coarse / 3.5)
        rows.append([viscosity, "continuation, k = 1", shown])
    return text + "\n" + markdown(["Viscosity", "Iterations", "Velocity error"], rows)


def stokes_transport_square():
    def allowed(degree, column):
        return None if degree else {"T": 1e-3, "stress": 6e-3, "velocity": 0.1}[column]

    columns = papers.STOKES_TRANSPORT_COLUMNS
    return side_by_side(
        "stokes-transport-square",
        columns,
        papers.STOKES_TRANSPORT,
        allowed,
        bounded=lambda cells: cells < 131,
    )


def stokes_cube():
    printed = {1e3: (1.134, 0.129, 0.131), 1e4: (2.030, 0.195, 0.229)}
    rows = []
    for rayleigh, theirs in printed.items():
        found = [
            run(
                "stokes-cube",
                {"parameters.Ra": rayleigh, "mesh.cells": n, "output.planes": {}},
                is_resolved=n > 8,
            )
            for n in (8, 16)
        ]
        nusselts = [summary["flux"]["T"]["xmax"] for summary in found]
        gaps = [abs(value / STOKES_CUBE_NUSSELT[rayleigh] - 1) for value in nusselts]
        lines, unit = found[1]["lines"], math.sqrt(0.71 * rayleigh)
        u, v = lines["vertical"]["velocity_x"], lines["horizontal"]["velocity_y"]
        rows.append([
            f"{rayleigh:g}", nusselts[0], checked(f"{nusselts[1]:.5g}", gaps[1] < 0.6 * gaps[0]),
            STOKES_CUBE_NUSSELT[rayleigh], theirs[0],
            f"{u['max'] / unit:.3f} at y = {u['max_at'][1]:.3f} / {theirs[1]}",
            f"{v['max'] / unit:.3f} at x = {v['max_at'][0]:.3f} / {theirs[2]}",
        ])  # fmt: skip
    header = ["Ra", "Nu, 8 cells", "Nu, 16 cells", "Taylor-Hood", "Paper", "max u", "max v"]
    return markdown(header, rows)


def balances():
    rows = []
    for name in ("clarifier", "channel-network"):
        case = load_case(name)
        result = solve(case)
        summary, volume = result.summary, result.problem.domain.parts.volume
        for field, fluxes in {"volume": summary["volume_flux"], **summary["flux"]}.items():
            loss = 0.0
            if field in case.spec.scalars:
                loss = (
                    case.number(case.spec.scalars[field].reaction)
                    * summary["scalars"][field]["mean"]
                    * volume
                )
            misfit = abs(sum(fluxes.values()) + loss) / max(map(abs, fluxes.values()))
            shown = ", ".join(f"{key} {value:.4g}" for key, value in fluxes.items())
            rows.append([name, field, shown, checked(f"{misfit:.0e}", misfit < 1e-6)])
    return markdown(["Case", "Field", "Outward fluxes", "Relative imbalance"], rows)


def variable_viscosity_square():
    def mesh(edges):
        return {"mesh.file": str(freefem_square(edges))}

    columns, printed = papers.VARIABLE_VISCOSITY_COLUMNS, papers.VARIABLE_VISCOSITY
    return side_by_side(
        "variable-viscosity-square", columns, printed, lambda k, _: None if k else 2e-3, mesh
    )


def converged_rates(name, cells, reference, columns, least):
    halocline(
        "converge", name, "--cells", *cells, "--reference", reference, "--output=out", "--overwrite"
    )
    rows = table(Path("out", "convergence.csv"))
    shown = [
        [row["cells"], row["unknowns"], *(f"{float(row[c]):.3g}" for c in columns)] for row in rows
    ]
    last = [float(rows[-1][f"{column}_rate"]) for column in columns]
    shown.append(["rate", "", *(checked(f"{rate:.2f}", rate > least) for rate in last)])
    return markdown(["Cells", "unknowns", *columns], shown)


def sinusoidal_cavity():
    result = solve(load_case("sinusoidal-cavity", {"scheme.degree": 1, "mesh.cells": 32}))
    pressure, velocity = (result.fields[name].dat.data_ro for name in ("pressure", "velocity"))
    rows = [
        compared("greatest speed", result.summary["velocity"]["max"], 3.5715, 0.005),
        compared("greatest horizontal velocity", velocity[:, 0].max(), 2.5201, 0.005),
        compared("least pressure", pressure.min(), -195.7, 0.01),
        compared("greatest pressure", pressure.max(), 65.8, 0.01),
    ]
    columns = ("stress", "velocity", "pressure", "vorticity", "T")
    return (
        markdown(COMPARISON, rows)
        + "\n"
        + converged_rates("sinusoidal-cavity", (16, 32), 96, columns, 0.85)
    )


def double_diffusive_square():
    columns, printed = papers.DOUBLE_DIFFUSIVE_COLUMNS, papers.DOUBLE_DIFFUSIVE
    return side_by_side("double-diffusive-square", columns, printed, lambda *_: 0.005)


def double_diffusive_lshape():
    columns = papers.DOUBLE_DIFFUSIVE_COLUMNS
    text = side_by_side("double-diffusive-lshape", columns, papers.L_SHAPE, lambda *_: None)
    rows = []
    for degree, theirs in {
        0: (1, 0.97, 1, 1, 1),
        1: (1.81, 2 / 3, 5 / 3, 2, 1.89),
        2: (5 / 3, 2 / 3, 5 / 3, 3, 5 / 3),
    }.items():
        meshes = ({"scheme.degree": degree, "mesh.cells": n} for n in (10, 20))
        found = rates(*(papers.our_row(run("double-diffusive-lshape", mesh)) for mesh in meshes))
        pairs = zip(columns[1:], theirs, strict=True)
        rows.append(
            [
                degree,
                *(checked(f"{found[c]:.2f} / {r:.2f}", abs(found[c] - r) < 0.12) for c, r in pairs),
            ]
        )
    return text + "\n" + markdown(["Rates, k", *columns[1:]], rows)


def double_diffusive_transient():
    columns = ("strain", "stress", "velocity", "T", "C", "pressure")
    return converged_rates("double-diffusive-transient", (20, 40), 80, columns, 0.85)


def forchheimer_square():
    columns, rows = ("velocity", "velocity_gradient", "stress", "pressure", "T", "T_flux"), []
    printed = {
        0: (41124, 0.0760, 0.4593, 2.3581, 0.1521, 0.0069, 0.0796),
        1: (127924, 0.0025, 0.0135, 0.0766, 0.0039, 0.0001, 0.0024),
    }
    for degree, theirs in printed.items():
        coarse, fine = (
            papers.our_row(run("forchheimer-square", {"scheme.degree": degree, "mesh.cells": n}))
            for n in (17, 34)
        )
        found = rates(coarse, fine)
        cells = [
            checked(f"{fine[c]:.3g} / {value:.3g} (rate {found[c]:.2f})", found[c] > degree + 0.9)
            for c, value in zip(columns, theirs[1:], strict=True)
        ]
        rows.append([degree, f"{fine['unknowns']:,} / {theirs[0]:,}", *cells])
    steps = [
        run("forchheimer-square", {"parameters.F": 10**p, "mesh.cells": 34})["nonlinear_iterations"]
        for p in range(6)
    ]
    counts = [
        checked(f"{ours} / {theirs}", ours <= 10)
        for ours, theirs in zip(steps, (4, 5, 7, 8, 8, 9), strict=True)
    ]
    study = markdown(["F", "1", "10", "100", "1e3", "1e4", "1e5"], [["Newton steps", *counts]])
    return markdown(["k", "unknowns", *columns], rows) + "\n" + study


def forchheimer_cube():
    by_degree = {0: {n: papers.FORCHHEIMER_CUBE[n] for n in (8, 14)}}
    columns = papers.FORCHHEIMER_CUBE_COLUMNS
    return side_by_side(
        "forchheimer-cube",
        columns,
        by_degree,
        lambda _, c: 0.035 if c in "TC" else 0.004,
        digit=5e-5,
    )


SECTIONS = {
    section.__name__: section
    for section in (
        boussinesq_cube, kovasznay, kovasznay_studies, stokes_transport_square, stokes_cube,
        balances,
        variable_viscosity_square, sinusoidal_cavity, double_diffusive_square,
        double_diffusive_lshape, double_diffusive_transient, forchheimer_square, forchheimer_cube,
    )
}  # fmt: skip
