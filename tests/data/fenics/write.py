"""Writes the files beside it with Debian's FEniCS: `write.py dolfinx` and `write.py dolfin`.

Each is the unit square, with label 1 on the left side, 2 on the right, and 7 on the left half.
"""

import sys

import numpy as np


def with_dolfinx():
    from dolfinx import io, mesh
    from mpi4py import MPI

    square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    square.topology.create_connectivity(1, 2)
    sides = [mesh.locate_entities(square, 1, lambda x, at=at: x[0] == at) for at in (0, 1)]
    facets, labels = np.concatenate(sides), np.repeat([1, 2], 2).astype(np.int32)
    facet_tags = mesh.meshtags(square, 1, np.sort(facets), labels[np.argsort(facets)])
    cell_tags = mesh.meshtags(square, 2, mesh.locate_entities(square, 2, lambda x: x[0] < 0.6), 7)
    facet_tags.name, cell_tags.name = "facet_tags", "cell_tags"
    with io.XDMFFile(MPI.COMM_WORLD, "dolfinx.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_meshtags(cell_tags)
        file.write_meshtags(facet_tags)


def with_dolfin():
    import dolfin

    square = dolfin.UnitSquareMesh(2, 2)
    facets, cells = (dolfin.MeshFunction("size_t", square, d, 0) for d in (1, 2))
    dolfin.AutoSubDomain(lambda x: x[0] == 0).mark(facets, 1)
    dolfin.AutoSubDomain(lambda x: x[0] == 1).mark(facets, 2)
    dolfin.AutoSubDomain(lambda x: x[0] < 0.6).mark(cells, 7)
    for name, labels in (("dolfin", cells), ("dolfin-facets", facets)):
        with dolfin.XDMFFile(f"{name}.xdmf") as file:
            file.write(labels)


if __name__ == "__main__":
    {"dolfinx": with_dolfinx, "dolfin": with_dolfin}[sys.argv[1]]()
