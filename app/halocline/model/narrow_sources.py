"""Sources and boundary fluxes that a cell's quadrature would miss, such as a well's narrow bump.

Each term is split into its shape, the factors that depend on position, and the rest. A shape that
quadrature gets wrong is integrated on subdivided cells, and replaced by its projection on the test
functions. So the equations get the load that exact integration would give them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.polynomial.legendre import legvander

from halocline.expressions.parsing import COORDINATES, Call, Node, names, walk
from halocline.host.parallel import total
from halocline.mesh.domain import Domain
from halocline.mesh.elements import along_each_axis, node_points, nodes_along_axis
from halocline.mesh.shapes import CellShape, gauss_rule, lattice
from halocline.mesh.topology import sizes_of
from halocline.model.subdivision import Pieces, simplex_rule, subdivide, values_at

MISSED = 1e-3
"""A shape is projected if quadrature misplaces more than this share of it."""


def _factors(node: Node) -> Iterator[Node]:
    if isinstance(node, Call) and node.function == "*":
        for argument in node.arguments:
            yield from _factors(argument)
    elif isinstance(node, Call) and node.function == "neg":
        yield from (-1.0, *_factors(node.arguments[0]))
    elif isinstance(node, Call) and node.function == "/":
        yield from (*_factors(node.arguments[0]), Call("/", (1.0, node.arguments[1])))
    else:
        yield node


def _product(factors: list[Node]) -> Node:
    return reduce(lambda left, right: Call("*", (left, right)), factors)


def with_shapes_replaced(node: Node, data: set[str], replace: Callable[[Node], str | None]) -> Node:
    """Return an expression in which each term's shape is the name that `replace` gives, if any.

    `data` holds the names, other than the coordinates, that a shape may use.
    """
    used = names(node)
    if not used & set(COORDINATES) or not isinstance(node, Call):
        return node
    is_choice = node.function == "if" and not names(node.arguments[0]) & set(COORDINATES)
    if node.function in ("+", "-") or is_choice:
        terms = tuple(with_shapes_replaced(term, data, replace) for term in node.arguments)
        return Call(node.function, terms, node.depth)

    def is_shape(factor: Node) -> bool:
        has_noise = any(getattr(part, "function", "") == "noise" for part in walk(factor))
        return (
            bool(names(factor) - data) and names(factor) - data <= {*COORDINATES} and not has_noise
        )

    def is_gate(factor: Node) -> bool:
        """Tell whether a factor chooses by position between laws that are no shapes."""
        is_if = isinstance(factor, Call) and factor.function == "if" and not is_shape(factor)
        return isinstance(factor, Call) and is_if and is_shape(factor.arguments[0])

    def parted(factor: Node) -> list[Node]:
        """Write `if(test, shape*law, 0)` as `if(test, shape, 0)` and `law`."""
        if not (isinstance(factor, Call) and is_gate(factor) and 0 in factor.arguments[1:]):
            return [factor]
        test, first, second = factor.arguments
        inner = list(_factors(first or second))
        kept = _product([1.0, *filter(is_shape, inner)])
        gate = Call("if", (test, kept, 0.0) if first else (test, 0.0, kept))
        return [gate, *(entry for entry in inner if not is_shape(entry))]

    if is_gate(node) and 0 not in node.arguments[1:]:
        test, first, second = node.arguments
        both = Call("+", (Call("if", (test, first, 0.0)), Call("if", (test, 0.0, second))))
        found = with_shapes_replaced(both, data, replace)
        return node if found == both else found
    factors = [part for factor in _factors(node) for part in parted(factor)]
    shape = [factor for factor in factors if is_shape(factor)]
    name = replace(_product(shape)) if shape else None
    return _product([*(f for f in factors if not is_shape(f)), name]) if name else node


class Shape:
    """An expression of position, with a quadrature that is fit for it on some cells or facets.

    Args:
        node: The expression.
        domain: The mesh.
        cells: This rank's cells on which it counts.
        sides: For facets, which side of each cell; None for the cells themselves.
        degree: That of the test functions.
    """

    def __init__(
        self, node: Node, domain: Domain, cells: np.ndarray, sides: np.ndarray | None, degree: int
    ) -> None:
        self.node, self._domain, self._degree = node, domain, degree
        self._cells, self._sides, corners = cells, sides, np.arange(len(domain.shape.corners))
        self._corners = np.broadcast_to(corners, (len(cells), len(corners)))
        if sides is not None:
            self._corners = domain.shape.sides[sides]
        vertices = np.take_along_axis(domain.cell_vertices[cells], self._corners, axis=1)
        self._positions = domain.vertices[vertices]
        self._sizes = sizes_of(self._positions, domain.parts.is_revolved, domain.shape.is_tensor)
        self._rule = simplex_rule(domain.dimension - (sides is not None), 2 * degree + 1)
        self._variables = sorted(names(node) - {"pi", *COORDINATES})
        undivided = Pieces.of_tensor_cells if domain.shape.is_tensor else Pieces.whole
        self._whole = self._pieces = undivided(*self._corners.shape)
        self._fitted_at: list[float] | None = None
        self._filled_at: list[float] | None = None
        self._means: dict[tuple[float, ...], np.ndarray] = {}

    def _fit(self, known: Mapping[str, float]) -> None:
        """Keep the pieces through a small change, so that a difference quotient is smooth."""
        now = [known[name] for name in self._variables]
        rtol = 0 if "t" in self._variables else 1e-4
        if self._fitted_at is None or not np.allclose(now, self._fitted_at, rtol=rtol, atol=0):
            geometry = self._positions, self._sizes, 2 * self._degree + 1, self._domain.comm
            self._pieces, self._fitted_at = subdivide(self.node, known, *geometry, self._whole), now

    def _moments(
        self, pieces: Pieces, known: Mapping[str, float], basis: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return each simplex's mean of the expression times some barycentric functions."""
        (points, weights), found = self._rule, []
        for batch in pieces.batches():
            within = points @ batch.corners
            places = within @ self._positions[batch.owners]
            loads = values_at(self.node, known, places) * weights * batch.shares[:, None]
            if self._domain.parts.is_revolved:
                radii = self._positions[batch.owners, :, 0].mean(axis=1, keepdims=True)
                loads = loads * places[:, :, 0] / np.where(radii, radii, 1)
            found.append(np.einsum("pq,pqb->pb", loads, basis(within)))
        moments = np.zeros((len(self._cells), found[0].shape[1]))
        np.add.at(moments, pieces.owners, np.vstack(found))
        return moments

    def means(self, known: Mapping[str, float]) -> np.ndarray:
        """Return its mean on each of the cells or facets."""
        key = tuple(known[name] for name in self._variables)
        if key not in self._means:
            self._fit(known)
            self._means = {key: self._moments(self._pieces, known, lambda at: at).sum(axis=1)}
        return self._means[key]

    def plain_means(self, known: Mapping[str, float]) -> np.ndarray:
        """Return what plain quadrature makes of its mean on each of the cells or facets."""
        if not self._domain.shape.is_tensor:
            return np.asarray(self._moments(self._whole, known, lambda at: at).sum(axis=1))
        shape = CellShape(self._rule[0].shape[1] - 1, True)
        points, weights = (lattice(line, shape.dimension) for line in gauss_rule(self._degree + 1))
        places = shape.multilinear(points) @ self._positions
        return np.asarray(values_at(self.node, known, places) @ weights.prod(axis=1))

    def missed_share(self, known: Mapping[str, float]) -> float:
        """Return the share of it that plain quadrature misplaces."""
        exact, comm = self.means(known), self._domain.comm
        parts = exact - self.plain_means(known), exact
        error, size = (total(comm, abs(part) @ self._sizes) for part in parts)
        return float(error / size if size else error > 0)

    @cached_property
    def _function(self) -> fd.Function:
        """Return the function that holds the projection.

        For facets it has a component for each side, since two sides of a cell share nodes.
        """
        mesh, width = self._domain.mesh, 1 if self._sides is None else self._domain.dimension + 1
        family, variant = ("DQ", "gll") if self._domain.shape.is_tensor else ("DG", "equispaced")
        space = fd.VectorFunctionSpace(mesh, family, self._degree, dim=width, variant=variant)
        return fd.Function(space)

    @cached_property
    def projection(self) -> Any:
        """Return the UFL that stands for it. `project` gives it its values."""
        if self._sides is None:
            return self._function[0]
        mesh, width = self._domain.mesh, self._domain.dimension + 1
        side = fd.Function(fd.VectorFunctionSpace(mesh, "HDiv Trace", 0, dim=width))
        facets = side.cell_node_map().values[self._cells, self._sides]
        side.dat.data_wo[facets, self._sides] = 1
        return ufl.dot(self._function, side)

    def project(self, known: Mapping[str, float]) -> None:
        """Bring the projection up to date with the time and the parameters."""
        if (now := [known[name] for name in self._variables]) == self._filled_at:
            return
        self._fit(known)
        self._filled_at, count = now, self._corners.shape[1]
        if self._domain.shape.is_tensor:
            self._project_in_bricks(known)
            return
        every = np.array(list(np.ndindex((self._degree + 1,) * count)))
        powers = every[every.sum(axis=1) == self._degree]

        def basis(within: np.ndarray) -> np.ndarray:
            return np.asarray((within[..., None, :] ** powers).prod(axis=-1))

        points, weights = self._rule
        mass = np.einsum("q,qa,qb,qc->cab", weights, basis(points), basis(points), points)
        # Round an axis the weight is the radius, which is linear in the barycentric coordinates.
        radii = self._positions[:, :, 0] if self._domain.parts.is_revolved else np.ones((1, count))
        radii = np.where(radii.any(axis=1, keepdims=True), radii, 1)
        masses = np.einsum("sc,cab->sab", radii / radii.mean(axis=1, keepdims=True), mass)
        moments = self._moments(self._pieces, known, basis)
        coefficients = np.linalg.solve(masses, moments[:, :, None])[:, :, 0]
        nodes = _barycentric_nodes(self._function.function_space())
        at_nodes = np.einsum(
            "snb,sb->sn", basis(nodes[:, self._corners].swapaxes(0, 1)), coefficients
        )
        values = self._function.dat.data_wo.reshape(-1, self._function.ufl_shape[0])
        columns = 0 if self._sides is None else self._sides[:, None]
        values[self._function.cell_node_map().values[self._cells], columns] = at_nodes

    def _project_in_bricks(self, known: Mapping[str, float]) -> None:
        """Find the projection on a box's cells, as a series of Legendre polynomials."""
        (points, weights), pieces, shape = self._rule, self._pieces, self._domain.shape
        orders, d = np.arange(self._degree + 1), shape.dimension
        series = np.zeros((len(self._cells), len(orders) ** d))
        for batch in (pieces[first : first + 200] for first in range(0, len(pieces.owners), 200)):
            within = points @ batch.corners
            loads = values_at(self.node, known, within @ self._positions[batch.owners])
            lines = legvander(2 * within @ shape.corners - 1, self._degree) * (2 * orders + 1)
            first = lines[:, :, 0] * (loads * weights * batch.shares[:, None])[:, :, None]
            rest = lines[:, :, 1, :, None] * lines[:, :, 2, None] if d == 3 else lines[:, :, 1]
            moments = first.swapaxes(1, 2) @ rest.reshape(*loads.shape, -1)
            np.add.at(series, batch.owners, moments.reshape(len(moments), -1))
        space = self._function.function_space()
        at_nodes = legvander(2 * nodes_along_axis(space) - 1, self._degree)
        values = along_each_axis([at_nodes] * d, series[:, :, None])[:, :, 0]
        self._function.dat.data_wo.reshape(-1)[space.cell_node_map().values[self._cells]] = values


def _barycentric_nodes(space: Any) -> np.ndarray:
    points = node_points(space)
    return np.column_stack([1 - points.sum(axis=1), points])


class Load:
    """A source on some cells or a flux on some facets, with its shapes set apart.

    Args:
        tree: Its expression.
        shape_of: Makes the `Shape` of a factor.
        parameters: The value of each parameter.
        times: Those at which to see whether quadrature misses a shape.
        may_project: Whether a shape can be projected on these cells.
    """

    def __init__(
        self,
        tree: Node,
        shape_of: Callable[[Node], Shape],
        parameters: Mapping[str, float],
        times: list[float],
        may_project: bool = True,
    ) -> None:
        data = {"pi", "t", *parameters}
        numbered: dict[Node, str] = {}

        def number(node: Node) -> str:
            return numbered.setdefault(node, f"#{len(numbered)}")

        self.tree = with_shapes_replaced(tree, data, number)
        """With a name for each shape."""
        self.shapes = {name: shape_of(node) for node, name in numbered.items()}
        shares = {
            name: max(
                shape.missed_share({**parameters, "t": time})
                for time in (times if "t" in names(shape.node) else times[:1])
            )
            for name, shape in self.shapes.items()
        }
        self.missed = {n: self.shapes[n] for n in shares if shares[n] > MISSED and may_project}
        self.lost_share = 0.0 if may_project else max(shares.values(), default=0.0)
        """What quadrature misplaces of a shape that cannot be projected."""
        self.projected_tree = with_shapes_replaced(
            tree, data, lambda node: numbered[node] if numbered[node] in self.missed else None
        )
        """With a name for each shape that quadrature misses."""

    def shape_means(self, known: Mapping[str, float]) -> dict[str, Any]:
        """Return the values at which `tree` gives the mean on each cell or facet."""
        known = {"pi": math.pi, "t": 0.0, **known}
        return {name: shape.means(known) for name, shape in self.shapes.items()}
