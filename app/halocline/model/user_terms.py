"""A Python caller's terms as UFL, and their values for a uniform state."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type

from halocline.algebra.forms import CachedInterpolation
from halocline.case.case import Case
from halocline.case.user_terms import FLOW
from halocline.errors import InputError
from halocline.model.symbols import Symbols
from halocline.physics.calculus import Expr
from halocline.physics.states import States


class _Parameters(Mapping[str, Expr]):
    """Constants that follow the parameters, made only for those that a term reads."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols

    def __getitem__(self, name: str) -> Expr:
        if name not in self._symbols.values:
            raise KeyError(name)
        return self._symbols.of_tree(name, States())

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols.values)

    def __len__(self) -> int:
        return len(self._symbols.values)


@dataclass(frozen=True)
class TermArguments:
    """What a term's function is given.

    All of it is UFL.

    Attributes:
        velocity: The velocity, a vector.
        scalars: Each scalar, by name.
        position: The position, a vector.
        time: The time.
        parameters: Each parameter, by name. These follow `Simulation.set_parameters`.
    """

    velocity: Expr
    scalars: Mapping[str, Expr]
    position: Expr
    time: Expr
    parameters: Mapping[str, Expr]


class UserTerms:
    """The terms of a case on one mesh. A scalar's name, or None for the flow, picks one."""

    def __init__(self, case: Case, symbols: Symbols, mesh: fd.MeshGeometry) -> None:
        self._symbols, self._mesh, self._names = symbols, mesh, list(case.spec.scalars)
        self._functions = {
            name if name in case.spec.scalars else None: term for name, term in case.terms.items()
        }
        self._samplers: dict[str | None, CachedInterpolation] = {}

    def __contains__(self, scalar: str | None) -> bool:
        return scalar in self._functions

    def __call__(self, scalar: str | None, velocity: Expr, scalars: Mapping[str, Expr]) -> Expr:
        """Return one term for these fields, and refuse it if it is no UFL of the right shape."""
        position, symbols = ufl.SpatialCoordinate(self._mesh), self._symbols
        arguments = TermArguments(velocity, scalars, position, symbols.time, _Parameters(symbols))
        given, shape = self._functions[scalar](arguments), () if scalar else position.ufl_shape
        wanted = "one value" if scalar else f"a vector with {len(position)} entries"
        try:
            is_listed = isinstance(given, list | tuple | np.ndarray)
            term = ufl.as_vector(list(given)) if is_listed else ufl.as_ufl(given)
        except (TypeError, ValueError):
            term = None
        if (
            not isinstance(term, ufl.core.expr.Expr)
            or term.ufl_shape != shape
            or term.ufl_free_indices
        ):
            raise InputError(
                f"terms: '{scalar or FLOW}' should return UFL for {wanted}, not {given!s:.60}"
            )
        return term

    @cached_property
    def _uniform_fields(self) -> tuple[fd.Function, dict[str, fd.Function]]:
        space = fd.FunctionSpace(self._mesh, "DG", 0)
        velocity = fd.Function(fd.VectorFunctionSpace(self._mesh, "DG", 0))
        return velocity, {name: fd.Function(space) for name in self._names}

    def names_in(self, scalar: str | None) -> set[str]:
        """Return the names that a term uses: scalars, `velocity`, `t`, and `x` for position."""
        if scalar not in self:
            return set()
        velocity, scalars = self._uniform_fields
        term = self(scalar, velocity, scalars)
        used = {id(function) for function in extract_coefficients(term)}
        found = {name for name, f in {**scalars, "velocity": velocity}.items() if id(f) in used}
        terminals = ufl.corealg.traversal.traverse_unique_terminals(term)
        found |= {"t" for terminal in terminals if terminal is self._symbols.time}
        return found | {"x" for _ in extract_type(term, ufl.SpatialCoordinate)}

    def in_cells(self, scalar: str | None, state: Mapping[str, Any]) -> np.ndarray:
        """Return a term at the middle of each cell, for a fluid at rest with uniform scalars."""
        velocity, scalars = self._uniform_fields
        if scalar not in self._samplers:
            space = (velocity if scalar is None else scalars[scalar]).function_space()
            term = self(scalar, velocity, scalars)
            self._samplers[scalar] = CachedInterpolation(term, space)
        for name, function in scalars.items():
            function.dat.data_wo[:] = state[name]
        now = float(self._symbols.time)
        self._symbols.time.assign(state.get("t", 0.0))
        values = self._samplers[scalar].values()[velocity.cell_node_map().values[:, 0]]
        self._symbols.time.assign(now)
        return np.asarray(values)
