"""Whether an operator on a box is a sum of operators along its axes."""

from collections.abc import Mapping, Sequence

from halocline.algebra.helmholtz import Separable
from halocline.model.model import Model
from halocline.physics.calculus import Expr

MOST_NODES = 3000
"""Along one axis, whose eigenvectors are a dense matrix."""


def key_against_box(model: Model) -> str:
    """Return the key by which the mesh is no box that fast diagonalisation takes, if any."""
    if not (box := model.box):
        return "mesh.file"
    is_fit = min(box.counts) > 1 and max(box.counts) * (model.degree + 1) <= MOST_NODES
    return "" if is_fit else "mesh.cells"


def has_diagonal_mass(model: Model) -> bool:
    """Tell whether the cells are integrated at their nodes, as IMEX needs off a box."""
    return not model.box and model.steps_are_linear


def box_sides_of(model: Model) -> list[list[list[int]]]:
    """Return the patches at the low and the high end of each axis; nothing for a mesh file."""
    named, axes = model.domain.parts.boundaries.patches, "xyz"[: model.dimension * bool(model.box)]
    return [[named.get(axis + end, []) for end in ("min", "max")] for axis in axes]


def separable_on_box(
    model: Model, transfers: Sequence[Mapping[int, Expr | None]]
) -> Separable | None:
    """Return an operator's axes, if it has one condition on each side of a box, in a time run.

    Args:
        model: The case on its mesh.
        transfers: For each component and patch, the coefficient of a Robin condition, or None
            where the value is given.
    """
    if not (model.box and model.is_timed) or key_against_box(model):
        return None
    box, sides = model.box, box_sides_of(model)

    ends = []
    for by_patch in transfers:
        found = [[[by_patch[patch] for patch in side] or [0] for side in axis] for axis in sides]
        if any(one is not side[0] for axis in found for side in axis for one in side):
            return None
        ends.append([(low[0], high[0]) for low, high in found])
    return Separable(box.lines, box.repeats.tolist(), ends)
