"""Many fields as one vector field, so that one kernel, or one point search, serves them all."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.mesh.transfer import evaluate
from halocline.model.symbols import Expr


class Packing:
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
        return fd.VectorFunctionSpace(mesh, family, degree, dim=len(self.entries), variant=variant)

    def unpack(self, packed: fd.Function) -> dict[str, Expr]:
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
) -> dict[str, Expr]:
    """Fields of another mesh, interpolated on this one. Outside the other mesh they are zero.
    That may be on the first few ranks only, and `fields` is then None on the rest."""
    source = None
    if fields is not None:
        own = Packing(fields)
        vector = ufl.as_vector(own.entries)
        space = own.space(ufl.domain.extract_unique_domain(vector), "DG", source_degree)
        source = fd.Function(space).interpolate(vector)
    shapes = mesh.comm.bcast(fields and {name: own.ufl_shape for name, own in fields.items()})
    packing = Packing({name: ufl.zero(*shape) for name, shape in shapes.items()})
    target = fd.Function(packing.space(mesh, family, degree))
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, family, degree)).interpolate(mesh.coordinates)
    values = evaluate(source, nodes.dat.data_ro, len(packing.entries), mesh.comm)
    target.dat.data_wo[:] = np.nan_to_num(values).reshape(target.dat.data_ro.shape)
    return packing.unpack(target)
