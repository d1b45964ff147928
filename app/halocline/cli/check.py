"""`check`: everything that can be known before a job is queued."""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from halocline.case.case import Case
from halocline.case.load import at_last_continuation_value
from halocline.case.registry import DIAGNOSTICS
from halocline.cli.common import case_from, start_solver
from halocline.host.machine import available_memory
from halocline.mesh.info import MeshInfo
from halocline.mesh.simplicial import SimplicialMesh
from halocline.planning.describe import (
    describe_boundaries,
    describe_defaults,
    describe_equations,
    describe_regions,
    describe_tables,
)
from halocline.planning.describe_fluid import describe_fluid
from halocline.planning.sizing import estimate_size, refuse_if_too_large


def check_command(arguments: argparse.Namespace) -> None:
    """Validate a case on its mesh, and print its report."""
    case = case_from(arguments)
    comm = start_solver(arguments, case)
    from halocline.planning.default_mesh import with_numerics
    from halocline.planning.plan import Plan
    from halocline.studies.dry_run import check_data

    case = with_numerics(case, comm)
    plan = Plan.of(at_last_continuation_value(case), comm)
    refuse_if_too_large(case, plan.size, nodes=None)
    check_data(plan)
    if comm.rank == 0:
        print("\n".join(report(case, plan.info)))
        if plan.source and not (plan.source.is_tensor and plan.source.dimension == 3):
            _draw(case, plan.source, arguments.output or Path("results", f"{case.name}-check"))


def _draw(case: Case, mesh: SimplicialMesh, folder: Path) -> None:
    from halocline.results.geometry import draw_geometry, is_ours
    from halocline.results.section import upright_axis

    path = folder / "geometry.png"
    try:
        if path.exists() and not is_ours(path):
            raise FileExistsError(0, "another file has that name; choose another --output")
        folder.mkdir(parents=True, exist_ok=True)
        draw_geometry(path, mesh, upright_axis(case, mesh.dimension), case.spec.title or case.name)
    except OSError as error:
        print(f"warning: {path} is not written: {error.strerror}", file=sys.stderr)
    else:
        print(f"Its geometry is drawn, with its names, in {path}")


def report(case: Case, info: MeshInfo) -> Iterator[str]:
    """Yield the lines that describe a case: equations, boundaries, size and memory."""
    spec, scheme, size = case.spec, case.spec.scheme, estimate_size(case, info)
    flow, transport = scheme.flow_formulation, scheme.transport_formulation
    read = [name for declared in scheme.declarations for name in declared.kappas]
    idle = [name for name, value in scheme.kappa if value is not None and name not in read]
    preset = spec.solver.preset
    sections = {
        "Parameters": [f"{name} = {value:.10g}" for name, value in case.parameters.items()],
        "Tables": describe_tables(case),
        "Fluid": describe_fluid(case, info),
        "Equations": describe_equations(case),
        "Mesh": [
            f"{info.dimension}D, {info.entities[-1]:,} cells, {info.entities[0]:,} vertices",
            *filter(None, [case.mesh_note]),
            *(f"note: {note}" for note in info.parts.notes),
        ],
        "Boundaries": describe_boundaries(case, info.parts),
        "Defaults": describe_defaults(case, info.parts),
        "Regions": describe_regions(case, info.parts),
        "Scheme": [
            f"{flow} flow, {transport} transport, degree {scheme.degree}",
            *filter(None, [case.scheme_note]),
            f"{size.unknowns:,} unknowns"
            + " and the boundary multipliers" * (transport == "multiplier"),
            *([f"kappas that this scheme does not read: {', '.join(idle)}"] if idle else []),
        ],
        "Time": [f"{spec.time.method}: {spec.stepper.get('__doc__')}"] if spec.time else [],
        "Output": [
            str(kind.__doc__).splitlines()[0] for kind in DIAGNOSTICS if kind.is_wanted(case)
        ],
        "Solver": [
            f"{spec.solver.nonlinear}, preset {preset}"
            + (f" (here: {size.best_preset(available_memory())})" if preset == "auto" else ""),
            *(
                f"memory estimate, {name}: {size.memory(name) / 1e9:,.1f} GB"
                for name in ("direct", "iterative", "coupled")
                if math.isfinite(size.memory(name))
            ),
            f"this machine has {available_memory() / 1e9:,.0f} GB",
        ],
    }
    yield spec.title or case.name
    for heading, lines in sections.items():
        if indented := [f"  {line}" for line in lines]:
            yield from (f"\n{heading}", *indented)
    yield "\nThe case is valid."
