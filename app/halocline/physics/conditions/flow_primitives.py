"""The three ways in which a formulation imposes a condition on the flow."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from halocline.physics.calculus import Expr, ufl
from halocline.physics.conditions.base import Condition
from halocline.physics.needs import FLOW
from halocline.physics.states import States, Values

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.mesh.labels import Parts
    from halocline.model.data import Data
    from halocline.model.sampler import Sampler


TANGENTIAL = 1e-9
"""A velocity whose normal part is a smaller share of it than this runs along the wall."""


class FlowCondition(Condition):
    """A condition on the flow."""

    part = FLOW
    is_open = False
    """Whether fluid crosses as it will, which gives the pressure a level."""

    @property
    def velocity(self) -> Any:
        """Return the velocity that it gives, as a case would; None if that is zero or free."""
        return None

    @property
    def shear(self) -> Any:
        """Return the traction that it gives along a wall, as a case would, if there is one."""
        return None

    @property
    def stirs(self) -> bool:
        """Tell whether it can keep the fluid moving."""
        return bool(self.is_open or self.velocity or self.shear)

    def apply(self, formulation: Any, *arguments: Any) -> Any:
        """Return what a formulation's primitive makes of it."""
        return getattr(formulation, self.primitive)(self, *arguments)

    def value(self, data: Data) -> Expr:
        """Return the velocity that it gives, as UFL."""
        if data.exact and self.velocity == "exact":
            return data.exact.velocity
        model = data.model
        return (
            model.symbols(self.velocity, self.key) if self.velocity else ufl.zero(model.dimension)
        )

    def outward_speeds(self, sampler: Sampler, patches: list[int], state: Values) -> np.ndarray:
        """Return the outward speed that it gives at the middle of each facet of some patches."""
        facets = sampler.domain.facets(patches)
        if not isinstance(self.velocity, list):
            return np.zeros(len(facets.sizes))
        velocity = sampler.at(self.velocity, facets.centres, state)
        speeds = (velocity * facets.normals).sum(axis=1)
        return np.where(abs(speeds) > TANGENTIAL * np.linalg.norm(velocity, axis=1), speeds, 0)

    def top_speed(self, sampler: Sampler, times: list[float]) -> float:
        """Return the greatest speed that it gives at some times."""
        if not isinstance(self.velocity, list):
            return 0.0
        sampler.on_boundary(self, self.velocity)
        # A jet may lie between two vertices, and a parabola vanishes at both.
        points = sampler.facet_points(self.patches)
        return max(sampler.largest(sampler.at(self.velocity, points, {"t": t})) for t in times)


class Velocity(FlowCondition):
    """The Dirichlet condition. A subclass defines `velocity`."""

    primitive = "at_velocity"

    @property
    def is_wall(self) -> bool | None:
        """Tell whether it is a wall and no inlet; None if the velocity is to decide."""
        return None

    @property
    @override
    def takes_wall_law(self) -> bool:
        return True


class NormalVelocity(FlowCondition):
    """No flow across the boundary, and a traction along it. A subclass may define `shear`."""

    primitive = "at_normal_velocity"

    @property
    def shear_key(self) -> str:
        """Return the key that gives the shear."""
        return self.key

    def traction(self, data: Data, states: States) -> Expr:
        """Return the traction, whose normal part does not count. It is ramped up with the force."""
        model = data.model
        if not self.shear:
            return ufl.zero(model.dimension)
        shear = model.symbols(self.shear, self.shear_key, states)
        return model.force_share * (shear - ufl.dot(shear, model.normal) * model.normal)

    def top_shear(self, sampler: Sampler, state: Values) -> float:
        """Return the largest entry of the shear."""
        centres = sampler.domain.facets(self.patches).centres
        return max(map(abs, sampler.value_range(self.shear_key, self.shear, centres, state)))

    @override
    def check_place(self, case: Case, parts: Parts) -> None:
        if set(self.patches) & set(parts.curved_patches):
            raise case.error(
                self.key,
                "this wall is curved, and slip on a polygon does not approach slip on a curve. "
                "It needs curved cells: the scheme divergence-free, stabilised or spectral, with a "
                "CAD or .geo file that has the curve, or a second-order .msh",
            )


class Traction(FlowCondition, ABC):
    """An open boundary with a given stress. A subclass defines `stress` and `loads`."""

    primitive, is_open = "at_traction", True
    is_do_nothing = False
    """Whether its viscous part is `viscosity du/dn`, whichever the viscous term is."""
    follows_its_flow = False
    """Whether it reads the volume that enters by it, from `Data.inflows`."""

    @property
    def is_exact(self) -> bool:
        """Tell whether it takes the exact solution's stress."""
        return "exact" in self.laws.values()

    @abstractmethod
    def stress(self, data: Data, states: States) -> Expr:
        """Return the force per area that it gives, as UFL."""

    @abstractmethod
    def loads(self, sampler: Sampler, time: float) -> tuple[np.ndarray, float]:
        """Return its pressure on each facet, and its largest shear."""

    def traction(self, data: Data, states: States) -> Expr:
        """Return the force per area in the equations, which may have only a share of the force."""
        given, model = self.stress(data, states), data.model
        if not model.scales.is_hydrostatic or data.exact:
            return given
        # With a share of the force, the whole of its hydrostatic pressure would drive a flow.
        level = -data.pressure_level * model.normal
        return level + model.force_share * (given - level)

    @override
    def top_speed(self, sampler: Sampler, times: list[float]) -> float:
        for law in () if self.is_exact else self.laws.values():
            sampler.on_boundary(self, law)
        return 0.0
