"""The diffusion of a scalar, by its own gradient and by those of others."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typing_extensions import override

from halocline.errors import suggest
from halocline.keys.entries import Sign, shown
from halocline.keys.types import Expression, Table, Tensor
from halocline.physics.needs import Need
from halocline.physics.states import Values
from halocline.physics.terms.base import Term, Words, coefficient, require, tables_of, vanishing

if TYPE_CHECKING:
    from halocline.model.model import Model


def _diffusion_matrices(model: Model, scalars: list[str], state: Values) -> np.ndarray:
    """Return for each cell the matrix by which the gradients change the scalars."""
    sampler, domain = model.sampler, model.domain
    matrices = np.zeros((len(sampler.centres), len(scalars), len(scalars)))
    for row, name in enumerate(scalars):
        own_part = sampler.in_cells(name, "diffusivity", state, rank=2)
        matrices[:, row, row] = np.linalg.eigvalsh(np.nan_to_num(own_part))[:, 0]
        tables = [(slice(None), model.spec.scalars[name])] + [
            (domain.is_in(patches), region.scalars[name])
            for patches, region in model.assignment.regions
            if name in region.scalars
        ]
        for cells, table in tables:
            for other, law in table.cross_diffusivity.items():
                values = sampler.at(law, sampler.centres[cells], state)
                matrices[cells, row, scalars.index(other)] = values
        capacity = sampler.in_cells(name, "capacity", state)
        matrices[:, row] /= np.where(capacity > 0, capacity, 1)[:, None]
        matrices[domain.is_in(model.assignment.absent[name]), row] = 0
    return np.asarray(np.nan_to_num(matrices, posinf=0, neginf=0))


class Diffusion(Term):
    """`-div(diffusivity grad c + cross_diffusivity grad b)`."""

    class ScalarKeys(Table):
        diffusivity: Annotated[Tensor | None, coefficient("E L^2/C", Sign.DIFFUSIVE)] = None
        """Positive; one value or a matrix. It is needed, unless `[fluid]` gives it. With
        `divergence-free` it may be 0 in a time run."""
        cross_diffusivity: Annotated[dict[str, Expression], coefficient("E L^2/B")] = {}
        """For other scalars, the coefficients of their gradients in the flux (Soret, Dufour)."""

    @override
    def check_expanded(self) -> None:
        for name, scalar in self.spec.scalars.items():
            require(self.case, f"scalars.{name}.diffusivity", scalar.diffusivity)

    @override
    def check(self) -> None:
        for name, scalar in self.spec.scalars.items():
            if not self.spec.fluid:
                require(self.case, f"scalars.{name}.diffusivity", scalar.diffusivity)
            others = [other for other in self.spec.scalars if other != name]
            for key, table in tables_of(self.spec, name).items():
                for other in table.cross_diffusivity.keys() - set(others):
                    cause = f"should name another scalar. {suggest(other, others)}"
                    raise self.case.error(f"{key}.cross_diffusivity.{other}", cause)

    @override
    def needs(self) -> Iterator[Need]:
        for name in self.spec.scalars:
            yield from vanishing(self.case, name, "diffusivity", "upwinding")

    @override
    def check_data(self, model: Model) -> None:
        scalars, sampler = list(self.spec.scalars), model.sampler
        crossed = [name for name in scalars if any(sampler.cross_diffusivities(name))]
        # A matrix with one such row is triangular.
        if len(crossed) < 2:
            return
        given = {name: [*chain(*sampler.given_values(name))] for name in scalars}
        ends = [{name: pick(given[name])} for name in given if given[name] for pick in (min, max)]
        for state in (model.scales.typical | end for end in [{}, *ends]):
            rates = np.linalg.eigvals(_diffusion_matrices(model, scalars, state))
            if sampler.total(rates.real.min(axis=1) < -1e-12 * abs(rates).max(axis=1)):
                raise self.case.error(
                    ", ".join(f"scalars.{name}.cross_diffusivity" for name in crossed),
                    "make the problem ill posed: the matrix of diffusivities has a negative "
                    "eigenvalue. For two scalars, the product of the cross diffusivities must be "
                    "below that of their own",
                )

    @override
    def in_scalar(self, name: str, scalar: Any) -> Words:
        crossing = (f" + ({shown(k)}) grad {b}" for b, k in scalar.cross_diffusivity.items())
        spreading = "(diffusivity + dispersion)" if scalar.dispersivity else "diffusivity"
        return {f"- div({spreading} grad {name}{''.join(crossing)})": True}
