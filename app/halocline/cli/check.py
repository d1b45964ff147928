"""`check`: everything that can be known before a job is queued."""

import argparse
from collections.abc import Iterator

from halocline.case.case import Case
from halocline.case.load import aimed_at_last_value
from halocline.cli.common import case_from, start_solver
from halocline.host.machine import available_memory
from halocline.mesh.survey import Survey
from halocline.planning.describe import (
    describe_boundaries,
    describe_defaults,
    describe_equations,
    describe_regions,
    describe_tables,
)
from halocline.planning.sizing import estimate_size, refuse_if_too_large


def check_command(arguments: argparse.Namespace) -> None:
    case = case_from(arguments)
    comm = start_solver(arguments, case)
    from halocline.planning.plan import Plan, with_scheme_for_its_mesh
    from halocline.studies.rehearsal import check_data

    case = with_scheme_for_its_mesh(case, comm)
    plan = Plan.of(aimed_at_last_value(case), comm)
    refuse_if_too_large(case, plan.size, nodes=None)
    check_data(plan)
    if comm.rank == 0:
        print("\n".join(report(case, plan.survey)))


def report(case: Case, survey: Survey) -> Iterator[str]:
    spec, scheme, size = case.spec, case.spec.scheme, estimate_size(case, survey)
    flow, transport = scheme.flow_formulation, scheme.transport_formulation
    read = [name for declared in scheme.declarations for name in declared.kappas]
    idle = [name for name, value in scheme.kappa if value is not None and name not in read]
    preset = spec.solver.preset
    sections = {
        "Parameters": [f"{name} = {value:.10g}" for name, value in case.parameters.items()],
        "Tables": describe_tables(case),
        "Equations": describe_equations(case),
        "Mesh": [
            f"{survey.dimension}D, {survey.entities[-1]:,} cells, {survey.entities[0]:,} vertices",
            *(f"note: {note}" for note in survey.parts.notes),
        ],
        "Boundaries": describe_boundaries(case, survey.parts),
        "Defaults": describe_defaults(case, survey.parts),
        "Regions": describe_regions(case, survey.parts),
        "Scheme": [
            f"{flow} flow, {transport} transport, degree {scheme.degree}",
            *filter(None, [case.scheme_note]),
            f"{size.unknowns:,} unknowns"
            + " and the boundary multipliers" * (transport == "multiplier"),
            *([f"kappas that this scheme does not read: {', '.join(idle)}"] if idle else []),
        ],
        "Solver": [
            f"{spec.solver.nonlinear}, preset {preset}"
            + (f" (here: {size.best_preset(available_memory())})" if preset == "auto" else ""),
            *(
                f"memory estimate, {name}: {size.memory(name) / 1e9:,.1f} GB"
                for name in ("direct", "iterative")
            ),
            f"this machine has {available_memory() / 1e9:,.0f} GB",
        ],
    }
    yield spec.title or case.name
    for heading, lines in sections.items():
        if indented := [f"  {line}" for line in lines]:
            yield from (f"\n{heading}", *indented)
    yield "\nThe case is valid."
