"""A closure's part in a problem: its unknowns, and how much of it the Jacobian sees."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import firedrake as fd
from petsc4py import PETSc

from halocline.algebra.unknown import Unknown
from halocline.closures.base import Closure
from halocline.formulations.base import lagged_copy
from halocline.formulations.closure_transport import ClosureTransport, StabilisedClosureTransport
from halocline.formulations.flow.base import FlowFormulation
from halocline.model.turbulence import FlowState, Turbulence
from halocline.physics.calculus import Expr
from halocline.physics.states import States

View = Callable[[Unknown], Expr]
"""Gives the expression that stands for an unknown."""


class DiscreteClosure:
    """A closure on a problem's unknowns.

    Args:
        closure: Its formulas.
        flow: The formulation whose velocity it follows.
        states_of: Gives the case's scalars and the flow, from a view of the unknowns.
    """

    def __init__(
        self, closure: type[Closure], flow: FlowFormulation, states_of: Callable[[View], States]
    ) -> None:
        kind = StabilisedClosureTransport if flow.has_node_blocks else ClosureTransport
        self.transports = [
            kind(flow.data, name, declared) for name, declared in closure.scalars.items()
        ]
        self._share = fd.Constant(1.0)
        """The share of the closure's derivative that the Jacobian has."""
        lagged = cache(lagged_copy)

        def blended(unknown: Unknown) -> Expr:
            return lagged(unknown) + self._share * (unknown.function - lagged(unknown))

        def state(view: View) -> FlowState:
            fields = (view(transport.scalar) for transport in self.transports)
            return FlowState(states_of(view), dict(zip(closure.scalars, fields, strict=True)))

        present = state(lambda unknown: unknown.function)
        seen = present if flow.model.is_timed else state(blended)
        self.turbulence = Turbulence(flow.model, closure, present, state(lagged), seen)
        self.carrier = seen.states.velocity
        """The velocity that carries momentum and the closure's scalars. Lagged, it gives Oseen's
        linearisation, which is stable at any step; Newton's blows up behind a bluff body."""

    @contextmanager
    def lagging(self, is_lagged: bool, is_starting: bool) -> Iterator[None]:
        """Lag the closure and the carrier meanwhile, and perhaps take the closure's bound."""
        self._share.assign(float(not is_lagged))
        self.turbulence.is_starting.assign(float(is_starting))
        try:
            yield
        finally:
            self._share.assign(1.0)
            self.turbulence.is_starting.assign(0.0)

    def clip_step(self, slices: Mapping[Unknown, slice], state: PETSc.Vec, step: PETSc.Vec) -> None:
        """Limit what a step, which is to be subtracted, does to the closure's scalars."""
        for transport in self.transports:
            part = slices[transport.scalar]
            change = -step.array_r[part]
            transport.clip(state.array_r[part], change)
            step.array[part] = -change

    def fill_first_guess(self) -> None:
        """Give the closure's scalars their initial values, for the flow that the functions hold."""
        for transport in self.transports:
            transport.fill_first_guess(self.turbulence)
