"""Many fields as one vector field, so that one kernel, or one point search, serves them all."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.host.parallel import on_any_rank
from halocline.mesh.elements import broken_family
from halocline.mesh.transfer import evaluate, nearest_values
from halocline.physics.calculus import Expr


class Packing:
    """The layout of several fields as the components of one vector."""

    def __init__(self, fields: dict[str, Expr]) -> None:
        self.shapes = {name: field.ufl_shape for name, field in fields.items()}
        self.entries = [f[i] if i else f for f in fields.values() for i in np.ndindex(f.ufl_shape)]
        ends = np.cumsum(
            [0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())]
        ).tolist()
        self.columns = {name: slice(*ends[i : i + 2]) for i, name in enumerate(fields)}

    def space(
        self, mesh: fd.MeshGeometry, family: str, degree: int, variant: str | None = None
    ) -> Any:
        """Return a vector space with a component for each entry."""
        return fd.VectorFunctionSpace(mesh, family, degree, dim=len(self.entries), variant=variant)

    def unpack(self, packed: fd.Function) -> dict[str, Expr]:
        """Return the fields, from a function of that space."""
        entries = np.array([*packed, None], dtype=object)
        return {
            name: ufl.as_tensor(entries[self.columns[name]].reshape(shape).tolist())
            if shape
            else entries[self.columns[name].start]
            for name, shape in self.shapes.items()
        }


def carry(
    fields: dict[str, Expr] | None,
    source_degree: int,
    mesh: fd.MeshGeometry,
    family: str,
    degree: int,
    periods: Sequence[Sequence[float]] = (),
) -> dict[str, Expr]:
    """Return fields of another mesh, interpolated on this one. See `carry_with_cover`."""
    return carry_with_cover(fields, source_degree, mesh, family, degree, periods)[0]


def carry_with_cover(
    fields: dict[str, Expr] | None,
    source_degree: int,
    mesh: fd.MeshGeometry,
    family: str,
    degree: int,
    periods: Sequence[Sequence[float]] = (),
) -> tuple[dict[str, Expr], fd.Function | None]:
    """Interpolate fields of another mesh on this one.

    Outside that mesh, take its nearest values.

    The other mesh may be on the first few ranks only, and `fields` is then None on the rest.

    Returns:
        The fields, and a function that is 1 in the cells that reach outside; None if none does.
    """
    source = None
    if fields is not None:
        of_source = Packing(fields)
        vector = ufl.as_vector(of_source.entries)
        theirs = ufl.domain.extract_unique_domain(vector)
        space = of_source.space(theirs, broken_family(theirs), source_degree)
        source = fd.Function(space).interpolate(vector)
    shapes = mesh.comm.bcast(fields and {name: field.ufl_shape for name, field in fields.items()})
    packing = Packing({name: ufl.zero(*shape) for name, shape in shapes.items()})
    target = fd.Function(packing.space(mesh, family, degree))
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, family, degree)).interpolate(mesh.coordinates)
    places, width, outside = nodes.dat.data_ro, len(packing.entries), None
    values = evaluate(source, places, width, mesh.comm, periods)
    is_outside = np.isnan(values).all(axis=1)
    if on_any_rank(mesh.comm, bool(is_outside.any())):
        values[is_outside] = nearest_values(source, places[is_outside], width, mesh.comm)
        marks, outside = (
            fd.Function(fd.FunctionSpace(mesh, *e)) for e in ((family, degree), ("DG", 0))
        )
        marks.dat.data_wo[:] = is_outside
        by_cell = marks.dat.data_ro_with_halos[marks.cell_node_map().values].any(axis=1)
        outside.dat.data_wo[outside.cell_node_map().values[:, 0]] = by_cell
    target.dat.data_wo[:] = np.nan_to_num(values).reshape(target.dat.data_ro.shape)
    return packing.unpack(target), outside
