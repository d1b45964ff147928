"""When a Jacobian from an earlier time step, or Newton step, is still good enough."""

import math

RATE_CHANGE = 0.05
"""A Jacobian is for one coefficient of the time derivative, give or take this share."""
SLOWEST = 0.3
"""The residual must fall to this share in each iteration."""
WORTH = 20
"""About how many iterations a new Jacobian and its preconditioner cost."""


class Keeping:
    def __init__(self) -> None:
        self.is_on = self.was_used = False
        self._rate: float | None = None
        self._is_stale = True
        self._fewest, self._wasted = math.inf, 0.0

    def expect(self, rate: float | None) -> None:
        """Before a solve with this coefficient of the time derivative; None keeps nothing."""
        self.is_on = rate is not None
        if rate is None or self._rate is None or abs(rate / self._rate - 1) > RATE_CHANGE:
            self._rate, self._is_stale = rate, True

    @property
    def has_jacobian(self) -> bool:
        return self.is_on and not self._is_stale

    def allows(self, residuals: list[float], target: float, iterations_left: int) -> bool:
        """Whether the next iteration may do with the old one. If not, a new one is expected."""
        is_good = self.has_jacobian
        if is_good and len(residuals) > 1:
            gain = residuals[-1] / residuals[-2]
            will_arrive = gain < SLOWEST and residuals[-1] * gain**iterations_left <= target
            # The first iteration gains little even with a new Jacobian.
            is_good = will_arrive or (len(residuals) == 2 and gain < 1 and iterations_left > 5)
        if not is_good:
            self._is_stale, self._fewest, self._wasted = False, math.inf, 0.0
        self.was_used |= is_good
        return is_good

    def note(self, iterations: int) -> None:
        """After a solve. Once ageing has cost as much as a new Jacobian, one is due."""
        self._fewest = min(self._fewest, iterations)
        self._wasted += iterations - self._fewest
        self._is_stale |= self._wasted >= WORTH
