"""The discrete equations: a residual vector and Jacobian blocks for a state vector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import extract_coefficients

from halocline.algebra.block_matrix import BlockMatrix
from halocline.algebra.blocks import Split
from halocline.algebra.forms import CachedForm
from halocline.algebra.nodes import NodeForm, NodeMatrix
from halocline.algebra.unknown import Unknown, multiply
from halocline.host.parallel import on_any_rank, total
from halocline.host.timing import Timer

Equations = Mapping[Unknown, ufl.Form]


@dataclass(frozen=True)
class NullMode:
    """A field that solves the homogeneous equations, and tests them to zero."""

    unknown: Unknown
    values: np.ndarray
    mean: np.ndarray
    """The functional whose zero picks the solution; it is 1 for `values`."""


@dataclass(frozen=True)
class IntegralConstraint:
    """An amount that the steady equations leave open, and whose own equation is void.

    That equation is replaced by `rate (amount - target)`. The Jacobian has `rate` times the mass
    matrix in place of its dense derivative. They agree on the open mode, and the rate is too small
    to slow the others. Newton's method corrects its step for what difference is left.
    """

    mode: NullMode
    target: float
    rate: Any
    mass: float
    """The mode's squared norm."""
    find_target: Callable[[], float] | None = None
    """At the parameters' present values."""


class System:
    """The weighted equations of all unknowns, as functions of one state vector."""

    def __init__(
        self,
        split: Split,
        equations: Equations,
        null_modes: list[NullMode],
        degree: int,
        constraints: Sequence[IntegralConstraint] = (),
    ) -> None:
        self.split, self.degree = split, degree
        self.null_modes = null_modes
        self.constraints = constraints
        self.is_matrix_free = False
        """Whether the Jacobian's blocks are shells. A solver sets it, before it asks for them."""
        self.phases: list[PETSc.Vec] = []
        """Orthonormal. The residual is free along them, and Newton's steps are not."""
        self.before_assembly: Callable[[], None] = lambda: None
        """Called once the functions hold a state, for constants of the forms that follow it."""
        self.has_distant_terms = False
        """Whether those tie distant cells together, which the assembled Jacobian leaves out."""
        self.comm, self.slices = split.comm, split.slices()
        self.equations = {unknown: unknown.weight * form for unknown, form in equations.items()}
        self.assembly = Timer("HaloclineAssemble")
        self._residuals = {u: self._by_dependence(form) for u, form in self.equations.items()}
        self._entries = {
            u: u.boundary_entries() for u in split.unknowns if u.boundary_values or u.fixed
        }
        self._fixed_values: dict[Unknown, np.ndarray] = {}
        self._jacobians: dict[tuple[Split, Split], BlockMatrix] = {}
        self._node_forms: dict[tuple[Split, bool], NodeForm] = {}
        self._imposed: dict[Unknown, tuple[list[Any], np.ndarray]] = {}
        given = {
            u: [ufl.as_ufl(condition._original_arg) for condition in u.boundary_values]
            for u in self._entries
        }
        self._constants, self._functions = (
            {u: [found for value in values for found in find(value)] for u, values in given.items()}
            for find in (extract_firedrake_constants, extract_coefficients)
        )

    def _by_dependence(self, form: ufl.Form) -> list[CachedForm]:
        """Part a form into its terms that depend on the state, and the others.

        Terms of data alone are assembled once, so they can afford finer quadrature.
        """
        state = {unknown.function.dat for unknown in self.split.unknowns}
        varying: list[ufl.Integral] = []
        given: list[ufl.Integral] = []
        for term in form.integrals():
            if isinstance(term.integrand(), ufl.constantvalue.Zero):
                continue
            depends = any(function.dat in state for function in extract_coefficients(term))
            (varying if depends else given).append(term)
        first, parts = self.split.unknowns[0], ((varying, self.degree), (given, self.degree + 2))
        return [
            first.forms.cached(ufl.Form(terms), degree, across_cells=first.shares_nodes)
            for terms, degree in parts
            if terms
        ]

    def vector(self) -> PETSc.Vec:
        """Return the values that the functions hold."""
        vector = self.split.vector()
        for unknown, part in self.slices.items():
            if (values := unknown.values()).any():
                vector.array[part] = values
        return vector

    def load(self, vector: PETSc.Vec) -> None:
        """Make the unknowns' functions hold a state."""
        for unknown, part in self.slices.items():
            unknown.set_values(vector.array_r[part])

    def impose(self, vector: PETSc.Vec, weak_too: bool = False) -> None:
        """Put in the current boundary values: the strong ones, or all for a first guess."""
        for unknown, entries in self._entries.items():
            if unknown.fixed or weak_too:
                values = self._boundary_values(unknown)
                vector.array[self.slices[unknown]][entries] = values
                if unknown.fixed:
                    self._fixed_values[unknown] = values

    def _boundary_values(self, unknown: Unknown) -> np.ndarray:
        """Return the imposed values, which are found again only when their inputs change."""
        inputs = [constant.dat.data_ro.tobytes() for constant in self._constants[unknown]]
        inputs += [function.dat.data_ro.tobytes() for function in self._functions[unknown]]
        is_stale = unknown not in self._imposed or self._imposed[unknown][0] != inputs
        if on_any_rank(self.comm, is_stale) if self._functions[unknown] else is_stale:
            for condition in unknown.boundary_values:
                condition.apply(unknown.function)
            entries = self._entries[unknown]
            values = unknown.values()[entries]
            if unknown.held is not None:
                values[np.isin(entries, unknown.held)] = 0
            for shares in () if unknown.outflow is None else np.atleast_2d(unknown.outflow):
                values = self._balanced(values, shares[entries] * values)
            self._imposed[unknown] = inputs, values
        return self._imposed[unknown][1]

    def _balanced(self, values: np.ndarray, outflows: np.ndarray) -> np.ndarray:
        """Scale inflow and outflow so that they cancel, which quadrature leaves them short of."""
        net, gross = self.comm.allreduce(np.array([outflows.sum(), np.abs(outflows).sum()]))
        return np.asarray(values * (1 - np.sign(outflows) * net / (gross or 1.0)))

    def equation_residual(self, unknown: Unknown, out: np.ndarray | None = None) -> np.ndarray:
        """Return one weighted equation at the functions' values, for every test function."""
        for form in self._residuals[unknown]:
            form.update()
        first, *others = (form.tensor.dat.data_ro.ravel() for form in self._residuals[unknown])
        return np.asarray(np.add(first, others[0] if others else 0.0, out=out))

    def _load_with_boundary_values(self, vector: PETSc.Vec) -> None:
        for unknown, part in self.slices.items():
            values, fixed = vector.array_r[part], self._fixed_values.get(unknown)
            if fixed is not None and not np.array_equal(values[self._entries[unknown]], fixed):
                values = values.copy()
                values[self._entries[unknown]] = fixed
            unknown.set_values(values)
        self.before_assembly()

    def residual(self, vector: PETSc.Vec, out: PETSc.Vec, rows: Sequence[Unknown] = ()) -> None:
        """Write the residual of all equations, or of some unknowns', into `out`."""
        if self.comm.size > 1:
            # On several ranks, a vector that nobody holds is freed only by this.
            PETSc.garbage_cleanup(vector.comm)
        with self.assembly:
            self._load_with_boundary_values(vector)
            for unknown in rows or self.slices:
                part = self.slices[unknown]
                room = None if unknown.subspace else out.array[part]
                values = self.equation_residual(unknown, room)
                if unknown.subspace:
                    values = multiply(unknown.subspace.expand, values, transposed=True)
                if unknown in self._fixed_values:
                    entries = self._entries[unknown]
                    misfit = vector.array_r[part][entries] - self._fixed_values[unknown]
                    values[entries] = unknown.fixed_row_scale * misfit
                for mode in (mode for mode in self.null_modes if mode.unknown is unknown):
                    # As the papers' multiplier does, absorb quadrature error in the net inflow.
                    values -= total(self.comm, mode.values @ values) * mode.mean
                if constraints := [
                    constraint
                    for constraint in self.constraints
                    if constraint.mode.unknown is unknown
                ]:
                    values += self._constraint_rows(constraints, values, vector.array_r[part])
                if unknown.subspace:
                    out.array[part] = values
            for phase in () if rows else self.phases:
                out.axpy(-out.dot(phase), phase)

    def _constraint_rows(
        self, constraints: list[IntegralConstraint], residual: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Return what takes the void equations out of a residual, and puts constraints in."""
        modes = np.array([constraint.mode.values for constraint in constraints])
        means = np.array([constraint.mode.mean for constraint in constraints])
        void, amounts, overlaps = map(
            self.comm.allreduce, (modes @ residual, means @ values, modes @ means.T)
        )
        wanted = [
            float(constraint.rate)
            * float(constraint.mode.unknown.weight)
            * constraint.mass
            * (amount - constraint.target)
            for constraint, amount in zip(constraints, amounts, strict=True)
        ]
        return np.asarray(np.linalg.solve(overlaps, wanted - void) @ means)

    def derive(self, within_fields: bool = False) -> list[BlockMatrix]:
        """Return the Jacobian's forms: all, or those that do not couple two fields."""
        fields = self.split.parts
        pairs = [(a, b) for a in fields for b in fields if a is b or not within_fields]
        for rows, columns in pairs:
            if (rows, columns) not in self._jacobians:
                equations = {unknown: self.equations[unknown] for unknown in rows.unknowns}
                functions = {unknown: unknown.function for unknown in columns.unknowns}
                self._jacobians[rows, columns] = BlockMatrix(
                    equations, functions, self.degree, self.is_matrix_free
                )
        return [self._jacobians[pair] for pair in pairs]

    def jacobian(
        self, vector: PETSc.Vec, within_fields: bool = False
    ) -> dict[tuple[Unknown, Unknown], PETSc.Mat]:
        """Return the Jacobian's blocks at a state: all, or those within each field."""
        with self.assembly:
            self._load_with_boundary_values(vector)
            parts = self.derive(within_fields)
            return {place: block for part in parts for place, block in part.update().items()}

    def derive_by_nodes(self, split: Split, within_fields: bool) -> NodeForm:
        """Return the form of a split's Jacobian, for unknowns that share their nodes."""
        if (key := (split, within_fields)) not in self._node_forms:
            self._node_forms[key] = NodeForm(split, self.equations, self.degree, within_fields)
        return self._node_forms[key]

    def jacobian_by_nodes(self, vector: PETSc.Vec, split: Split, within_fields: bool) -> NodeMatrix:
        """Return that Jacobian at a state."""
        with self.assembly:
            self._load_with_boundary_values(vector)
            return self.derive_by_nodes(split, within_fields).update()

    @contextmanager
    def constrained_by(self, constraints: Sequence[IntegralConstraint]) -> Iterator[None]:
        """Put other constraints in place of its own meanwhile."""
        usual, self.constraints = self.constraints, constraints
        try:
            yield
        finally:
            self.constraints = usual

    def constraint_means(self) -> list[PETSc.Vec]:
        """Return for each constraint the vector whose product with a state is its amount."""
        means = [self.split.vector() for _ in self.constraints]
        for mean, constraint in zip(means, self.constraints, strict=True):
            mean.array[self.slices[constraint.mode.unknown]] = constraint.mode.mean
        return means

    def field_norms(self, vector: PETSc.Vec) -> np.ndarray:
        """Return the norm of each field's part of a vector: each scalar's, and last the flow's."""
        values = vector.array_r
        squares = [
            sum(values[self.slices[u]] @ values[self.slices[u]] for u in field.unknowns)
            for field in self.split.parts
        ]
        return np.asarray(np.sqrt(total(self.comm, np.array(squares))))

    def boundary_degree(self, unknown: Unknown) -> int:
        """Return the degree of the rule for the boundary terms of an equation."""
        degrees = (form.boundary_degree for form in self._residuals[unknown])
        return min(next(degrees, 0), self.degree)

    def unit_weights(self) -> PETSc.Vec:
        """Return the factor that takes the units off each entry of a state."""
        weights = self.split.vector()
        for unknown, part in self.slices.items():
            weights.array[part] = unknown.fixed_row_scale
        return weights

    def release(self) -> None:
        """Drop the Jacobian's forms and matrices."""
        self._jacobians, self._node_forms = {}, {}

    def remove_null_mode(self, vector: PETSc.Vec) -> None:
        """Take the null modes out of a state, in place."""
        for mode in self.null_modes:
            values = vector.array[self.slices[mode.unknown]]
            values -= self.comm.allreduce(mode.mean @ values) * mode.values
