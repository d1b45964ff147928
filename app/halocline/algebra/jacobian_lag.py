"""When a Jacobian from an earlier time step, or Newton step, is still good enough."""

from dataclasses import dataclass

RATE_CHANGE = 0.05
"""A Jacobian is for one coefficient of the time derivative, give or take this share."""
SLOWEST = 0.3
"""The residual must fall to this share in each iteration."""
SETUP_COST = 20
"""About how many iterations a new Jacobian and its preconditioner cost."""


@dataclass
class JacobianLag:
    """The age of a Jacobian that is reused, as plain numbers that a checkpoint can hold."""

    rate: float | None = None
    """The coefficient of the time derivative in the Jacobian."""
    is_stale: bool = True
    fewest: int | None = None
    wasted: int = 0
    """The fewest iterations that a solve took with it, and how many more all have taken."""
    scale: float = 1.0
    noise: float = 0.0
    """The sizes of the residual at rest and of its round-off, which age as slowly."""

    def __post_init__(self) -> None:
        self.was_used = False
        self._expected: float | None = None

    def expect(self, rate: float | None) -> None:
        """Prepare for a solve with this coefficient of the time derivative; None reuses nothing."""
        self._expected = rate
        if not (rate and self.rate) or abs(rate / self.rate - 1) > RATE_CHANGE:
            self.is_stale = True

    @property
    def is_on(self) -> bool:
        """Tell whether the present solve may reuse a Jacobian at all."""
        return self._expected is not None

    def allows(self, residuals: list[float], target: float, iterations_left: int) -> bool:
        """Tell whether the next iteration may do with the old one.

        If not, a new one is expected.
        """
        is_good = not self.is_stale
        if is_good and len(residuals) > 1:
            gain = residuals[-1] / residuals[-2]
            will_arrive = gain < SLOWEST and residuals[-1] * gain**iterations_left <= target
            # The first iteration gains little even with a new Jacobian.
            is_good = will_arrive or (len(residuals) == 2 and gain < 1 and iterations_left > 5)
        if not is_good:
            self.rate, self.is_stale = self._expected, not self.is_on
            self.fewest, self.wasted = None, 0
        self.was_used |= is_good
        return is_good

    def note(self, iterations: int) -> None:
        """Count the iterations of a finished solve.

        Once ageing has cost as much as a new Jacobian, one is due.
        """
        self.fewest = min(self.fewest or iterations, iterations)
        self.wasted += iterations - self.fewest
        self.is_stale |= self.wasted >= SETUP_COST
