"""Expressions as UFL."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.case.case import Case, for_dimension
from halocline.expressions import parameters
from halocline.expressions.parsing import (
    COORDINATES,
    DERIVATIVES,
    INTERNAL,
    PRESSURE,
    SPEED,
    STRAIN_RATE,
    SWIRL,
    VELOCITIES,
    Call,
    ExpressionError,
    Node,
    is_gradient,
    names,
    parse,
)
from halocline.expressions.pointwise import evaluate
from halocline.keys.entries import AnyDimension
from halocline.mesh.elements import shape_of
from halocline.model.lookup import interpolated, noise_at_vertices
from halocline.model.mesh_fields import MeshFields
from halocline.physics.calculus import Expr, magnitude
from halocline.physics.states import States

LONG_TABLE = 32
"""One of position and time with more rows is sampled outside the kernels."""


def _indicator(test: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda left, right: ufl.conditional(test(left, right), 1.0, 0.0)


_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": _indicator(ufl.lt),
    ">": _indicator(ufl.gt),
    "<=": _indicator(ufl.le),
    ">=": _indicator(ufl.ge),
    "neg": operator.neg,
    "log": ufl.ln,
    "log10": lambda value: ufl.ln(value) / math.log(10),
    "abs": abs,
    # UFL writes its derivative with cosh, which overflows long after tanh has come to 1.
    "tanh": lambda value: ufl.tanh(ufl.max_value(ufl.min_value(value, 20.0), -20.0)),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "norm": magnitude,
    "if": lambda test, when_true, when_false: ufl.conditional(
        ufl.ne(test, 0), when_true, when_false
    ),
}


class Symbols:
    """Turns a case's expressions into UFL.

    Whatever depends on parameters alone becomes one Constant, so that a new value compiles nothing.
    """

    def __init__(self, case: Case, mesh: fd.MeshGeometry, fields: MeshFields | None = None) -> None:
        self._mesh, self._degree, self._fields = mesh, case.spec.scheme.degree, fields
        self._has_swirl, self._dimension = case.has_swirl, int(mesh.geometric_dimension)
        self.typical_strain_rate, self.typical_speed = fd.Constant(1.0), fd.Constant(0.0)
        """These stand for the flow where the scalars are mere stand-ins."""
        self._sampled: dict[Call, Any] = {}
        """Noise and long tables, as functions or constants that follow time and parameters."""
        self.values = dict(case.parameters)
        self.time = fd.Constant(0.0)
        self._sources = dict(case.spec.parameters)
        self._position = dict(zip(COORDINATES, ufl.SpatialCoordinate(mesh), strict=False))
        self.on_change: list[Callable[[], None]] = []
        """Called whenever the time or a parameter has been set."""
        self._constants: dict[tuple[str, Node], fd.Constant] = {}

    def set_parameter(self, name: str, value: float) -> None:
        """Set one parameter. Those that are defined by it follow."""
        self.set_parameters({name: value})

    def set_parameters(self, given: Mapping[str, float | str]) -> None:
        """Set several parameters at once."""
        sources = {**self._sources, **given}
        values = parameters.resolve(sources)
        numbers = [parameters.evaluate(node, values) for _, node in self._constants]
        self._sources, self.values = sources, values
        for constant, number in zip(self._constants.values(), numbers, strict=True):
            constant.assign(number)
        for call in self._sampled:
            self._fill(call)
        for listener in self.on_change:
            listener()

    @contextmanager
    def trying(self, name: str, value: float) -> Iterator[None]:
        """Give a parameter another value for a while; it then follows its definition again."""
        source, before = self._sources[name], self.values[name]
        self.set_parameter(name, value)
        try:
            yield
        finally:
            self.set_parameter(name, before)
            self._sources[name] = source

    def set_time(self, time: float) -> None:
        """Set the time in every expression."""
        self.time.assign(time)
        for call in (call for call in self._sampled if "t" in names(call)):
            self._fill(call)
        for listener in self.on_change:
            listener()

    @cached_property
    def _fine_nodes(self) -> fd.Function:
        family, variant = ("DQ", "gll") if shape_of(self._mesh).is_tensor else ("DG", "equispaced")
        space = fd.VectorFunctionSpace(self._mesh, family, self._degree + 3, variant=variant)
        return fd.Function(space).interpolate(self._mesh.coordinates)

    def _fill(self, call: Call) -> None:
        target, known = self._sampled[call], {"pi": math.pi, "t": float(self.time), **self.values}
        if call.function == "noise":
            noise_at_vertices(evaluate(call.arguments[0], known), target)
        elif isinstance(target, fd.Constant):
            target.assign(float(evaluate(call, known)))
        else:
            position = dict(zip(COORDINATES, self._fine_nodes.dat.data_ro.T, strict=False))
            with np.errstate(all="ignore"):
                target.dat.data_wo[:] = evaluate(call, known | position)

    def _as_sampled(self, call: Call) -> Expr:
        if call not in self._sampled:
            if call.function == "noise":
                self._sampled[call] = fd.Function(fd.FunctionSpace(self._mesh, "CG", 1))
            elif names(call) & set(COORDINATES):
                self._sampled[call] = fd.Function(
                    self._fine_nodes.function_space().sub(0).collapse()
                )
            else:
                self._sampled[call] = fd.Constant(0.0)
            self._fill(call)
        return self._sampled[call]

    def accepts(self, name: str, value: float) -> bool:
        """Tell whether every expression has a value if the parameter is set so."""
        try:
            with self.trying(name, value):
                return True
        except ExpressionError:
            return False

    def __call__(self, source: Any, role: str, scalars: States | None = None) -> Expr:
        """Return a value, vector or matrix of the case as UFL.

        Numbers of different `role` never share a Constant, so kernels do not depend on which of
        them happen to be equal.
        """
        if isinstance(source, fd.Function):
            return source
        if isinstance(source, AnyDimension):
            source = for_dimension(source, self._dimension)
        if isinstance(source, list):
            entries = [self(entry, f"{role}.{i}", scalars) for i, entry in enumerate(source)]
            return ufl.as_tensor(entries)
        node = parse(source)
        if node == 0.0:
            return ufl.zero()
        if isinstance(node, float):
            return self._constant(role, node)
        return self.of_tree(node, States() if scalars is None else scalars)

    def of_tree(self, node: Node, scalars: States) -> Expr:
        """Return a parsed expression as UFL."""
        return ufl.as_ufl(self._build(node, scalars))

    def _constant(self, role: str, node: Node) -> fd.Constant:
        if (role, node) not in self._constants:
            self._constants[role, node] = fd.Constant(parameters.evaluate(node, self.values))
        return self._constants[role, node]

    def velocity(self, scalars: States) -> Expr:
        """Return the velocity that goes with some scalars, with all of its components."""
        if (in_plane := scalars.velocity) is None:
            in_plane = ufl.as_vector(
                [self.typical_speed / math.sqrt(self._dimension)] * self._dimension
            )
        if not self._has_swirl:
            return in_plane
        return ufl.as_vector([in_plane[0], in_plane[1], scalars[SWIRL].value])

    def _named(self, name: str, scalars: States) -> Expr:
        if name in scalars:
            return scalars[name].value
        if self._fields and name in self._fields.names:
            return self._fields.function(name)
        name = name.removeprefix(INTERNAL)
        if name == STRAIN_RATE:
            rate = scalars.strain_rate
            return self.typical_strain_rate if rate is None else rate
        if name == PRESSURE:
            return ufl.zero() if scalars.pressure is None else scalars.pressure
        if name == SPEED:
            return magnitude(self.velocity(scalars))
        if name in VELOCITIES:
            return self.velocity(scalars)[VELOCITIES.index(name)]
        return self._position.get(name, self.time)

    def _build(self, node: Node, scalars: States) -> Expr:
        used = names(node) - {"pi"}
        if not used:
            number = parameters.evaluate(node, {})
            # A whole exponent keeps a power polynomial.
            return ufl.as_ufl(int(number) if number.is_integer() and abs(number) < 1e6 else number)
        if used <= self.values.keys():
            return self._constant("", node)
        if not isinstance(node, Call):
            return self._named(str(node), scalars)
        if node.function in ("grad", *DERIVATIVES):
            gradient = scalars[str(node.arguments[0])].gradient
            return (
                gradient if node.function == "grad" else gradient[DERIVATIVES.index(node.function)]
            )
        is_data = used <= {*self.values, *COORDINATES, "t"}
        is_long = node.curve and len(node.curve.knots) > LONG_TABLE
        if node.function == "noise" or node.grid or (is_long and is_data):
            return self._as_sampled(node)
        if node.curve:
            return interpolated(node.curve, self._build(node.arguments[0], scalars))
        arguments = [self._build(argument, scalars) for argument in node.arguments]
        name = (
            "norm" if node.function == "abs" and is_gradient(node.arguments[0]) else node.function
        )
        return (_FUNCTIONS.get(name) or getattr(ufl, name))(*arguments)
