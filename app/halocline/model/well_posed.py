"""Cases whose equations have no sound solution as they are stated."""

from itertools import chain

import numpy as np

from halocline.case.schemes import WEAK_VALUES
from halocline.host.parallel import on_any_rank
from halocline.model.model import Model
from halocline.model.no_slip import doubtful_walls
from halocline.model.sampler import Values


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


def _refuse_backward_diffusion(model: Model) -> None:
    scalars, scales = list(model.spec.scalars), model.scales
    crossed = [name for name in scalars if any(model.sampler.cross_diffusivities(name))]
    # A matrix with one such row is triangular.
    if len(crossed) < 2:
        return
    ends = [
        {name: value}
        for name in scalars
        for values in [[*chain(*model.sampler.given_values(name))]]
        for value in ((min(values), max(values)) if values else ())
    ]
    for state in (scales.typical | end for end in [{}, *ends]):
        rates = np.linalg.eigvals(_diffusion_matrices(model, scalars, state))
        is_backward = rates.real.min(axis=1) < -1e-12 * abs(rates).max(axis=1)
        if on_any_rank(model.domain.comm, bool(is_backward.any())):
            raise model.case.error(
                ", ".join(f"scalars.{name}.cross_diffusivity" for name in crossed),
                "make the problem ill posed: the matrix of diffusivities has a negative "
                "eigenvalue. For two scalars, the product of the cross diffusivities must be below "
                "that of their own",
            )


def refuse_ill_posed(model: Model) -> None:
    """Refuse diffusion that runs backwards, and conditions that cannot hold as they are meant."""
    case, assignment = model.case, model.assignment
    _refuse_backward_diffusion(model)
    if WEAK_VALUES not in model.spec.scheme.declarations[1].can:
        for face in (face for faces in assignment.faces.values() for face in faces.values()):
            cause = 'a flux on a solid\'s face needs scheme.transport = "upwind"'
            raise case.error(face.key, cause)
    if model.has_wall_law:
        for key, reason in doubtful_walls(case, model.domain, assignment, model.scales.speed):
            table = key.removesuffix(".velocity")
            raise case.error(
                f"{table}.wall",
                f"the closure must know whether this is a wall or an inlet, as {reason}. Under "
                f"[{table}], add wall = true or wall = false",
            )
