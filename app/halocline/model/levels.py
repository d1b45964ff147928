"""What fixes the level of each scalar in a steady case, judged by what its data depend on."""

import numpy as np

from halocline.model.assignment import patches_under
from halocline.model.sampler import Sampler
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import Dirichlet
from halocline.physics.states import Values

_POWERS = np.logspace(-18, 18, 145)
_TRIALS = np.concatenate([-_POWERS[::-1], [0], _POWERS])


def losses(sampler: Sampler, name: str, state: Values) -> np.ndarray:
    """Return what each cell and facet takes from a uniform scalar, but for the flow's part."""
    reaction, source = sampler.in_cells(name, "reaction", state), sampler.mean_sources(name, state)
    conditions = sampler.assignment.scalars[name]
    with np.errstate(all="ignore"):
        outer = [given.losses(sampler, state) for given in conditions]
        return np.concatenate([(reaction * state[name] - source) * sampler.volumes, *outer])


def _throughput(sampler: Sampler, name: str, state: Values) -> float:
    """Return the inflow where the scalar's flux is given, which must carry it out elsewhere."""
    given = patches_under(c for c in sampler.assignment.scalars[name] if c.fixes_whole_flux)
    facets, inward = (
        sampler.domain.facets(given),
        np.maximum(-sampler.given_outflow(given, state), 0),
    )
    advection = sampler.in_cells(name, "advection", state)[facets.cells]
    return sampler.total(advection * inward * facets.sizes)


def implied_value(sampler: Sampler, name: str, others: Values) -> float | None:
    """Return the stable uniform value nearest to zero at which a scalar's laws balance."""
    throughput = _throughput(sampler, name, {**others, name: 0.0})

    def net_loss(value: float) -> float:
        return sampler.total(losses(sampler, name, {**others, name: value})) + throughput * value

    if net_loss(0.37) == net_loss(3.7e4) == net_loss(3.7e16):
        return None
    values = np.array([net_loss(trial) for trial in _TRIALS])
    rising = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
    if not len(rising):
        return None
    nearest = rising[np.abs(_TRIALS[rising] + _TRIALS[rising + 1]).argmin()]
    low, high = _TRIALS[nearest : nearest + 2]
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if net_loss(middle) <= 0 else (low, middle)
    return float(low)


def _is_swept(sampler: Sampler, name: str, state: Values) -> bool:
    """Tell whether a flow brings a scalar in and carries it out, which fixes its level."""
    if not sampler.total(abs(sampler.in_cells(name, "advection", state))):
        return False
    is_fed = is_drained = False
    for given in sampler.assignment.scalars[name]:
        feeds, drains = given.sweeps(*sampler.crossing(given.patches, state))
        is_fed, is_drained = is_fed or feeds, is_drained or drains
    is_drained |= is_fed and any(source.flow for source in sampler.case.spec.sources.values())
    if is_drained and not is_fed and not _depends(sampler, name, name, state):
        raise sampler.case.error(
            f"scalars.{name}",
            "flows in and out freely, so its steady level is not determined. Give it a value "
            "where the fluid enters, or add a [time] table",
        )
    return is_drained


def _change(sampler: Sampler, name: str, by: str, state: Values, step: float) -> np.ndarray:
    moved = {**state, by: state[by] + step * (abs(state[by]) or 1.0)}
    return np.asarray(np.nan_to_num(losses(sampler, name, moved) - losses(sampler, name, state)))


def _depends(sampler: Sampler, name: str, by: str, state: Values) -> bool:
    steps = (0.37, -0.37, 37, 3.7e4, 3.7e16)
    return any(sampler.total(_change(sampler, name, by, state, step) != 0) for step in steps)


def floating_scalars(sampler: Sampler, state: Values) -> list[str]:
    """Return the scalars whose amount only the initial value decides.

    Other open levels are refused.
    """
    loose = [
        name
        for name, conditions in sampler.assignment.scalars.items()
        if not among(conditions, Dirichlet) and not _is_swept(sampler, name, state)
    ]
    needs = {name: {by for by in loose if _depends(sampler, name, by, state)} for name in loose}
    floating: list[str] = []
    while found := [n for n in loose if n not in floating and needs[n] <= set(floating)]:
        floating += found
    tied = [name for name in loose if name not in floating]
    if len(tied) > 1:
        slopes = np.array(
            [
                [sampler.total(_change(sampler, name, by, state, 0.37)) for by in tied]
                for name in tied
            ]
        )
        sizes = np.abs(slopes).max(axis=1, keepdims=True)
        if sizes.all() and np.linalg.matrix_rank(slopes / sizes, tol=1e-12) < len(tied):
            raise sampler.case.error(
                ", ".join(f"scalars.{name}" for name in tied),
                "only exchange with each other, so their steady total is not determined. Give one "
                "a value or a transfer on some boundary, or add a [time] table",
            )
    return floating
