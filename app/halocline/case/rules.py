"""The rules that tie a case's keys together, as far as they need no mesh."""

import re
from collections.abc import Callable
from pathlib import Path

from halocline.case.case import Case, leaves
from halocline.case.entries import Entry, Scope, entries
from halocline.case.features import check_features
from halocline.case.turbulence_rules import check_turbulence
from halocline.errors import suggest
from halocline.expressions import parameters
from halocline.expressions.parsing import (
    BUILT_IN,
    COORDINATES,
    DERIVATIVES,
    NAME,
    OF_FLOW,
    OF_MESH,
    PRESSURE,
    VELOCITIES,
    Call,
    ExpressionError,
    Node,
    differentiated,
    names,
    parse,
    walk,
)

MAX_TIME_STEPS = 100_000_000

_FIELD_NAMES = ("velocity", "traction", "pressure", "stress", "vorticity", "strain", "volume")
_OF_FLOW_VECTORS = re.compile(
    r"(region\..*\.)?flow\.\w+|boundary\..*\.(velocity|traction|shear)|exact\.velocity"
)
_NEVER_NEGATIVE = ("drag", "forchheimer", "capacity", "transfer", "frequency", "beavers_joseph")
_DERIVED_SUFFIXES = ("_flux", "_gradient", "_multiplier")


def check_case(case: Case) -> None:
    """Refuse a case whose keys do not fit together."""
    _check_names(case)
    for entry in entries(case.spec):
        _check_scope(case, entry)
    for entry in entries(case.spec):
        _check_constant_parts(case, entry)
    _check_mesh(case)
    _check_signs(case)
    _check_stepping(case)
    check_features(case)
    check_turbulence(case)
    if case.spec.mesh.box:
        check_dimension(case, len(case.spec.mesh.box))


def check_values(case: Case) -> None:
    """Refuse values of the parameters at which an expression has no value, or the wrong sign."""
    for entry in entries(case.spec):
        _check_constant_parts(case, entry)
    _check_signs(case)


def used_names(case: Case, counts: Callable[[str], bool]) -> set[str]:
    """Return the names that the keys which count depend on, directly or through parameters."""
    physical = (
        entry
        for entry in entries(case.spec)
        if not entry.key.startswith(("parameters.", "definitions."))
    )
    pending = [value for entry in physical if counts(entry.key) for value in leaves(entry.value)]
    seen: set[str] = set()
    while pending:
        found = names(parse(pending.pop())) - seen
        seen |= found
        pending += [case.spec.parameters[name] for name in found & case.spec.parameters.keys()]
    return seen


def physical_trees(case: Case) -> list[Node]:
    """Return the expressions of the equations and the boundary conditions, but no initial value."""
    tables = ("flow.", "scalars.", "region.", "boundary.", "exact.", "sources.")
    found = (
        e for e in entries(case.spec) if e.key.startswith(tables) and e.scope is not Scope.CONSTANT
    )
    values = (
        entry.value for entry in found if entry.is_named or not entry.key.endswith(".initial")
    )
    return [parse(value) for value in leaves(list(values))]


def _check_names(case: Case) -> None:
    spec = case.spec
    for table in ("parameters", "scalars", "tables", "definitions"):
        for name in getattr(spec, table):
            key = f"{table}.{name}"
            if not NAME.fullmatch(name):
                raise case.error(key, "a name is a letter followed by letters, digits or _")
            if name in BUILT_IN or name == "exact":
                raise case.error(key, f"'{name}' would hide the built-in name; choose another")
    for name in spec.definitions.keys() & {*spec.parameters, *spec.scalars, *spec.tables}:
        raise case.error(
            f"definitions.{name}", "a parameter, a scalar or a table has the same name"
        )
    for name in spec.scalars:
        if name in spec.parameters:
            raise case.error(f"scalars.{name}", "a parameter has the same name")
        if name in _FIELD_NAMES or name.endswith(_DERIVED_SUFFIXES):
            raise case.error(f"scalars.{name}", "this name is taken by a field of the results")
    mentions = {f"boundary.{name}": table.scalars for name, table in spec.boundary.items()}
    mentions |= {f"region.{name}.scalars": table.scalars for name, table in spec.region.items()}  # type: ignore[misc]
    for name, source in spec.sources.items():
        mentions |= {f"sources.{name}.{key}": getattr(source, key) for key in ("values", "supply")}
    if spec.exact:
        mentions["exact"] = spec.exact.scalars
    for key, mentioned in mentions.items():
        for name in mentioned:
            if name not in spec.scalars:
                known = [*spec.scalars, *(["velocity", "pressure"] if key == "exact" else [])]
                raise case.error(f"{key}.{name}", f"unknown scalar. {suggest(name, known)}")
    for name in spec.scalars:
        if spec.exact and name not in spec.exact.scalars:
            raise case.error(f"exact.{name}", "is missing")
    for table in ("lines", "walls"):
        for name in getattr(spec.output, table):
            if not re.fullmatch(r"\w[\w -]{0,99}", name):
                cause = "names a file: use letters, digits, - and _"
                raise case.error(f"output.{table}.{name}", cause)
    for name in spec.solver.options:
        if not re.fullmatch(r"-?[A-Za-z]\w*", name, re.ASCII):
            raise case.error(f"solver.options.{name}", "is not the name of a PETSc option")


def _check_scope(case: Case, entry: Entry) -> None:
    if entry.value == "exact" and entry.may_be_exact:
        if not case.spec.exact:
            raise case.error(entry.key, '"exact" needs an [exact] table')
        return
    allowed = ["pi", *case.spec.parameters]
    if entry.scope is not Scope.CONSTANT:
        allowed += COORDINATES if entry.scope is Scope.PLACE else [*COORDINATES, "t"]
    if entry.scope not in (Scope.CONSTANT, Scope.PLACE):
        allowed += OF_MESH
    follows_state = entry.scope in (Scope.COEFFICIENT, Scope.RESULT)
    if follows_state:
        allowed += [*case.spec.scalars, *OF_FLOW, *[PRESSURE] * (entry.scope is Scope.RESULT)]
    for value in leaves(entry.value):
        tree = parse(value)
        for name in sorted(names(tree) - set(allowed)):
            if name in (*COORDINATES, "t", *case.spec.scalars, *OF_FLOW, *OF_MESH):
                raise case.error(entry.key, f"uses '{name}', but may use only {entry.scope.value}")
            known = [*allowed, *case.spec.definitions]
            raise case.error(entry.key, f"unknown name '{name}'. {suggest(name, known)}")
        if differentiated(tree) - (case.spec.scalars.keys() if follows_state else set()):
            raise case.error(
                entry.key, "only a coefficient or a result may use a gradient, of a scalar"
            )


def _check_constant_parts(case: Case, entry: Entry) -> None:
    values = case.parameters
    for value in leaves(entry.value):
        try:
            for part in parameters.constant_parts(parse(value), values):
                parameters.evaluate(part, values)
            for node in walk(parse(value)):
                if isinstance(node, Call) and node.function == "/" and node.arguments[1] == 0.0:
                    raise ExpressionError("it divides by zero")
        except ExpressionError as error:
            raise case.error(entry.key, f"'{value}' has no value: {error}") from None


def check_dimension(case: Case, dimension: int) -> None:
    """Refuse vectors and matrices that do not fit the mesh, and any use of z in 2D."""
    mesh = case.spec.mesh
    if mesh.axisymmetric and dimension == 3:
        raise case.error("mesh.axisymmetric", "needs a 2D mesh, with x as the radius")
    if dimension == 2 and isinstance(mesh.periodic, list) and "z" in mesh.periodic:
        raise case.error("mesh.periodic", "has 'z', but the mesh is 2D")
    if (components := case.spec.flow.components or dimension) < dimension:
        raise case.error("flow.components", "a 3D mesh has three")
    if dimension == 3 and case.has_swirl:
        raise case.error("flow.components", "is for a 2D mesh, and this one is 3D; leave it out")
    if dimension == 2 == components and not case.is_zero((case.spec.flow.rotation or [0.0])[:2]):
        cause = "turns the flow out of its plane. Set flow.components = 3, or rotate about z alone"
        raise case.error("flow.rotation", cause)
    for entry in entries(case.written):
        is_of_flow = _OF_FLOW_VECTORS.fullmatch(entry.key)
        if entry.per_axis and isinstance(entry.value, list):
            lists = [entry.value, *(row for row in entry.value if isinstance(row, list))]
            for found in map(len, lists):
                if is_of_flow and components > dimension and found != components:
                    raise case.error(entry.key, f"has {found} entries, but flow.components is 3")
                if found != (components if is_of_flow else dimension):
                    cause = f"has {found} entries, but the mesh is {dimension}D"
                    hint = " (a decimal comma splits a number in two)" * (found > dimension)
                    raise case.error(entry.key, cause + hint)
        for node in (node for value in leaves(entry.value) for node in walk(parse(value))):
            symbol = node.function if isinstance(node, Call) else node
            lacking = filter(case.means_built_in, VELOCITIES[components:])
            if symbol in (*COORDINATES[dimension:], *DERIVATIVES[dimension:], *lacking):
                raise case.error(entry.key, f"uses '{symbol}', but the mesh is {dimension}D")


def _check_mesh(case: Case) -> None:
    mesh = case.spec.mesh
    gradings = case.numbers(list(leaves(mesh.grading)))
    if mesh.box is None:
        if any(gradings) or mesh.diagonal != "right":
            raise case.error("mesh", "grading and diagonal apply to a box, not to a file")
        is_geometry = Path(str(mesh.file)).suffix.lower() == ".geo"
        if mesh.cells is not None and not (is_geometry and isinstance(mesh.cells, int)):
            raise case.error("mesh.cells", "a .geo file takes one count; a mesh file takes refine")
        return
    if len(mesh.box) not in (2, 3) or any(len(side) != 2 for side in mesh.box):
        raise case.error(
            "mesh.box", "should be two or three pairs [low, high], with decimal points"
        )
    if any(case.number(low) >= case.number(high) for low, high in mesh.box):
        raise case.error("mesh.box", "each pair should be [low, high] with low below high")
    coarse = case.spec.continuation and case.spec.continuation.coarse_cells
    for key, cells in (("mesh.cells", mesh.cells), ("continuation.coarse_cells", coarse)):
        if isinstance(cells, list) and len(cells) != len(mesh.box):
            raise case.error(key, f"has {len(cells)} entries, but the box is {len(mesh.box)}D")
    if any(abs(grading) >= 1 for grading in gradings):
        raise case.error("mesh.grading", "should lie between -1 and 1, or cells fold over")
    if len(mesh.box) == 3 and mesh.diagonal != "right":
        raise case.error("mesh.diagonal", "applies to 2D boxes only")


def _check_signs(case: Case) -> None:
    """Refuse constants of the wrong sign. Coefficients that vary are sampled later."""
    for entry in entries(case.spec):
        table, *_, name = entry.key.split(".")
        if table in ("parameters", "exact", "output", "sources") or isinstance(entry.value, list):
            continue
        if entry.is_named and table != "turbulence":
            continue
        if not names(parse(entry.value)) <= {"pi", *case.parameters}:
            continue
        value = case.number(entry.value)
        positive = name == "scale" or table in ("time", "scheme", "turbulence")
        if positive and value <= 0:
            raise case.error(entry.key, f"must be positive, but is {value:g}")
        if name in ("viscosity", "diffusivity") and value < 0:
            raise case.error(entry.key, f"must be positive, but is {value:g}")
        if name in _NEVER_NEGATIVE and value < 0:
            raise case.error(entry.key, f"must not be negative, but is {value:g}")
    for name, scalar in case.spec.scalars.items():
        ends = [0, 1] if scalar.given_bounds is None else case.numbers(scalar.bounds)
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise case.error(f"scalars.{name}.bounds", "should be [low, high] with low below high")
    for entry in (entry for entry in entries(case.spec) if not entry.is_named):
        if entry.key == "flow.rotation" and len(entry.value) != 3:
            raise case.error(entry.key, "should have three entries, also in 2D: [0, 0, rate]")
        if entry.key.endswith(".dispersivity") and isinstance(entry.value, list):
            fixed = (v for v in entry.value if names(parse(v)) <= {"pi", *case.parameters})
            if len(entry.value) != 2 or min(map(case.number, fixed), default=0) < 0:
                raise case.error(entry.key, "should be [along, across], and neither negative")
    for name, plane in case.spec.output.planes.items():
        if not any(case.numbers(plane.normal)):
            raise case.error(f"output.planes.{name}.normal", "must not be zero")


def _check_stepping(case: Case) -> None:
    time, continuation = case.spec.time, case.spec.continuation
    if time and time.given_tolerance is not None:
        least = 10 * case.spec.solver.tolerance
        if not least <= case.number(time.tolerance) < 1:
            cause = f"should be below 1, and at least ten times solver.tolerance: {least:g}"
            raise case.error("time.tolerance", cause)
    elif time and case.number(time.end) > MAX_TIME_STEPS * case.number(time.step):
        raise case.error("time.step", f"gives more than the limit of {MAX_TIME_STEPS:,} steps")
    if (
        time
        and time.max_step
        and case.number(time.end) > MAX_TIME_STEPS * case.number(time.max_step)
    ):
        raise case.error("time.max_step", f"gives more than the limit of {MAX_TIME_STEPS:,} steps")
    if not continuation:
        return
    name = continuation.parameter
    check_free_parameter(case, name, "continuation.parameter")
    needs_jacobian = (
        continuation.switch or continuation.stability or continuation.method != "natural"
    )
    if needs_jacobian and case.spec.solver.nonlinear == "picard":
        raise case.error("solver.nonlinear", "arclength, switch and stability need newton")
    if continuation.coarse_cells is not None and case.spec.mesh.cells is None:
        raise case.error("continuation.coarse_cells", "needs a mesh that takes mesh.cells")


def check_free_parameter(case: Case, name: str, key: str) -> None:
    """Refuse a parameter that a solver cannot vary, because the mesh depends on it."""
    if name not in case.parameters:
        raise case.error(key, f"unknown parameter '{name}'. {suggest(name, case.parameters)}")
    if name in used_names(case, lambda used: used.startswith("mesh.")):
        raise case.error(key, f"the mesh depends on '{name}', so a solver cannot vary it")
