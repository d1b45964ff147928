"""Many fields as one vector field, so that one kernel, or one point search, serves them all."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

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
    fields: dict[str, Expr], source_degree: int, mesh: fd.MeshGeometry, family: str, degree: int
) -> dict[str, Expr]:
    """Fields of another mesh, interpolated on this one. Outside the other mesh they are zero."""
    packing = Packing(fields)
    vector = ufl.as_vector(packing.entries)
    source_mesh = ufl.domain.extract_unique_domain(vector)
    # Two meshes of a curved boundary differ, so points a little outside must be found.
    source_mesh.tolerance = 0.5
    source = fd.Function(packing.space(source_mesh, "DG", source_degree)).interpolate(vector)
    target = fd.Function(packing.space(mesh, family, degree))
    target.interpolate(source, allow_missing_dofs=True, default_missing_val=0.0)
    return packing.unpack(target)
