"""One `.vtu` file of all ranks' fields. Rank 0 writes it, and holds one rank's share at a time."""

import base64
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from halocline.host.parallel import total
from halocline.mesh.elements import broken_family, shape_of, tabulate

_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
)
_EDGES = (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)
_SIMPLICES = {"triangle": (5, 69), "tetrahedron": (10, 71)}
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def _padded(function: fd.Function) -> np.ndarray:
    """Return a row for each node, with three axes for a vector or a tensor."""
    values = function.dat.data_ro_with_halos
    values = values.reshape(len(values), *function.ufl_shape)
    padded = np.pad(values, [(0, 0), *((0, 3 - size) for size in function.ufl_shape)])
    return padded.reshape(len(values), 3 ** len(function.ufl_shape))


def _cells_of(points: fd.Function) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of this rank's cells in VTK's order, and VTK's number for each cell."""
    space, degree = points.function_space(), points.ufl_element().degree()
    cell = space.mesh().ufl_cell()
    if cell.is_simplex and degree <= 2:
        # These usual cells are not worth the time that VTK takes to load.
        corners = shape_of(space.mesh()).corners
        middles = [corners[list(edge)].mean(axis=0) for edge in _EDGES if max(edge) < len(corners)]
        basis = tabulate(space, np.array([*corners, *middles * (degree - 1)]))
        nodes = space.cell_node_map().values[:, basis.argmax(axis=0)]
        return nodes, np.full(len(nodes), _SIMPLICES[cell.cellname][degree - 1])
    from firedrake.output import vtk_output

    nodes, _, types = (part.array for part in vtk_output.get_topology(points))
    nodes = nodes.reshape(len(types), space.cell_node_map().arity)
    if cell.cellname == "hexahedron" and (inner := degree - 1):
        # Version 1.0 of the format, the last that meshio reads, swaps the last two edges.
        last = slice(8 + 10 * inner, 8 + 12 * inner)
        nodes[:, last] = np.roll(nodes[:, last], inner, axis=1)
    return nodes, types


class Grid:
    """The cells and points on which some functions of one mesh are shown."""

    def __init__(self, functions: list[fd.Function]) -> None:
        self._mesh = mesh = functions[0].function_space().mesh()
        spaces = [function.function_space() for function in (mesh.coordinates, *functions)]
        is_continuous = all(s.ufl_element().sobolev_space == ufl.H1 for s in spaces)
        self._element = fd.FiniteElement(
            "CG" if is_continuous else broken_family(mesh),
            mesh.ufl_cell(),
            max(space.ufl_element().degree() for space in spaces),
            variant="equispaced",
        )
        self._points = self._at_points(mesh.coordinates)
        nodes, types = _cells_of(self._points)
        ends = nodes.shape[1] * np.arange(1, len(nodes) + 1)
        counts = np.array([len(self._points.dat.data_ro_with_halos), nodes.size, len(types)])
        before = sum(mesh.comm.allgather(counts)[: mesh.comm.rank], 0 * counts)
        self._point_count, _, self._cell_count = total(mesh.comm, counts)
        self._cells = {
            "connectivity": nodes.ravel().astype(np.int64) + before[0],
            "offsets": ends.astype(np.int64) + before[1],
            "types": types.astype(np.uint8),
        }

    def _at_points(self, function: fd.Function) -> fd.Function:
        shape = function.ufl_shape
        if len(shape) == 2:
            space = fd.TensorFunctionSpace(self._mesh, self._element, shape=shape)
        elif shape:
            space = fd.VectorFunctionSpace(self._mesh, self._element, dim=shape[0])
        else:
            space = fd.FunctionSpace(self._mesh, self._element)
        if space == function.function_space():
            return function
        return fd.Function(space).interpolate(function)

    def on_its_points(self, functions: list[fd.Function]) -> list[fd.Function]:
        """Return some functions as the file holds them."""
        return list(map(self._at_points, functions))

    def file_size(self, functions: list[fd.Function]) -> float:
        """Return about how many bytes a file of these functions takes."""
        width = 3 + sum(3 ** len(function.ufl_shape) for function in functions)
        nodes = self._points.function_space().cell_node_map().arity
        return float(11 * (width * self._point_count + (nodes + 2) * self._cell_count))

    def _text(self, functions: list[fd.Function]) -> Iterator[bytes]:
        comm = self._mesh.comm
        sizes = f'NumberOfPoints="{self._point_count}" NumberOfCells="{self._cell_count}"'
        yield f"{_HEAD}<Piece {sizes}>\n<Points>\n".encode()
        yield from _data_array("points", _padded(self._points), comm)
        yield b"</Points>\n<Cells>\n"
        for name, values in self._cells.items():
            yield from _data_array(name, values, comm)
        # ParaView starts with the first of each kind.
        first = {len(function.ufl_shape): function.name() for function in reversed(functions)}
        kinds = "Scalars", "Vectors", "Tensors"
        active = "".join(f" {kinds[rank]}={quoteattr(name)}" for rank, name in first.items())
        yield f"</Cells>\n<PointData{active}>\n".encode()
        for function in functions:
            yield from _data_array(function.name(), _padded(self._at_points(function)), comm)
        yield b"</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"

    def write(self, path: Path, functions: list[fd.Function]) -> None:
        """Write the functions to a file. All ranks call it, and all hear of a failure."""
        comm, text, failure = self._mesh.comm, self._text(functions), None
        try:
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
                with path.open("wb") as file:
                    for part in text:
                        file.write(part)
        except OSError as error:
            failure = error
            with contextlib.suppress(OSError):
                path.unlink()
        # The other ranks send their shares, whatever has become of the file.
        for _ in text:
            pass
        if failure := comm.bcast(failure):
            raise failure


def _shares(share: bytes, comm: MPI.Comm) -> Iterator[bytes]:
    """Yield each rank's bytes in turn on rank 0, and nothing on the others."""
    if comm.rank:
        comm.ssend(share, dest=0)
    else:
        yield share
        yield from (comm.recv(source=rank) for rank in range(1, comm.size))


def _base64(parts: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for part in parts:
        data = rest + part
        whole = len(data) // 3 * 3
        yield base64.b64encode(data[:whole])
        rest = data[whole:]
    yield base64.b64encode(rest)


def _data_array(name: str, values: Any, comm: MPI.Comm) -> Iterator[bytes]:
    kind, layout = _TYPES[values.dtype.kind]
    share, width = values.astype(layout).tobytes(), values.shape[1] if values.ndim > 1 else 1
    components = f' NumberOfComponents="{width}"' * (width > 1)
    yield f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="binary">'.encode()
    header = int(total(comm, len(share))).to_bytes(8, "little")
    yield from _base64(itertools.chain([header], _shares(share, comm)))
    yield b"</DataArray>\n"
