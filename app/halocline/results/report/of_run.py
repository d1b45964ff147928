"""The report of one run. For one rank to call."""

from pathlib import Path
from typing import Any

from halocline.case.case import Case
from halocline.mesh.domain import Domain
from halocline.planning import describe
from halocline.results.report import tables
from halocline.results.report.page import Section, versions, write_page

MOST_ROWS = 12
_PLACES = "time", "adapt.level", "adapt.unknowns", "adapt.error"
_WORK = "nonlinear_iterations", "linear_iterations", "residual"


def _in_words(case: Case, domain: Domain) -> str:
    spec, mesh = case.written, case.spec.mesh
    shape = "round an axis" if mesh.axisymmetric else f"in {domain.dimension}D"
    words = "A time-dependent" if spec.time else "A steady"
    words += f", {'turbulent' if spec.turbulence else 'laminar'} flow"
    words += f" of {spec.fluid.material}" if spec.fluid and spec.fluid.material else ""
    words += f" {shape}, in {f'the geometry of {Path(mesh.file).name}' if mesh.file else 'a box'}."
    words += f" It carries {', '.join(spec.scalars)}." * bool(spec.scalars)
    solids = [f"{n} ({r.material})" if r.material else n for n, r in spec.region.items() if r.solid]
    words += f" The solids are {', '.join(solids)}." * bool(solids)
    return words + " The surfaces exchange radiation." * bool(spec.radiation)


def _problem(case: Case, domain: Domain, summary: dict[str, Any]) -> Section:
    parts, fluid = domain.parts, case.spec.fluid
    groups = {
        "Parameters": [f"{name} = {value:.10g}" for name, value in summary["parameters"].items()],
        "Boundaries": describe.describe_boundaries(case, parts),
        "Regions": describe.describe_regions(case, parts),
        "Tables": describe.describe_tables(case),
        # A fluid's coefficients are long fits.
        "Equations": (
            line
            for line in describe.describe_equations(case)
            if not (fluid and line.startswith("    "))
        ),
    }
    listing = []
    for heading, lines in groups.items():
        indented = [f"  {line}" for line in lines]
        listing += [heading] * bool(indented) + indented
    return Section("The problem", list(describe.describe_defaults(case, parts)), listing=listing)


def _convergence(case: Case, summary: dict[str, Any], rows: list[dict[str, Any]]) -> Section:
    path = None if case.spec.time else case.spec.continuation
    keys = [
        k
        for k in ("step", *([path.parameter] if path else []), *_PLACES, *_WORK)
        if rows and k in rows[-1]
    ]
    words = [
        f"The run took {summary['seconds']['total']:.3g} s and {summary['peak_memory_mb']:,.0f} MB"
        f", on {summary['ranks']} rank(s), with the {summary['solver']} solver."
    ]
    words += [f"These are the last {MOST_ROWS} of its {len(rows)} steps."] * (len(rows) > MOST_ROWS)
    table = [[tables.shown(row.get(key), 4) for key in keys] for row in rows[-MOST_ROWS:]]
    return Section("Convergence", words, [key.replace("_", " ") for key in keys], table)


def write_report(
    folder: Path,
    case: Case,
    domain: Domain,
    cells: int,
    summary: dict[str, Any],
    rows: list[dict[str, Any]],
    pictures: list[str],
    figure: dict[str, Any] | None,
) -> None:
    """Write `report.html`, with those of these pictures that the folder has, and any 3D figure."""

    def drawn(*starts: str) -> list[Path]:
        return [folder / n for n in pictures if n.startswith(starts) and (folder / n).is_file()]

    scheme = summary["scheme"]
    mesh = [
        f"The mesh has {cells:,} cells and {summary['unknowns']:,} unknowns. The flow is "
        f"{scheme['flow']} and the transport {scheme['transport']}, at degree {scheme['degree']}.",
        *filter(None, [case.mesh_note, case.scheme_note]),
        *(f"Note: {note}." for note in domain.parts.notes),
    ]
    convergence = _convergence(case, summary, rows)
    convergence.pictures = drawn("history", "bifurcation")
    turning = ["Drag to turn the view, and click on the legend to show or hide a part."]
    sections = [
        Section(
            "Fields", turning * bool(figure), pictures=drawn("fields", "plane-"), figure=figure
        ),
        tables.balance(summary),
        tables.results(summary),
        tables.stability(summary),
        _problem(case, domain, summary),
        Section("Mesh", mesh, pictures=drawn("adaptation")),
        convergence,
        versions(),
    ]
    title = case.spec.title or case.name
    write_page(folder / "report.html", title, _in_words(case, domain), summary, sections)
