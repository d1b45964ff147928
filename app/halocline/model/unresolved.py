"""Named parts, coefficients and sources that the mesh is too coarse to hold."""

from collections.abc import Iterator

import numpy as np

from halocline.expressions.parsing import (
    COMPARISONS,
    COORDINATES,
    Call,
    Node,
    differentiated,
    names,
    parse,
    walk,
)
from halocline.host.parallel import total, value_range
from halocline.keys.entries import leaves
from halocline.model.model import Model
from halocline.model.narrow_sources import Shape

MOST_MISFIT = 0.03
"""Of a part's size, or of a coefficient's integral."""
_CONDUCTIVITIES = ("viscosity", "diffusivity")
_COEFFICIENTS = {
    True: ("diffusivity", "capacity", "reaction"),
    False: ("viscosity", "drag", "forchheimer"),
}


def _remedy(model: Model) -> str:
    drawn = "draw it in a .geo file" if model.spec.mesh.box else "draw it in the geometry"
    return f"Refine the mesh, or {drawn}"


def _is_true(where: float | str) -> Node:
    return Call(">", (Call("abs", (parse(where),)), 0.0))


def _boundary_sizes(model: Model, name: str) -> tuple[float, float]:
    """Return the size of a part's facets, and that of the boundary on which its test holds."""
    domain, part, sampler = model.domain, model.spec.mesh.boundaries[name], model.sampler
    labels, picked = domain.parts.boundaries, domain.facets(domain.parts.boundaries.patches[name])
    patches = labels.patches[labels.canonical(part.on)] if part.on else labels.all_patches()
    (cells, sides), facets = domain.sides(patches), domain.facets(patches)
    size, normal = sampler.total(picked.sizes), total(domain.comm, picked.sizes @ picked.normals)
    # A loose test that picks one flat side is not meant to reach round its corners.
    is_flat = np.linalg.norm(normal) > 0.99 * size
    counts = facets.normals @ normal > 0.9 * size if is_flat else np.ones(len(cells), dtype=bool)
    shape = Shape(_is_true(part.where), domain, cells[counts], sides[counts], 1)
    return size, sampler.total(shape.means(model.case.parameters) * facets.sizes[counts])


def _misfit_parts(model: Model) -> Iterator[tuple[str, str]]:
    domain, spec, sampler = model.domain, model.spec, model.sampler
    sizes = {
        f"mesh.boundaries.{name}": _boundary_sizes(model, name)
        for name in spec.mesh.by_facet
        if name in spec.boundary
    }
    for name in (name for name in spec.mesh.regions if name in spec.region):
        every = np.arange(len(sampler.centres))
        shape = Shape(_is_true(spec.mesh.regions[name]), domain, every, None, 1)
        shares = (
            domain.is_in(domain.parts.regions.patches[name]),
            shape.means(model.case.parameters),
        )
        picked, true = (sampler.total(share * sampler.volumes) for share in shares)
        sizes[f"mesh.regions.{name}"] = picked, true
    for key, (picked, true) in sizes.items():
        if abs(picked - true) > MOST_MISFIT * true:
            yield (
                key,
                f"has the size {true:.4g}, but {picked:.4g} on this mesh, which misses its edges",
            )


def _is_lost(model: Model, law: Node, cells: np.ndarray, is_conductivity: bool) -> bool:
    """Tell whether quadrature misses a coefficient, or cells smear a thin layer of it."""
    sampler, degree = model.sampler, model.spec.scheme.degree + 1
    known, volumes = (
        {"t": 0.0, **model.scales.typical, **model.case.parameters},
        sampler.volumes[cells],
    )
    laws = [law, *[Call("/", (1.0, law))] * is_conductivity]
    shapes = [Shape(node, model.domain, cells, None, degree) for node in laws]
    means = [shape.means(known) for shape in shapes]
    if is_conductivity and min(value_range(model.domain.comm, part)[0] for part in means) <= 0:
        return False
    has_jump = any(getattr(node, "function", "") in COMPARISONS for node in walk(law))
    for shape, mean, inverse in zip(shapes, means, means[::-1], strict=True):
        whole = sampler.total(abs(mean) * volumes)
        if abs(sampler.total((mean - shape.plain_means(known)) * volumes)) > MOST_MISFIT * whole:
            return True
        if is_conductivity and has_jump:
            smeared = sampler.total((mean - 1 / inverse) * volumes)
            excess = sampler.total((mean - value_range(model.domain.comm, mean)[0]) * volumes)
            if smeared > max(MOST_MISFIT * whole, 0.5 * excess):
                return True
    return False


def _lost_coefficients(model: Model) -> Iterator[tuple[str, str]]:
    plain = {"pi", "t", *COORDINATES, *model.spec.parameters, *model.spec.scalars}
    for scalar in (None, *model.case.written.scalars):
        for name in _COEFFICIENTS[scalar is not None]:
            for key, source, cells in model.sampler.pieces(scalar, name):
                for law in dict.fromkeys(map(parse, leaves(source))):
                    is_noisy = any(getattr(node, "function", "") == "noise" for node in walk(law))
                    is_plain = names(law) <= plain and not (is_noisy or differentiated(law))
                    if is_plain and names(law) & {*COORDINATES}:
                        places = np.flatnonzero(cells)
                        if _is_lost(model, law, places, name in _CONDUCTIVITIES):
                            yield key, "has a feature that is too thin for the cells"
    for key, load in model.sampler.loads.items():
        if load.lost_share > MOST_MISFIT:
            yield key, "is too narrow for the cells, which would lose its integral"


def refuse_unresolved(model: Model) -> None:
    """Refuse a feature that this mesh would lose or enlarge."""
    for found in () if model.spec.exact else (_misfit_parts, _lost_coefficients):
        for key, cause in found(model):
            raise model.case.error(key, f"{cause}. {_remedy(model)}")
