"""What the solvers need to know about one unknown field."""

from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from halocline.algebra.forms import FormBatch
from halocline.algebra.helmholtz import Helmholtz
from halocline.host.parallel import on_any_rank


@dataclass(frozen=True)
class Subspace:
    """Fewer unknowns than the function has: function = expand x, and x = restrict function."""

    expand: PETSc.Mat
    restrict: PETSc.Mat


@dataclass(frozen=True)
class DivergenceOperator:
    """The block of an H(div) unknown is close to `mass (s, t) + divergence (div s, div t)`."""

    mass: Any
    divergence: Any
    length: Any
    """The size of the domain."""
    penalties: list[tuple[Any, Any]] = field(default_factory=list)
    """Large weights on the normal trace: a coefficient for each row, and a boundary measure."""


@dataclass(frozen=True)
class SchurModel:
    """What a pressure's Schur complement is made of."""

    velocity: "Unknown"
    viscous: Any
    """The pressure's mass matrix over the viscosity; None without viscosity."""
    rate: Any
    """The Laplacian has its inverse as coefficient."""
    carried: Any
    """Damping and advection of the pressure, over `rate`."""
    circumference: Any = 1
    """The weight of an axisymmetric domain's integrals."""


@dataclass(eq=False)
class Unknown:
    """One unknown field, with what the solvers need to know of it."""

    name: str
    split: str
    """Its name in option prefixes."""
    function: fd.Function
    stiffness: float = 1.0
    """The size of its diagonal block, over that of a mass matrix."""
    local: bool = False
    """Whether it can be eliminated cell by cell, or facet by facet."""
    blocked: bool = False
    """Whether its matrices are stored node by node. That takes a third less memory and time, but
    PETSc multiplies no such matrices, which elimination needs."""
    shares_nodes: bool = False
    """Whether it has the same nodes as all other unknowns, and is stored with them."""
    presence: Any = 1
    """It is 1 in the cells where its equation holds, and else 0."""
    shift: Any = None
    """A bilinear form that makes a local unknown's block invertible in a preconditioner."""
    excess_prandtl: float = 0.0
    """By how much the Prandtl number exceeds 1, for a shift that should follow it."""
    operator: DivergenceOperator | None = None
    subspace: Subspace | None = None
    boundary_values: list[fd.DirichletBC] = field(default_factory=list)
    penalties: list[fd.Constant] = field(default_factory=list)
    """Factors of 1 on terms that only tie values together, and say nothing of its size."""
    strong: bool = False
    """Whether the boundary values are imposed at the nodes, and not by terms of its equation."""
    outflow: np.ndarray | None = None
    """For each closed body of fluid, each entry's share of its outflow, which must come to zero."""
    held: np.ndarray | None = None
    """This rank's entries that stay zero, because they lie in a solid."""
    schur: SchurModel | None = None
    order: int = 0
    least_order: int = 0
    """Its formulation's degree k, and the lowest at which that is stable."""
    group: str = ""
    """The name of the scalar that it belongs to; empty for the flow."""
    hierarchy: Any = None
    """The coarser levels of its mesh."""
    streamline: Any = None
    """Diffusion of one component along the flow, for a cell's length, if it is not upwinded."""
    helmholtz: Helmholtz | None = None
    forms: FormBatch = field(default_factory=FormBatch)
    """The batch in which its problem's forms are compiled."""

    def __post_init__(self) -> None:
        self.space = self.function.function_space()
        self.comm = self.space.mesh().comm
        self.test, self.trial = fd.TestFunction(self.space), fd.TrialFunction(self.space)
        self.weight = fd.Constant(1.0)
        """Multiplies its equation."""

    @property
    def weight_value(self) -> float:
        """Return the weight of its equation as a number.

        UFL's own `float` takes a fifth of a millisecond.
        """
        return float(self.weight.dat.data_ro[0])

    @property
    def fixed_row_scale(self) -> float:
        """Return the diagonal entry for a row whose value is imposed."""
        return self.weight_value * self.stiffness

    @property
    def fixed(self) -> bool:
        """Tell whether some of its entries are imposed, and not solved for."""
        return (self.strong and bool(self.boundary_values)) or self.held is not None

    @property
    def is_piola_mapped(self) -> bool:
        """Tell whether its function's entries are flows through facets, and not values."""
        return self.space.ufl_element().family() in ("Raviart-Thomas", "Brezzi-Douglas-Marini")

    @property
    def width(self) -> int:
        """Return its number of components at a node."""
        return int(self.space.block_size)

    @property
    def local_size(self) -> int:
        """Return how many of its entries this rank owns."""
        if self.subspace:
            return int(self.subspace.expand.getLocalSize()[1])
        return int(self.space.node_set.size * self.width)

    def boundary_entries(self) -> np.ndarray:
        """Return this rank's entries that have a boundary value or are held at zero."""
        given = [np.empty(0, dtype=int)]
        for condition in self.boundary_values:
            nodes, only = condition.nodes, condition.function_space().component
            components = np.arange(self.width) if only is None else only
            given.append(nodes[nodes < self.space.node_set.size, None] * self.width + components)
        entries = np.unique(np.concatenate([part.ravel() for part in given]))
        return entries if self.held is None else np.union1d(entries, self.held)

    def values(self, function: fd.Function | None = None) -> np.ndarray:
        """Return this rank's entries of its function, or of another, to be read only."""
        entries = (self.function if function is None else function).dat.data_ro.ravel()
        return multiply(self.subspace.restrict, entries) if self.subspace else entries

    def set_values(self, values: np.ndarray, function: fd.Function | None = None) -> None:
        """Write this rank's entries into its function, or into another of its space."""
        entries = multiply(self.subspace.expand, values) if self.subspace else values
        dat = (self.function if function is None else function).dat
        # Writing the same values again would have every form that holds them assembled again.
        if on_any_rank(self.comm, not np.array_equal(dat.data_ro.ravel(), entries)):
            dat.data_wo.reshape(-1)[:] = entries


def multiply(matrix: PETSc.Mat, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Return the product of a parallel matrix with this rank's entries of a vector."""
    source, target = matrix.createVecs()[:: -1 if transposed else 1]
    source.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(source, target)
    product = np.array(target.array_r)
    source.destroy()
    target.destroy()
    return product
