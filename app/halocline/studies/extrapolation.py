"""The order that a number shows over three meshes, and its limit (Richardson)."""

from collections.abc import Sequence

from scipy.optimize import brentq

_ORDERS = (0.1, 16.0)


def extrapolate(
    sizes: Sequence[float], values: Sequence[float], noise: float = 0.0
) -> tuple[float | None, float | None]:
    """Return the order and the limit that the last three values show.

    No order if they agree to `noise`, and no limit either if they do not close in on one from one
    side.
    """
    if len(values) < 3:
        return None, None
    (coarse, middle, fine), (first, second, third) = sizes[-3:], values[-3:]
    if max(abs(first - second), abs(second - third)) <= noise:
        return None, third

    def misfit(order: float) -> float:
        steps = (coarse / middle) ** order - 1, 1 - (fine / middle) ** order
        return float((first - second) * steps[1] - (second - third) * steps[0])

    if not coarse > middle > fine or misfit(_ORDERS[0]) * misfit(_ORDERS[1]) >= 0:
        return None, None
    order = float(brentq(misfit, *_ORDERS))
    return order, third + (third - second) / ((middle / fine) ** order - 1)
