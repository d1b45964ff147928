"""The keys of `[scheme]`."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from halocline.case.schemes import (
    ALL_SCHEMES,
    FLOW_FORMULATIONS,
    TRANSPORT_FORMULATIONS,
    Declaration,
)
from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import (
    Expression,
    Table,
    Whole,
    fold,
    one_of,
)
from halocline.physics.needs import FLOW, TRANSPORT


def _weight(unit: str) -> Key:
    return Key(unit, Scope.FIELD, Sign.POSITIVE)


class Kappa(Table):
    """Stabilisation weights. Each defaults to a value that follows the coefficients."""

    constitutive: Annotated[Expression | None, _weight("M L^2/T")] = None
    """Weight of the constitutive law, tested with the velocity's gradient."""
    equilibrium: Annotated[Expression | None, _weight("T/M")] = None
    """Weight of the momentum balance, tested with the stress's divergence."""
    boundary: Annotated[Expression | None, _weight("M L/T")] = None
    """Weight of the boundary velocity."""
    vorticity: Annotated[Expression | None, _weight("M L^2/T")] = None
    """Weight of the vorticity's definition (`vorticity` flow)."""
    strain: Annotated[Expression | None, _weight("T/M L^2")] = None
    """Weight of the constitutive law, tested with the stress (`strain` flow)."""
    scalar_constitutive: Annotated[Expression | None, _weight("E L^2/C")] = None
    """Weight of the flux's definition (`flux` transport)."""
    scalar_equilibrium: Annotated[Expression | None, _weight("C/E")] = None
    """Weight of the scalar's balance, tested with the flux's divergence (`flux` transport)."""
    scalar_boundary: Annotated[Expression | None, _weight("E L/C")] = None
    """Weight of the scalar's boundary value (`flux` transport)."""


def names_spectral(scheme: Any) -> bool:
    """Tell whether the table, as it was written, asks for spectral elements."""
    if not isinstance(scheme, dict):
        return False
    return fold(str(scheme.get("flow") or scheme.get("name"))) == "spectral"


class Scheme(Table):
    """The discretisation."""

    name: Annotated[str, one_of(*ALL_SCHEMES)] = "divergence-free"
    """`divergence-free`, `stabilised`, `spectral`, `augmented-primal`, `augmented-mixed`,
    `augmented-vorticity`, `semi-augmented` or `banach`. Left out of a case with `[scheme.kappa]`,
    `[exact]`, Picard iteration, `flow` or `transport`, it is `augmented-mixed`; and in 3D it
    [may be `stabilised`](schemes.md#stabilised)."""
    flow: Annotated[str, one_of(*FLOW_FORMULATIONS)] | None = None
    """Replaces the scheme's flow part: `divergence-free`, `pseudostress`, `vorticity`, `strain`,
    `banach` or `taylor-hood`."""
    transport: Annotated[str, one_of(*TRANSPORT_FORMULATIONS)] | None = None
    """Replaces the scheme's transport part: `upwind`, `primal`, `flux`, `multiplier` or
    `banach`."""
    degree: Annotated[Whole, Field(ge=0, le=15)] = 1
    """The papers' k, up to 6: errors fall as h^(k+1). For `spectral` it is 5 if left out, and may
    be from 1 to 15."""
    advective_form: Annotated[str, one_of("conservative", "skew", "convective")] = "conservative"
    """`conservative` (div(c u)), `convective` (u.grad c) or `skew` (their mean). For `spectral`
    it is `skew` if left out."""
    kappa: Kappa = Kappa()

    @model_validator(mode="before")
    @classmethod
    def _with_spectral_defaults(cls, data: Any) -> Any:
        return {"degree": 5, "advective_form": "skew"} | data if names_spectral(data) else data

    @property
    def has_tensor_cells(self) -> bool:
        """Tell whether its cells are quadrilaterals or hexahedra."""
        return self.has(FLOW, "has_tensor_cells")

    def has(self, part: int, primitive: str) -> bool:
        """Tell whether the formulation of its flow, or of its transport, has a primitive."""
        return bool(self.declarations[part].implementation.get(primitive))

    @property
    def flow_formulation(self) -> str:
        """Return the name of its flow formulation."""
        return self.flow or ALL_SCHEMES[self.name][0]

    @property
    def transport_formulation(self) -> str:
        """Return the name of its transport formulation."""
        return self.transport or ALL_SCHEMES[self.name][1]

    @property
    def declarations(self) -> tuple[Declaration, Declaration]:
        """Return what is declared of its flow and of its transport formulation."""
        return (
            FLOW_FORMULATIONS[self.flow_formulation],
            TRANSPORT_FORMULATIONS[self.transport_formulation],
        )

    @property
    def overlap(self) -> int:
        """Return how many layers of other ranks' cells it needs."""
        return max(declared.overlap for declared in self.declarations)

    @property
    def curves_cells(self) -> bool:
        """Tell whether both of its formulations can work on curved cells."""
        return all(self.has(part, "takes_curved_cells") for part in (FLOW, TRANSPORT))
