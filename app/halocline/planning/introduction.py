"""What a run says before it solves."""

from collections.abc import Iterator

from halocline.case.abilities import is_free_to_choose
from halocline.expressions.parsing import COORDINATES, names, parse
from halocline.formulations.base import FIRST_MODE
from halocline.formulations.problem import Problem
from halocline.planning.describe import (
    describe_closure,
    describe_defaults,
    describe_tables,
    describe_terms,
)

BRIEF = 0.01
"""A flow that settles within this share of the run's length has no memory to speak of."""


def introduce(problem: Problem, unknowns: int, preset: str) -> Iterator[str]:
    """Yield the lines that open a run. The last names the scheme, the size and the solver."""
    case, spec, scheme = problem.case, problem.case.spec, problem.case.spec.scheme
    yield case.mesh_note
    for note in problem.domain.parts.notes:
        yield f"Note on the mesh: {note}."
    yield from describe_defaults(case, problem.domain.parts)
    for name in problem.model.floating:
        is_given = spec.scalars[name].initial is not None or spec.exact
        mean = (
            "that of its initial value" if is_given else f"0, as scalars.{name}.initial is not set"
        )
        yield f"Nothing else fixes the level of {name}, so its mean is {mean}."
    if problem.flow.constraints:
        motion = "motion" if problem.domain.parts.periods else "rotation"
        yield f"The slip walls leave a {motion} free; it is taken out, but for any in flow.initial."
    yield from describe_closure(case)
    yield from describe_tables(case)
    yield from describe_terms(case)
    yield from _totals(problem)
    if count := len(problem.events.times):
        yield f"The data switch or bend {count:,} time(s), and the steps meet each."
    if spec.time and problem.model.scales.drag and not spec.flow.inertia:
        yield _memory_of_flow(problem, case.number(spec.time.end))
    if spec.time and spec.continuation:
        yield "A time-dependent run does not use the [continuation] table."
    if case.scheme_note:
        yield case.scheme_note
    elif is_free_to_choose(case):
        yield f"With no scheme.name, the scheme is {scheme.name}."
    yield (
        f"{scheme.flow_formulation} flow, {scheme.transport_formulation} transport, degree "
        f"{scheme.degree}: {unknowns:,} unknowns on {problem.comm.size} rank(s), {preset} solver"
    )


def _memory_of_flow(problem: Problem, end: float) -> str:
    scales = problem.model.scales
    if not scales.capacity:
        return "du/dt is left out: the flow follows the scalars at once."
    viscous = FIRST_MODE * scales.viscosity / problem.domain.length**2
    lag = scales.capacity / (scales.least_resistance + viscous)
    if lag < BRIEF * end:
        return f"du/dt does not matter: the flow settles in {lag:.2g}, and the run lasts {end:g}."
    return (
        f"du/dt matters: the flow takes about {lag:.2g} to settle, and the run lasts {end:g}. "
        "For a flow that follows the scalars at once, as Darcy's does, set flow.capacity = 0."
    )


def _totals(problem: Problem) -> Iterator[str]:
    """Yield each source's total, and say where one is too narrow for its cells."""
    model, sampler = problem.model, problem.model.sampler
    for name in () if model.spec.exact else model.case.written.scalars:
        for key, source, cells in sampler.pieces(name, "source"):
            if not source or model.case.uses(source) - {"pi", "t", *COORDINATES}:
                continue
            used = names(parse(source))
            state = model.scales.typical
            totals = [
                sampler.total(
                    sampler.means(key, source, sampler.centres[cells], state | {"t": time})
                    * sampler.volumes[cells]
                )
                for time in (sampler.times if "t" in used else [0.0])
            ]
            low, high = (f"{pick(totals):.6g}" for pick in (min, max))
            at = ", ".join(f"{other} = {state[other]:g}" for other in state if other in used)
            amount = low if low == high else f"between {low} and {high}"
            yield f"{key} totals {amount}{f' at {at}' * bool(at)}."
    for key, load in sampler.loads.items():
        if load.missed:
            yield f"{key} changes much within a cell. Its integral is kept, but not its detail."
