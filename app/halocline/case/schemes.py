"""The formulations and the named schemes. Each formulation is declared here, and nowhere else."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from halocline.case.outline import Outline


@dataclass(frozen=True)
class Spaces:
    """The sizes of the finite element spaces of a mesh, at the scheme's degree k."""

    entities: tuple[int, ...]
    """The numbers of vertices, edges, (faces) and cells."""
    k: int

    def at(self, k: int) -> "Spaces":
        """Return the sizes at another degree."""
        return Spaces(self.entities, k)

    @property
    def d(self) -> int:
        """Return the dimension."""
        return len(self.entities) - 1

    @property
    def continuous(self) -> int:
        """Return the size of the continuous space of degree k + 1."""
        return sum(count * math.comb(self.k, span) for span, count in enumerate(self.entities))

    @property
    def tensor_product(self) -> int:
        """Return the size of the continuous Q_(k+1), on quadrilaterals or hexahedra."""
        return sum(count * self.k**span for span, count in enumerate(self.entities))

    @property
    def broken(self) -> int:
        """Return the size of the discontinuous space of degree k."""
        return self.entities[-1] * math.comb(self.k + self.d, self.d)

    @property
    def raviart_thomas(self) -> int:
        """Return the size of RT_k."""
        (facets, cells), d, k = self.entities[-2:], self.d, self.k
        return facets * math.comb(k + d - 1, d - 1) + cells * d * math.comb(k + d - 1, d)

    @property
    def brezzi_douglas_marini(self) -> int:
        """Return the size of BDM_(k+1)."""
        (facets, cells), d, k = self.entities[-2:], self.d, self.k
        on_facet = math.comb(k + d, d - 1)
        return facets * on_facet + cells * (d * math.comb(k + 1 + d, d) - (d + 1) * on_facet)


@dataclass(frozen=True)
class Declaration:
    """What is known of a formulation without Firedrake."""

    implementation: Outline
    """Its class. What it can express follows from the primitives that this has."""
    unknowns: Callable[[Spaces], int]
    overlap: int = 0
    """The layers of other ranks' cells that it needs: 1 if it has interior-facet integrals."""
    kappas: tuple[str, ...] = ()
    """The stabilisation weights that it reads."""
    fill: float = 1.0
    """The memory that an unknown takes, over that in the stress-based schemes."""
    flux_rows: Callable[[int], int] = lambda d: 0
    """By dimension, the rows of its largest unknown in H(div)."""


_AUGMENTED = ("constitutive", "equilibrium", "boundary")
_FLOW, _TRANSPORT = "halocline.formulations.flow", "halocline.formulations.transport"

FLOW_FORMULATIONS = {
    "pseudostress": Declaration(
        Outline(f"{_FLOW}.pseudostress:PseudostressFlow"),
        lambda n: n.d * (n.raviart_thomas + n.continuous),
        kappas=_AUGMENTED,
        flux_rows=lambda d: d,
    ),
    "vorticity": Declaration(
        Outline(f"{_FLOW}.vorticity:VorticityFlow"),
        lambda n: n.d * (n.raviart_thomas + n.continuous) + n.broken * math.comb(n.d, 2),
        kappas=(*_AUGMENTED, "vorticity"),
        flux_rows=lambda d: d,
    ),
    "strain": Declaration(
        Outline(f"{_FLOW}.strain:StrainFlow"),
        lambda n: n.d * (n.raviart_thomas + n.continuous) + n.broken * (math.comb(n.d + 1, 2) - 1),
        kappas=(*_AUGMENTED, "strain"),
        flux_rows=lambda d: d,
    ),
    "banach": Declaration(
        Outline(f"{_FLOW}.banach:BanachFlow"),
        lambda n: n.d * n.raviart_thomas + n.broken * (n.d + n.d**2 - 1),
        flux_rows=lambda d: d,
    ),
    "divergence-free": Declaration(
        Outline(f"{_FLOW}.divergence_free:DivergenceFreeFlow"),
        lambda n: n.brezzi_douglas_marini + n.broken,
        overlap=1,
        fill=1.75,
        flux_rows=lambda d: 1,
    ),
    "stabilised": Declaration(
        Outline(f"{_FLOW}.stabilised:StabilisedFlow"), lambda n: (n.d + 1) * n.continuous
    ),
    "taylor-hood": Declaration(
        Outline(f"{_FLOW}.taylor_hood:TaylorHoodFlow"),
        lambda n: n.d * n.at(max(n.k, 1)).continuous + n.at(max(n.k, 1) - 1).continuous,
    ),
    "spectral": Declaration(
        Outline(f"{_FLOW}.spectral:SpectralFlow"),
        lambda n: n.d * n.tensor_product + n.at(n.k - 1).tensor_product,
    ),
}

TRANSPORT_FORMULATIONS = {
    "primal": Declaration(Outline(f"{_TRANSPORT}.primal:PrimalTransport"), lambda n: n.continuous),
    "flux": Declaration(
        Outline(f"{_TRANSPORT}.flux:FluxTransport"),
        lambda n: n.continuous + n.raviart_thomas,
        kappas=("scalar_constitutive", "scalar_equilibrium", "scalar_boundary"),
        flux_rows=lambda d: 1,
    ),
    # The multipliers depend on the boundary conditions, and are not counted.
    "multiplier": Declaration(
        Outline(f"{_TRANSPORT}.multiplier:MultiplierTransport"), lambda n: n.continuous
    ),
    "banach": Declaration(
        Outline(f"{_TRANSPORT}.banach:BanachTransport"),
        lambda n: n.broken * (1 + n.d) + n.raviart_thomas,
        flux_rows=lambda d: 1,
    ),
    "upwind": Declaration(
        Outline(f"{_TRANSPORT}.upwind:UpwindTransport"),
        lambda n: n.at(n.k + 1).broken,
        overlap=1,
    ),
    "stabilised": Declaration(
        Outline(f"{_TRANSPORT}.stabilised:StabilisedTransport"), lambda n: n.continuous
    ),
    "spectral": Declaration(
        Outline(f"{_TRANSPORT}.spectral:SpectralTransport"),
        lambda n: n.tensor_product,
    ),
}

SCHEMES = {
    "augmented-primal": ("pseudostress", "primal"),
    "augmented-mixed": ("pseudostress", "flux"),
    "augmented-vorticity": ("vorticity", "multiplier"),
    "semi-augmented": ("strain", "primal"),
    "banach": ("banach", "banach"),
    "stabilised": ("stabilised", "stabilised"),
    "divergence-free": ("divergence-free", "upwind"),
}
"""Those on triangles and tetrahedra, which take any mesh."""
ALL_SCHEMES = SCHEMES | {"spectral": ("spectral", "spectral")}
