"""The rules of periods, tables, crossings, adapting and spectral elements."""

from halocline.case.case import Case
from halocline.errors import suggest
from halocline.expressions.parsing import COORDINATES, VELOCITIES, Call, names, parse, walk
from halocline.keys.entries import entries, leaves
from halocline.physics.needs import FLOW, TRANSPORT

MAX_SIMPLEX_DEGREE = 6
MAX_ROWS_IN_A_LAW = 256
"""A table of a scalar is written into the kernels, row by row."""


def check_features(case: Case) -> None:
    """Refuse a case that breaks one of this module's rules."""
    _check_geometry(case)

    _check_calls(case)
    _check_outputs(case)
    _check_adapting(case)
    _check_spectral(case)


def _check_geometry(case: Case) -> None:
    mesh = case.spec.mesh
    if mesh.box and mesh.periodic is True:
        raise case.error("mesh.periodic", 'a box needs a list of axes, such as ["x"]')
    if mesh.axisymmetric and isinstance(mesh.periodic, list) and "x" in mesh.periodic:
        raise case.error("mesh.periodic", "x is the radius, which cannot repeat")


def _check_calls(case: Case) -> None:
    fixed = {"pi", *case.spec.parameters}
    for entry in entries(case.spec):
        nodes = (node for value in leaves(entry.value) for node in walk(parse(value)))
        for call in (node for node in nodes if isinstance(node, Call) and node.arguments):
            used = names(call.arguments[0]) - fixed
            if call.function == "noise" and used:
                raise case.error(entry.key, "the seed of noise is a number, as in noise(7)")
            if call.grid and (others := names(call) - {*fixed, *COORDINATES, "t"}):
                cause = (
                    f"a gridded table takes position, time and parameters, but not {min(others)}"
                )
                raise case.error(entry.key, cause)
            is_law = used - {*COORDINATES, "t"}
            if call.curve and is_law and len(call.curve.knots) > MAX_ROWS_IN_A_LAW:
                raise case.error(
                    entry.key,
                    f"the table '{call.curve.name}' has {len(call.curve.knots):,} rows; one that "
                    f"is called with {min(is_law)} may have {MAX_ROWS_IN_A_LAW}",
                )


def _check_outputs(case: Case) -> None:
    spec, output = case.spec, case.spec.output
    for name, crossing in output.crossings.items():
        known = [*spec.scalars, *VELOCITIES, *(f"velocity_{axis}" for axis in COORDINATES)]
        if crossing.of not in known:
            cause = f"unknown scalar. {suggest(crossing.of, known)}"
            raise case.error(f"output.crossings.{name}.of", cause)


def _check_spectral(case: Case) -> None:
    spec, scheme = case.spec, case.spec.scheme
    for name, trait in (("spectral", "has_tensor_cells"), ("stabilised", "has_node_blocks")):
        if scheme.has(FLOW, trait) != scheme.has(TRANSPORT, trait):
            cause = f'the {name} flow and transport go only together. Set scheme.name = "{name}"'
            raise case.error("scheme.flow" if scheme.flow else "scheme.transport", cause)
    if not scheme.has_tensor_cells:
        if scheme.degree > MAX_SIMPLEX_DEGREE:
            cause = f"should be less than or equal to {MAX_SIMPLEX_DEGREE}, but for spectral"
            raise case.error("scheme.degree", cause)
        return
    if not scheme.degree:
        raise case.error("scheme.degree", "should be at least 1 for spectral")
    coarse = spec.continuation and spec.continuation.coarse_cells
    for key, cells in (("mesh.cells", spec.mesh.cells), ("continuation.coarse_cells", coarse)):
        counts = cells if isinstance(cells, list) else [cells] * 2
        # The pressure would have modes that no velocity feels.
        if spec.mesh.box and not spec.mesh.refine and counts.count(1) > 1:
            raise case.error(key, "spectral needs two or more cells along all axes but one")
    if spec.adapt:
        cause = "spectral cannot adapt its mesh. Raise scheme.degree, or use divergence-free"
        raise case.error("adapt", cause)
    if spec.solver.preset == "coupled":
        cause = "coupled needs triangles or tetrahedra. Use iterative, or divergence-free"
        raise case.error("solver.preset", cause)
    if spec.mesh.file and spec.mesh.refine and spec.mesh.periodic:
        cause = "spectral cannot refine a periodic mesh file. Mesh it finer, or use divergence-free"
        raise case.error("mesh.refine", cause)


def _check_adapting(case: Case) -> None:
    spec = case.spec
    if spec.adapt and spec.time:
        cause = "only a steady case can adapt its mesh. Remove [adapt] or [time]; time.tolerance "
        raise case.error("adapt", cause + "controls the error of the steps")
    least = 10 * spec.solver.tolerance
    if spec.adapt and not least <= case.number(spec.adapt.tolerance) < 1:
        cause = f"should be below 1, and at least ten times solver.tolerance: {least:g}"
        raise case.error("adapt.tolerance", cause)
