"""The rules that tie a case's keys together, as far as they need no mesh."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from halocline.case.boundary_schema import RESERVED
from halocline.case.case import Case
from halocline.case.features import check_features
from halocline.case.registry import DIAGNOSTICS
from halocline.case.toml_text import parse_key
from halocline.case.turbulence_rules import check_turbulence
from halocline.case.unit_rules import check_units, refuse_celsius, refuse_units_in_geometry
from halocline.closures import registry as closures
from halocline.errors import suggest
from halocline.expressions import parameters
from halocline.expressions.parsing import (
    BUILT_IN,
    COORDINATES,
    DERIVATIVES,
    GAS_PRESSURE,
    NAME,
    OF_FLOW,
    OF_GAS,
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
from halocline.keys.entries import Entry, Scope, Sign, entries, leaves

MAX_TIME_STEPS = 100_000_000

_FIELD_NAMES = (*RESERVED, "stress", "vorticity", "strain", "volume")
_DERIVED_SUFFIXES = ("_flux", "_gradient", "_multiplier")


def check_case(case: Case) -> None:
    """Refuse a case whose keys do not fit together."""
    _check_names(case)
    for entry in entries(case.spec):
        _check_scope(case, entry)
    if case.spec.fluid:
        check_units(case)
        refuse_celsius(case)
    check_values(case)
    _check_mesh(case)
    _check_stepping(case)
    check_features(case)
    for diagnostic in DIAGNOSTICS:
        diagnostic.check(case)
    check_turbulence(case)
    if case.spec.mesh.box:
        check_dimension(case, len(case.spec.mesh.box))


def check_values(case: Case) -> None:
    """Refuse values of the parameters at which an expression has no value, or the wrong sign."""
    for entry in entries(case.spec):
        _check_constant_parts(case, entry)
    _check_signs(case)
    for term in case.physics:
        term.check()


def used_names(case: Case, counts: Callable[[str], bool]) -> set[str]:
    """Return the names that the keys which count depend on, directly or through parameters."""
    physical = (
        entry
        for entry in entries(case.spec)
        if not entry.key.startswith(("parameters.", "definitions."))
    )
    pending = [value for entry in physical if counts(entry.key) for value in leaves(entry.value)]
    pending += case.geometry_parameters if counts("mesh.file") else ()
    seen: set[str] = set()
    while pending:
        found = names(parse(pending.pop())) - seen
        seen |= found
        pending += [case.spec.parameters[name] for name in found & case.spec.parameters.keys()]
    return seen


def flow_condition_keys(case: Case) -> set[str]:
    """Return the keys of the expressions in the flow's boundary conditions."""
    given = {label: table.flow_condition for label, table in case.spec.boundary.items()}
    return {f"boundary.{n}.{key}" for n, flow in given.items() if flow for key in flow.laws}


def physical_trees(case: Case) -> list[Node]:
    """Return the expressions of the equations and the boundary conditions, but no initial value."""
    tables = ("flow.", "scalars.", "region.", "boundary.", "exact.", "sources.", "radiation.")
    found = (
        e
        for e in entries(case.spec)
        if e.key.startswith(tables) and e.meaning.scope is not Scope.CONSTANT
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
    for label, boundary in spec.boundary.items():
        case.refuse_unknown_scalars(f"boundary.{label}", boundary.scalars)
    for label, region in spec.region.items():
        case.refuse_unknown_scalars(f"region.{label}.scalars", region.scalars)
    if spec.exact:
        case.refuse_unknown_scalars("exact", spec.exact.scalars, "velocity", "pressure")
    for name in spec.scalars:
        if spec.exact and name not in spec.exact.scalars:
            raise case.error(f"exact.{name}", "is missing")
    for name in spec.solver.options:
        if not re.fullmatch(r"-?[A-Za-z]\w*", name, re.ASCII):
            raise case.error(f"solver.options.{name}", "is not the name of a PETSc option")


def _check_scope(case: Case, entry: Entry) -> None:
    scope = entry.meaning.scope
    if entry.value == "exact" and entry.meaning.may_be_exact:
        if not case.spec.exact:
            raise case.error(entry.key, '"exact" needs an [exact] table')
        return
    allowed = ["pi", *case.spec.parameters, *entry.meaning.names]
    if scope not in (Scope.CONSTANT, Scope.MATERIAL):
        allowed += COORDINATES
    if scope in (Scope.STATE, Scope.MATERIAL):
        allowed += [*case.spec.scalars, GAS_PRESSURE]
    elif scope not in (Scope.CONSTANT, Scope.PLACE):
        allowed += ["t", *OF_MESH]
    follows_state = scope in (Scope.COEFFICIENT, Scope.RESULT)
    if follows_state:
        allowed += [*case.spec.scalars, *OF_FLOW, *OF_GAS, *[PRESSURE] * (scope is Scope.RESULT)]
    for value in leaves(entry.value):
        tree = parse(value)
        for name in sorted(names(tree) - set(allowed)):
            if name in (*COORDINATES, "t", *case.spec.scalars, *OF_FLOW, *OF_MESH):
                raise case.error(entry.key, f"uses '{name}', but may use only {scope.value}")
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
    for term in case.physics:
        term.check_dimension(dimension)
    if case.spec.fluid:
        check_units(case, dimension)
    components = case.spec.flow.components or dimension
    for entry in entries(case.written):
        is_of_flow = entry.meaning.of_flow
        if entry.meaning.per_axis and isinstance(entry.value, list):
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


def _check_box(case: Case, key: str, sides: list[list[Any]]) -> None:
    if len(sides) not in (2, 3) or any(len(side) != 2 for side in sides):
        raise case.error(key, "should be two or three pairs [low, high], with decimal points")
    if any(case.number(low) >= case.number(high) for low, high in sides):
        raise case.error(key, "each pair should be [low, high] with low below high")


def _check_mesh(case: Case) -> None:
    mesh = case.spec.mesh
    gradings = case.numbers(list(leaves(mesh.grading)))
    if mesh.box is None:
        if any(gradings) or mesh.diagonal != "right":
            raise case.error("mesh", "grading and diagonal apply to a box, not to a file")
        takes_cells = mesh.suffix == ".geo" or mesh.is_cad
        if mesh.cells is not None and not (takes_cells and isinstance(mesh.cells, int)):
            cause = "a .geo or CAD file takes one count; a mesh file takes refine"
            raise case.error("mesh.cells", cause)
        if mesh.surround is not None:
            _check_box(case, "mesh.surround", mesh.surround)
        if mesh.is_cad and mesh.periodic:
            cause = "needs matching faces. Merge the CAD file in a .geo, and make them Periodic"
            raise case.error("mesh.periodic", cause)
        refuse_units_in_geometry(case)
        return
    _check_box(case, "mesh.box", mesh.box)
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
        sign = entry.meaning.sign
        if sign is Sign.ANY or isinstance(entry.value, list) or not case.is_constant(entry.value):
            continue
        if (value := case.number(entry.value)) < 0 or (value == 0 and sign is Sign.POSITIVE):
            wanted = "not be negative" if sign is Sign.NOT_NEGATIVE else "be positive"
            raise case.error(entry.key, f"must {wanted}, but is {value:g}")
    for name, scalar in case.spec.scalars.items():
        ends = [0, 1] if scalar.given_bounds is None else case.numbers(scalar.bounds)
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise case.error(f"scalars.{name}.bounds", "should be [low, high] with low below high")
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
    if name in used_names(case, lambda used: used == "fluid.pressure"):
        raise case.error(key, f"the fluid's fits depend on '{name}', so a solver cannot vary it")


def refuse_idle_parameters(case: Case, keys: Iterable[str]) -> None:
    """Refuse to vary a parameter that nothing uses. A user's closure or term may use any."""
    if case.terms or (case.closure and case.closure not in closures.BUILT_IN):
        return
    names = {path[1] for path in map(parse_key, keys) if path[:-1] == ("parameters",)}
    for name in sorted(names - used_names(case, lambda _: True)):
        if name not in case.parameters:
            cause = f"no such parameter. {suggest(name, case.parameters)}"
        elif case.spec.mesh.suffix == ".geo":
            cause = f"no expression uses it, and the .geo file lacks DefineConstant[{name} = ...];"
        else:
            cause = "no expression uses it, so another value would change nothing"
        raise case.error(f"parameters.{name}", cause)
