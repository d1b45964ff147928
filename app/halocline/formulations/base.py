"""What all formulations share: spaces, time derivatives, and the fields that couple them."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import ufl

from halocline.algebra.system import IntegralConstraint, NullMode
from halocline.algebra.unknown import Unknown
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.states import States

FIRST_MODE = 20
"""About the least eigenvalue of the Laplacian, in units of the domain's size."""
ADVECTIVE_LENGTH = 4
"""Advection rules beyond about this many times diffusivity / speed."""
STEPS_RESOLVED = 5
"""The div-div weights stay below this many time steps, which keeps a step's system well posed."""


BROKEN, LOWER = "broken", "lower"


class Formulation:
    """The unknowns and the forms of the flow or of one scalar.

    An optional primitive is a method that only some formulations have. `case/outline.py` sees
    which do, and a case that needs one is refused with the others.

    Args:
        data: The case's coefficients and boundary data on the mesh.
    """

    shows_jumps = False
    """Whether output fields keep their jumps between cells, and are not averaged at the nodes."""

    has_tensor_cells = takes_curved_cells = takes_axis = False
    """Whether its cells are quadrilaterals or hexahedra, may be curved, and may be revolved."""
    has_node_blocks = False
    """Whether all its unknowns have the same nodes, and are stored node by node."""
    error_factors: tuple[float, ...] = (0.25, 0.25, 0.6)
    """By the scheme's degree, fitted to the heated cavity: see docs/accuracy.md."""
    least_degree = 0
    capacity = 1.0
    """The typical coefficient of its time derivative."""

    def __init__(self, data: Data) -> None:
        self.data, self.model = data, data.model
        self.mesh, self.dimension = self.model.mesh, self.model.dimension
        self.degree = max(self.model.degree, self.least_degree)
        self.n, self.dx, self.ds = self.model.normal, self.model.dx, self.model.domain.ds
        self.wall_spacing = ufl.CellVolume(self.mesh) / ufl.FacetArea(self.mesh) * self.dimension
        """The height of a cell over its boundary facet."""
        self.step_rate = fd.Constant(self.model.step_rate)
        self.unknowns: list[Unknown] = []
        self.constraints: list[IntegralConstraint] = []
        self.constraint_rate: Expr = 0

    @property
    def error_factor(self) -> float:
        """Return a flux's relative error, over the square of that in this field's gradient."""
        return self.error_factors[min(self.model.degree, len(self.error_factors) - 1)]

    def add_unknown(self, name: str, split: str, family: str, components: int = 0) -> Unknown:
        """Add an unknown to the formulation, and return it.

        Args:
            name: Its name in results and checkpoints.
            split: Its name in the prefixes of PETSc options.
            family: `"RT"` for RT_k, `"BDM"` for BDM_(k+1), `"CG"` or `BROKEN` for continuous or
                discontinuous P_(k+1), and `LOWER` or `"DG"` for continuous or discontinuous P_k.
            components: How many copies make a vector of it; 0 for one alone.
        """
        degree = self.degree if family == "DG" else self.degree + 1
        if components:
            space = fd.VectorFunctionSpace(self.mesh, family, degree, dim=components)
        elif family == LOWER:
            space = fd.FunctionSpace(self.mesh, "CG", self.degree)
        elif family == BROKEN:
            space = fd.FunctionSpace(self.mesh, "DG", degree, variant="equispaced")
        else:
            space = fd.FunctionSpace(self.mesh, family, degree)
        unknown = Unknown(name, split, fd.Function(space, name=name), local=family == "DG")
        unknown.order, unknown.least_order = self.degree, self.least_degree
        unknown.forms, unknown.shares_nodes = self.model.forms, self.has_node_blocks
        self.unknowns.append(unknown)
        return unknown

    def describe_advection(self, unknown: Unknown, velocity: Expr, advection: Expr) -> None:
        """Give a continuous unknown the streamline diffusion that its coarser levels need."""
        if unknown.space.ufl_element().family() != "Lagrange":
            return
        space = fd.FunctionSpace(self.mesh, "CG", unknown.space.ufl_element().degree())
        slopes = [
            ufl.dot(ufl.grad(f(space)), velocity) for f in (fd.TrialFunction, fd.TestFunction)
        ]
        across = ufl.dot(ufl.JacobianInverse(self.mesh), velocity)
        rate = ufl.sqrt(ufl.inner(across, across) + 1e-200)
        size = unknown.weight * fd.Constant(advection)
        unknown.streamline = size * slopes[0] * slopes[1] / rate * self.dx

    def hold_at_zero(self, unknown: Unknown, patches: list[int]) -> None:
        """Keep an unknown at zero in the cells of a region."""
        unknown.held = self.model.domain.entries_in(unknown.space, patches)

    def field(self, function: Expr) -> Expr:
        """Return the physical velocity or scalar, from a function of its unknown's space."""
        return function

    def stored(self, field: Expr) -> Expr:
        """Return the function of the unknown's space that stands for a physical field."""
        return field

    def add_constraint(self, unknown: Unknown, mode: Expr, initial: Expr) -> None:
        """Hold the part of an unknown along `mode` at that of `initial`."""
        values = (
            fd.Function(unknown.space).interpolate(self.stored(mode)).dat.data_ro.ravel().copy()
        )
        dx = self.dx(degree=2 * self.degree + 6)
        weights = (
            fd.assemble(ufl.inner(mode, self.field(unknown.test)) * dx).dat.data_ro.ravel().copy()
        )
        if unknown.fixed:
            values[unknown.boundary_entries()] = weights[unknown.boundary_entries()] = 0
        mass, amount = (
            self.mesh.comm.allreduce(weights @ values),
            term(ufl.inner(mode, initial), dx),
        )

        def target() -> float:
            return float(fd.assemble(amount) / mass) if isinstance(amount, ufl.Form) else 0.0

        mode = NullMode(unknown, values, weights / mass)
        self.constraints.append(
            IntegralConstraint(mode, target(), self.constraint_rate, mass, target)
        )

    def constraint_term(self, unknown: Unknown) -> Expr:
        """Return a zero whose derivative is the constraints' part of the Jacobian."""
        return self.constraint_rate * self.field(unknown.function - lagged_copy(unknown))

    def fill(self, unknown: Unknown, field: Expr) -> None:
        """Give an unknown the values of a field."""
        unknown.function.interpolate(self.stored(field))

    def advective_rate(self, diffusivity: Expr, advection: Expr) -> Expr:
        """Return the decay rate of the largest mode that diffusion still rules."""
        return (advection * self.model.speed / ADVECTIVE_LENGTH) ** 2 / diffusivity

    def slowest_rate(self, diffusivity: Expr, damping: Expr) -> Expr:
        """Return the decay rate of the smoothest mode, whose inverse weights the div-div terms."""
        rate = FIRST_MODE * diffusivity / self.model.length**2 + damping
        return ufl.max_value(rate, self.step_rate / STEPS_RESOLVED)


class TimeDerivative:
    """dw/dt = rate w + past, where the time stepper sets both. They are zero in a steady solve."""

    def __init__(self, unknowns: list[Unknown]) -> None:
        self.rate = fd.Constant(0.0)
        self.past = {unknown: fd.Function(unknown.space) for unknown in unknowns}
        self.behind: dict[Unknown, list[tuple[fd.Constant, fd.Function]]] = {}
        """For the unknowns that ask, the weights and the states that `past` is the sum of."""
        self.braking: dict[Unknown, Expr] = {}
        """A rate that the Jacobian alone adds to `rate`, which shortens a step point by point."""

    def states_behind(self, unknown: Unknown) -> list[tuple[fd.Constant, fd.Function]]:
        """Return the weights and functions whose sum is an unknown's `past`."""
        pairs = [(fd.Constant(0.0), fd.Function(unknown.space)) for _ in range(2)]
        return self.behind.setdefault(unknown, pairs)

    def __call__(self, unknown: Unknown) -> Expr:
        """Return an unknown's time derivative, as UFL."""
        change = self.rate * unknown.function + self.past[unknown]
        if unknown in self.braking:
            change += self.braking[unknown] * (unknown.function - lagged_copy(unknown))
        return change


@dataclass(frozen=True)
class Coupling:
    """The fields in coefficients and carriers. A fixed-point iteration holds these still."""

    velocity: Expr
    scalars: States
    ddt: TimeDerivative


def lagged_copy(unknown: Unknown) -> fd.Function:
    """Return a function that shares an unknown's values, but by which no form is differentiated."""
    return fd.Function(unknown.space, val=unknown.function.dat)


def term(integrand: Expr, measure: Any) -> Any:
    """Return an integral, or 0 if its integrand is zero, which UFL would refuse."""
    return 0 if is_zero(integrand) else integrand * measure
