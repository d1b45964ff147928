"""Auxiliary spaces of the Raviart-Thomas elements."""

import weakref

import firedrake as fd
from ufl import curl

from halocline.solvers.plugin import Transfer


class Spaces:
    """The auxiliary spaces of one Raviart-Thomas space, and the maps between them."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        is_plane = mesh.geometric_dimension == 2
        fluxes, vectors = (
            fd.FunctionSpace(mesh, "RT", degree),
            fd.VectorFunctionSpace(mesh, "CG", 1),
        )
        self.linear = fd.FunctionSpace(mesh, "CG", 1)
        self.potentials = fd.FunctionSpace(mesh, "CG" if is_plane else "N1curl", degree)
        self.from_linear = Transfer(fd.TrialFunction(vectors), fluxes)
        self.from_potential = Transfer(curl(fd.TrialFunction(self.potentials)), fluxes)
        nodal = self.linear if is_plane else vectors
        self.to_potential = Transfer(fd.TrialFunction(nodal), self.potentials)

    @classmethod
    def shared(cls, mesh: fd.MeshGeometry, degree: int) -> "Spaces":
        """Return the spaces of a mesh and a degree.

        The stress and every flux use the same ones, so the mesh remembers them weakly.
        """
        key = f"halocline auxiliary spaces {degree}"
        remembered = mesh.topology_dm.getAttr(key)
        spaces = remembered() if remembered else None
        if not mesh.comm.allreduce(spaces is not None, op=min) or spaces is None:
            spaces = cls(mesh, degree)
            mesh.topology_dm.setAttr(key, weakref.ref(spaces))
        return spaces
