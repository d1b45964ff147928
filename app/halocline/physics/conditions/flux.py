"""A given flux of a scalar."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.scalar_primitives import ANY_VALUE, FluxLaw, Range, pushed_by
from halocline.physics.states import States, Values

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.data import Data
    from halocline.model.model import Model
    from halocline.model.sampler import Sampler


class Flux(FluxLaw):
    """A scalar's whole `flux` through a boundary. Zero is the default on a wall."""

    holds_level, fixes_whole_flux, as_default = False, True, "has zero flux"

    class Keys(Table):
        flux: Annotated[Expression | None, Key("E L", Scope.COEFFICIENT, may_be_exact=True)] = None
        """The whole outward flux per area: diffusive, advective and settling. Heating is
        negative."""
        membrane: bool | None = None
        """With `flux = 0` where fluid leaves, `true` says that the scalar is meant to stay
        behind."""

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        if table.membrane and table.flux is None:
            raise ValueError("membrane goes with a flux")

    @property
    @override
    def given_flux(self) -> Any:
        return self.given.flux

    @property
    @override
    def follows_scalar(self) -> bool:
        return self._names_scalar()

    @override
    def law(self, of: Callable[[str], Any], value: Any) -> Any:
        return of("flux")

    @override
    def law_in(self, model: Model, states: States) -> Expr:
        return model.load(self.key, self.given_flux, self.key, states)

    @override
    def flux(self, data: Data, states: States, value: Expr, carried: Expr, speed: Expr) -> Expr:
        model, exact, name = data.model, data.exact, self.scalar
        if self.wall and states.turbulence:
            return super().flux(data, states, value, carried, speed) - carried
        if not (exact and self.given_flux == "exact"):
            return self.law_in(model, states) - carried
        advective = model.carried(name, exact.scalars[name].value, exact.scalars) * exact.velocity
        return ufl.dot(exact.relative_flux(name) + advective, model.normal) - carried

    @override
    def slope(self, data: Data, states: States, speed: Expr) -> Expr:
        return ufl.zero()

    def _means(self, sampler: Sampler, state: Values) -> np.ndarray:
        """Return the flux's mean on each facet, however narrow it is."""
        law = 0.0 if self.given_flux == "exact" else self.given_flux
        return sampler.means(self.key, law, sampler.domain.facets(self.patches).centres, state)

    @override
    def losses(self, sampler: Sampler, state: Values) -> np.ndarray:
        return np.asarray(self._means(sampler, state) * sampler.domain.facets(self.patches).sizes)

    @override
    def gains(self, sampler: Sampler, state: Values) -> np.ndarray:
        if self.given_flux == "exact":
            return np.zeros(0)
        kept = self._arriving(sampler, state) - self._means(sampler, state)
        return np.asarray(kept * sampler.domain.facets(self.patches).sizes)

    @override
    def sweeps(self, enters: bool, leaves: bool) -> tuple[bool, bool]:
        return enters or leaves, False

    @override
    def allowed_ranges(self, sampler: Sampler, state: Values) -> list[Range]:
        enters, leaves = sampler.crossing(self.patches, state)
        if leaves or sampler.case.follows_state(self.given_flux):
            return [ANY_VALUE]
        values = self.law_at(sampler, sampler.facet_points(self.patches), state)
        supply = sampler.extremes(-np.r_[values, self._means(sampler, state)])
        return [pushed_by(supply), *[(0.0, 0.0)] * enters]

    @override
    def holds_back(self, case: Case) -> bool:
        return case.is_zero(self.given_flux) and not self.given.membrane

    @override
    def brings_none(self, case: Case) -> bool:
        return self.holds_back(case)

    @override
    def describe(self) -> str:
        return super().describe() if self.given_flux else "zero flux"
