"""The same case in other units, with other zeros and in another place; and its answer taken back.

Each key is converted by its dimension in the schema, so a new key joins by itself. The factors are
parameters, so that a case compiles its kernels once.
"""

import itertools
import random
import re
from dataclasses import dataclass, field

import pytest

from halocline import build_case, vary
from halocline.expressions.parsing import (
    COORDINATES,
    DERIVATIVES,
    OF_MESH,
    PRESSURE,
    VELOCITIES,
    Call,
    is_gradient,
    parse,
)
from halocline.keys.entries import entries
from support.inputs import kinds
from support.spellings import DIAGNOSTIC_KEYS

POTENTIAL, GRADIENT = "(x*y + y^2/2 + 3*y)", ["y", "(x + y + 3)", "0"]
_OPERATORS = {"+", "-", "*", "/", "^", "<", ">", "<=", ">="}


_OF_CLOSURE = {"turbulence.initial.k": "L^2/T^2", "turbulence.initial.omega": "1/T"}


def exponents(dimension):
    """The power of each symbol in a unit. All that follow the slash divide."""
    above, _, below = dimension.partition("/")
    return {
        symbol: sign * int(power or 1)
        for sign, text in ((1, above), (-1, below))
        for symbol, power in re.findall(r"([A-Z])(?:\^(\d))?", text)
    }


@dataclass
class Change:
    """A number in the new units is its factor times the old one, plus its zero."""

    factors: dict = field(default_factory=dict)
    zeros: dict = field(default_factory=dict)

    def factor(self, name):
        return self.factors.get(name, 1.0)

    def zero(self, name):
        return self.zeros.get(name, 0.0)


def _states_its_zero(case, name):
    """A flux where fluid crosses includes what that carries, and so names the scalar's zero."""
    for table in case.spec.boundary.values():
        given, is_open = (
            table.scalars.get(name),
            table.velocity is None and table.flow_condition,
        )
        if (
            given
            and given.flux not in (None, "exact")
            and (is_open or isinstance(table.velocity, list))
        ):
            return True
        if not given and isinstance(table.velocity, list):
            return True
    return False


def random_change(case, scales, seed):
    """Factors of up to 1e6 each way, and zeros a thousand times the sizes that they join."""
    draw, spec = random.Random(seed), case.written
    names = ["L", "T", *(f"{kind}_{name}" for name in spec.scalars for kind in "CE")]
    change = Change(
        {name: 10 ** draw.uniform(-6, 6) for name in names + ["M"] * (not spec.flow.inertia)}
    )

    def far(size):
        return size * draw.choice([-1, 1]) * draw.uniform(300, 1000)

    for name, scalar in ((name, scales.scalars[name]) for name in spec.scalars):
        if not _states_its_zero(case, name):
            change.zeros[name] = far(scalar.spread * change.factor(f"C_{name}"))
    for axis in range(spec.mesh.axisymmetric, len(spec.mesh.box or ())):
        low, high = case.numbers(spec.mesh.box[axis])
        change.zeros["xyz"[axis]] = far((high - low) * change.factor("L"))
    # A force that follows the pressure would feel whatever is added to that.
    if PRESSURE in case.used_names:
        return change
    force = scales.least_resistance * scales.top_speed
    change.zeros["p"] = far(force)
    if spec.scheme.flow_formulation == "divergence-free" and not spec.exact:
        change.zeros["g"] = far(force)
    return change


class _Writer:
    """Writes an old expression in the new variables."""

    def __init__(self, case):
        self.case, self.scalars = case, list(case.written.scalars)

    def name(self, name):
        if name in COORDINATES:
            return f"(({name} - zero_{name})/unit_L)"
        if name in self.scalars:
            return f"(({name} - zero_{name})/unit_C_{name})"
        if name in self.case.parameters:
            return name
        if name in ("speed", *VELOCITIES):
            return f"({name}*unit_T/unit_L)"
        if name in OF_MESH:
            return f"({name}/unit_L)"
        if name == PRESSURE:
            return f"({name}*unit_T^2/unit_L^2/unit_M)"
        return {"t": "(t/unit_T)", "strain_rate": "(strain_rate*unit_T)"}.get(name, name)

    def text(self, node):
        if not isinstance(node, Call):
            return self.name(node) if isinstance(node, str) else f"({node!r})"
        if node.function == "noise":
            # Noise is a function of the bits of a position.
            return self.text(parse("sin(997*x + 613*y)"))
        if node.function in DERIVATIVES or any(map(is_gradient, node.arguments)):
            inner = [a.arguments[0] if is_gradient(a) else a for a in node.arguments]
            shown = [f"grad({a.arguments[0]})" if is_gradient(a) else a for a in node.arguments]
            units = "".join(f"*(unit_L/unit_C_{name})" for name in inner)
            return f"({node.function}({', '.join(shown)}){units})"
        arguments = [self.text(argument) for argument in node.arguments]
        if node.function in _OPERATORS:
            return f"({node.function.join(arguments)})"
        function = node.curve.name if node.curve else node.function.replace("neg", "-")
        return f"({function}({', '.join(arguments)}))"

    def unit(self, dimension, key):
        mesh = self.case.spec.mesh
        volume = len(mesh.box or "xy") + mesh.axisymmetric
        dimension = dimension.replace("V", f"L^{volume}")
        *_, other = parts = key.split(".")
        scalar = next(
            (part for part in parts if part in self.scalars), self.scalars[:1] and self.scalars[0]
        )
        named = {"C": f"C_{scalar}", "E": f"E_{scalar}", "B": f"C_{other}"}
        powers = (f"unit_{named.get(s, s)}^({n})" for s, n in exponents(dimension).items())
        return f"({'*'.join(powers) or 1})", scalar

    def value(self, key, value, dimension, axis=None):
        if isinstance(value, list):
            return [
                self.value(key, entry, dimension, i if axis is None else axis)
                for i, entry in enumerate(value)
            ]
        if value == "exact" or (value == 0 and not dimension.endswith("+")):
            return value
        unit, scalar = self.unit(dimension, key)
        zero = {"C+": f" + zero_{scalar}", "L+": f" + zero_{'xyz'[axis or 0]}"}.get(dimension, "")
        return f"{unit}*{self.text(parse(value))}{zero}"


def _with_defaults_written(case):
    tables = case.to_dict()
    kept = {key: value for key, value in tables["output"].items() if key in DIAGNOSTIC_KEYS}
    tables["output"] = kept | {"paraview": False, "picture": False}
    tables["flow"].setdefault(
        "force", [0] * (case.spec.flow.components or len(tables["mesh"].get("box") or "xy"))
    )
    for name, scalar in tables["scalars"].items():
        if case.spec.exact:
            scalar.setdefault("reference", 0)
        elif case.spec.time:
            scalar.setdefault("initial", 0)
        for region in tables["region"].values():
            local = region["scalars"].get(name, {})
            if "reaction" in local or "source" in local:
                local |= {key: local.get(key, scalar[key]) for key in ("reaction", "source")}
    return tables


def _add_levels(tables, writer):
    """The terms that a new zero brings: in a reaction, in the pressure, and in the force."""
    for owner in (tables, *tables["region"].values()):
        for name, scalar in owner["scalars"].items():
            if scalar.get("reaction"):
                scalar["source"] = f"{scalar['source']} + ({scalar['reaction']})*zero_{name}"
    has_gradient = tables["scheme"].get("flow", tables["scheme"]["name"]) == "divergence-free"
    # A gradient along a period, or beside a given traction, is no pressure's.
    has_gradient &= not any("traction" in table for table in tables["boundary"].values())
    is_periodic = bool(tables["mesh"]["periodic"])
    potential, gradient = (
        ("(y^2/2 + 3*y)", ["0", "y + 3", "0"]) if is_periodic else (POTENTIAL, GRADIENT)
    )
    flows = (tables["flow"], *(region["flow"] for region in tables["region"].values()))
    for flow in (flow for flow in flows if "force" in flow and has_gradient):
        added = writer.value("flow.force", [f"zero_g*({g})" for g in gradient], "M L/T^2")
        flow["force"] = [f"{old} + {new}" for old, new in zip(flow["force"], added, strict=False)]
    level = "zero_p" + f" + zero_g*{potential}" * has_gradient
    if not any("traction" in table for table in tables["boundary"].values()):
        for table, key in itertools.product(tables["boundary"].values(), ("pressure", "fan")):
            if key in table:
                table[key] = f"{table[key]} + {writer.value('p', level, 'M L^2/T^2')}"


def changed(case, change):
    tables, writer = _with_defaults_written(case), _Writer(case)
    for entry in entries(build_case(tables).written):
        *path, name = entry.key.split(".")
        dimension = _OF_CLOSURE.get(entry.key, entry.meaning.unit)
        if dimension and not (entry.key == "mesh.scale" and case.spec.mesh.box):
            table = tables
            for part in path:
                table = table[part]
            table[name] = writer.value(entry.key, entry.value, dimension)
    _add_levels(tables, writer)
    units = ["L", "T", "M", *(f"{kind}_{name}" for name in case.written.scalars for kind in "CE")]
    tables["parameters"] |= {f"unit_{name}": change.factor(name) for name in units}
    tables["parameters"] |= {f"zero_{n}": change.zero(n) for n in (*"xyzpg", *case.written.scalars)}
    return build_case(tables, name=case.name, origin=case.origin)


def taken_back(result, change):
    """Groups of figures in the old units. Those of a group share a size."""
    summary, domain = result.summary, result.problem.domain
    length, time = change.factor("L"), change.factor("T")
    volume = length ** (domain.dimension + domain.parts.is_revolved)
    groups = {"speed": [value * time / length for value in summary["velocity"].values()]}
    largest = summary["velocity"]["max"] * domain.parts.area
    walls = [name for name, flow in summary["volume_flux"].items() if abs(flow) <= 1e-13 * largest]
    for name in result.problem.case.written.scalars:
        figures = summary["scalars"][name]
        values = [
            (value - change.zero(name)) / change.factor(f"C_{name}") for value in figures.values()
        ]
        groups[name] = values
        fluxes = [summary["flux"][name][wall] for wall in walls]
        groups[f"flux of {name}"] = [flux / volume / change.factor(f"E_{name}") for flux in fluxes]
    return groups


def work(result):
    return sum(row["nonlinear_iterations"] for row in result.history)


def assert_same_answer(case, seed, solve):
    """To a thousand times the solver's tolerance, or the digits that the new zeros take."""
    if case.spec.time and case.spec.time.method == "imex":
        # IMEX has no outer iteration, so its linear solves set its accuracy.
        case = vary(case, {"solver.options.ksp_rtol": 1e-9, "solver.options.ksp_max_it": 2000})
    first = solve(changed(case, Change()))
    scales = first.problem.model.current_scales
    change = random_change(case, scales, seed)
    second = solve(changed(case, change))
    tolerance = max(1e3 * case.spec.solver.tolerance, 1e-6)
    expected, found = taken_back(first, Change()), taken_back(second, change)
    sizes = {"speed": 1e-3 * scales.top_speed}
    for name, scalar in scales.scalars.items():
        sizes |= {name: scalar.spread, f"flux of {name}": scalar.mean_diffusivity * scalar.spread}
    for key, values in expected.items():
        size = sizes[key] if key in scales.scalars else max([sizes[key], *map(abs, values)])
        assert found[key] == pytest.approx(values, rel=0, abs=tolerance * size), key
    assert kinds(second.summary) == kinds(first.summary)
    assert len(second.history) == pytest.approx(len(first.history), rel=0.1)
    assert work(second) == pytest.approx(work(first), rel=0.25, abs=2)
