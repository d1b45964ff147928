"""A block of spectral elements as a Helmholtz operator, and the way to invert it."""

import math
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.algebra.forms import CachedInterpolation
from halocline.host.parallel import value_range

NEARLY_EXACT, MOST_CONTRAST = 1.2, 50
"""Up to these contrasts, uniform coefficients stand for the real ones, or precondition them."""


def is_uniform(*coefficients: Any) -> bool:
    """Tell whether each coefficient is one number, the same everywhere and for any state."""
    given = map(ufl.as_ufl, coefficients)
    return not any(value.ufl_shape or ufl.domain.extract_domains(value) for value in given)


@dataclass(frozen=True)
class Separable:
    """The axes of a box, along each of which an operator acts by itself."""

    lines: list[np.ndarray]
    """The coordinates of the cells' sides."""
    repeats: list[bool]
    transfers: list[list[tuple[Any, Any]]]
    """By component, axis and end, the Robin coefficient; None where the value is given."""


class Way(Enum):
    """How an operator is inverted, in the log's words."""

    DIAGONALISED = "fast diagonalisation"
    BY_MASS = "a few Jacobi iterations"
    LOW_ORDER = "multigrid on finite volumes"


@dataclass(frozen=True)
class Inversion:
    """The way to invert an operator at its present coefficients."""

    way: Way
    is_exact: bool = False
    """Whether that needs no Krylov iterations on the block, if advection may be explicit."""
    diffusivity: float = 0.0
    rate: float = 0.0
    """The uniform coefficients that fast diagonalisation takes."""


def at_nodes(space: Any, *entries: Any) -> CachedInterpolation:
    """Return what gives some coefficients at the nodes of a space, in a column each."""
    nodal = fd.VectorFunctionSpace(
        space.mesh(), "CG", space.ufl_element().degree(), dim=len(entries)
    )
    return CachedInterpolation(ufl.as_vector(entries), nodal)


@dataclass
class Helmholtz:
    """A block is close to `rate u + carrier.grad u - div(diffusivity grad u)`, by component."""

    space: Any
    diffusivity: Any
    rate: Any
    carrier: Any
    on_boundary: Any
    """A linear form: each node's block in the lumped matrix of the Robin and penalty terms."""
    is_whole: bool
    """Whether the block is exactly that, so that one solve with it makes a step."""
    cause: str
    """The key that keeps it from an exact solve in a box, if any does."""
    separable: Separable | None
    """Set if its boundaries let it act along each axis by itself."""
    has_diagonal_mass: bool
    """Whether it is integrated at its nodes, and its mass is likely to rule it."""
    openings: list[int] = field(default_factory=list)
    least_rate: float = 0.0
    """For a velocity, the patches that fix the pressure, and a rate that is small beside any."""

    is_creeping: bool = False
    """Whether it is a velocity with no time derivative."""

    @cached_property
    def _nodal(self) -> CachedInterpolation:
        return at_nodes(self.space, self.diffusivity, self.rate)

    def values(self) -> np.ndarray:
        """Return the diffusivity and the rate: by node, with the halo's, or in one row."""
        if is_uniform(self.diffusivity, self.rate):
            return np.array([[float(self.diffusivity), float(self.rate)]])
        self._nodal.values()
        return np.array(self._nodal.function.dat.data_ro_with_halos)

    def inversion(self) -> Inversion:
        """Return the way that suits the coefficients now. All ranks must call it."""
        if not self.separable:
            if self.has_diagonal_mass:
                return Inversion(Way.BY_MASS, self.is_whole)
            return Inversion(Way.LOW_ORDER)
        if len(values := self.values()) == 1:
            return Inversion(Way.DIAGONALISED, self.is_whole, *values[0])
        comm, nodes = self.space.mesh().comm, self.space.ufl_element().degree() + 1
        diffusivity, rate = (np.array(value_range(comm, column)) for column in values.T)
        # About the largest and the least eigenvalue of the Laplacian.
        stiffest = sum(nodes**4 / np.diff(line).min() ** 2 for line in self.separable.lines)
        softest = 1 / max(np.ptp(line) for line in self.separable.lines) ** 2
        ends = [rate + diffusivity * eigenvalue for eigenvalue in (softest, stiffest)]
        contrast = max(high / low if low > 0 else math.inf for low, high in ends)
        if not contrast <= MOST_CONTRAST:
            return Inversion(Way.LOW_ORDER)
        is_exact = self.is_whole and contrast <= NEARLY_EXACT
        middles = (
            max(math.sqrt(abs(low * high)), high / MOST_CONTRAST)
            for low, high in (diffusivity, rate)
        )
        return Inversion(Way.DIAGONALISED, is_exact, *middles)
