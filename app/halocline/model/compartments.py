"""The bodies of fluid that solids and thin walls part from each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from halocline.host.parallel import on_any_rank
from halocline.mesh.domain import Domain, least_at_nodes
from halocline.mesh.topology import components
from halocline.model.assignment import Assignment, patches_under
from halocline.model.sampler import Sampler
from halocline.physics.states import Values


@dataclass
class Compartment:
    """One connected body of fluid, or one connected part of a scalar's domain."""

    domain: Domain
    cells: np.ndarray | None = None
    """For each of this rank's cells, whether it belongs; None for the whole domain."""

    @cached_property
    def indicator(self) -> Any:
        """Return the function that is 1 in it, and 0 elsewhere."""
        return 1 if self.cells is None else self.domain.by_cell(self.cells)

    def touches(self, patches: list[int]) -> bool:
        """Tell whether it has a facet on some patches."""
        if self.cells is None:
            return bool(patches)
        return on_any_rank(
            self.domain.comm, bool(self.cells[self.domain.facets(patches).cells].any())
        )

    def has_entries(self, space: Any) -> np.ndarray:
        """Tell for each of this rank's entries of a space whether it lies within."""
        nodes = space.cell_node_map().values
        found = np.zeros(space.node_set.total_size, dtype=bool)
        found[nodes if self.cells is None else nodes[self.cells]] = True
        return np.repeat(found[: space.node_set.size], space.block_size)

    def place(self) -> str:
        """Return a point in it, for messages."""
        corners = self.domain.vertices[self.domain.cell_vertices[self.cells]].mean(axis=1)
        first = [min(corners.tolist())] if len(corners) else []
        return f"({', '.join(f'{x:.4g}' for x in min(self.domain.comm.allreduce(first)))})"


def compartments_outside(domain: Domain, patches: list[int]) -> list[Compartment]:
    """Return the connected pieces of what is left when a region is taken out."""
    if not patches and not domain.parts.has_thin_walls:
        return [Compartment(domain)]
    comm, space, is_kept = domain.comm, domain.facet_space, ~domain.is_in(patches)
    facets, count = space.cell_node_map().values, len(is_kept)
    cells = np.repeat(np.flatnonzero(is_kept), facets.shape[1])
    total = count + space.node_set.total_size
    pieces = components(total, cells, count + facets[is_kept].ravel())[:count]
    numbers = np.where(is_kept, pieces + sum(comm.allgather(total)[: comm.rank]), np.inf)
    # A piece takes the least number that it meets on another rank, until none changes.
    while True:
        met = least_at_nodes(space, numbers[:, None])[facets].min(axis=1)
        least = np.full(total, np.inf)
        np.minimum.at(least, pieces[is_kept], met[is_kept])
        if not on_any_rank(comm, bool((least[pieces] < numbers).any())):
            break
        numbers = least[pieces]
    found = sorted(set(comm.allreduce(np.unique(numbers[is_kept]).tolist())))
    return [Compartment(domain, numbers == number) for number in found]


def closed_compartments(
    compartments: list[Compartment], assignment: Assignment
) -> list[Compartment]:
    """Return those with no opening, whose pressure is known only up to a constant."""
    openings = patches_under(assignment.openings)
    return [compartment for compartment in compartments if not compartment.touches(openings)]


def refuse_cut_off_scalars(sampler: Sampler, state: Values) -> None:
    """Refuse a steady scalar that has a piece in which nothing holds its level."""
    for name, conditions in sampler.assignment.scalars.items():
        compartments = compartments_outside(sampler.domain, sampler.assignment.absent[name])
        holding = patches_under(condition for condition in conditions if condition.holds_level)
        reacts = sampler.in_cells(name, "reaction", state) != 0
        reacts |= name in sampler.user_terms.names_in(name)
        for compartment in compartments if len(compartments) > 1 else ():
            if not (compartment.touches(holding) | bool(sampler.total(reacts[compartment.cells]))):
                raise sampler.case.error(
                    f"scalars.{name}",
                    f"solids or thin walls cut off the part round {compartment.place()}, where "
                    "nothing fixes its steady level. Give it a value or a transfer on a boundary "
                    "of that part, or add a [time] table",
                )
