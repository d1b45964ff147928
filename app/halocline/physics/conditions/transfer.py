"""Transfer of a scalar to its surroundings."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope, Sign, shown
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.scalar_primitives import FluxLaw, Range
from halocline.physics.states import States, Values

if TYPE_CHECKING:
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler


class Transfer(FluxLaw):
    """The outward flux `transfer (c - ambient)`."""

    class Keys(Table):
        transfer: Annotated[
            Expression | None, Key("E L/C", Scope.COEFFICIENT, Sign.NOT_NEGATIVE)
        ] = None
        """The outward flux is `transfer (c - ambient)`, plus what the flow carries."""
        ambient: Annotated[Expression | None, Key("C+", Scope.COEFFICIENT, may_be_exact=True)] = (
            None
        )
        """The outside value for `transfer`. With `[fluid]`, the default is its temperature."""

    LACKS_AMBIENT = (
        "transfer and ambient go together. For a resistance between two parts, write contact"
    )

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        if table.ambient is not None and table.transfer is None:
            raise ValueError("transfer and ambient go together")

    @property
    @override
    def level(self) -> Any:
        return self.given.ambient if self.given.transfer else None

    @property
    @override
    def follows_scalar(self) -> bool:
        return self._names_scalar()

    @property
    @override
    def takes_wall_law(self) -> bool:
        return True

    @override
    def law(self, of: Callable[[str], Any], value: Any) -> Any:
        return of("transfer") * (value - of("ambient"))

    @override
    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        transfer, exact, name = self.slope(data, states, speed), data.exact, self.scalar
        if self.wall and states.turbulence and not self.follows_scalar:
            across_gap = states.turbulence.wall_transfer(name, self.wall)
            excess = value - self._of(data.model, states)("ambient")
            return transfer * across_gap / (transfer + across_gap) * excess
        if exact and self.given.ambient == "exact":
            exact_flux = ufl.dot(exact.relative_flux(name), data.model.normal)
            return transfer * (value - exact.scalars[name].value) + exact_flux
        return super().flux(data, states, value, carried, speed)

    @override
    def slope(self, data: Data, states: States, speed: Expr) -> Expr:
        return self._of(data.model, states)("transfer")

    @override
    def law_at(self, sampler: Sampler, points: np.ndarray, state: Values) -> np.ndarray:
        if self.given.ambient == "exact":
            return np.asarray(sampler.at(self.given.transfer, points, state) * state[self.scalar])
        return super().law_at(sampler, points, state)

    @override
    def conductance(self, sampler: Sampler, state: Values) -> float:
        facets = sampler.domain.facets(self.patches)
        transfer = sampler.at(self.given.transfer, facets.centres, state)
        return sampler.total(np.nan_to_num(abs(transfer)) * facets.sizes)

    @override
    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        return super().allowed_ranges(sampler, state) if self.given.transfer else []

    @override
    def describe(self) -> str:
        return f"transfer {shown(self.given.transfer)} to {shown(self.given.ambient)}"
