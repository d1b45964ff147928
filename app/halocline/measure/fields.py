"""The fields that users see, recovered from the unknowns and averaged at the nodes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import ufl
from pyop2 import op2

from halocline.algebra.forms import CachedForm, CachedInterpolation
from halocline.formulations.problem import Problem
from halocline.measure.packing import Packing
from halocline.physics.calculus import Expr


def recovered_fields(problem: Problem, pressure_level: Expr) -> dict[str, Expr]:
    """Return every output field as UFL, by name."""
    flow, model, scalars = problem.flow, problem.model, problem.scalars
    gradient, pressure = flow.velocity_gradient(scalars), flow.pressure() - pressure_level
    spin, unit = gradient - gradient.T, model.reference_density
    viscous = model.viscous_stress(model.flow(scalars).viscosity, gradient)
    fields = {"velocity": problem.symbols.velocity(scalars), "pressure": unit * pressure}
    fields |= {name: transport.c for name, transport in problem.transports.items()}
    fields |= {
        "vorticity": spin[1, 0]
        if model.dimension == 2
        else ufl.as_vector([spin[2, 1], spin[0, 2], spin[1, 0]]),
        "stress": unit * (viscous - pressure * ufl.Identity(model.dimension)),
        "velocity_gradient": gradient,
    }
    for name, transport in problem.transports.items():
        fields[f"{name}_flux"] = transport.whole_flux(scalars)
        fields[f"{name}_gradient"] = transport.recovered_gradient(scalars)
    return fields | (problem.turbulence.fields() if problem.turbulence else {})


class NodalFields:
    """The output fields, as functions of the velocity's degree.

    They are continuous, and averaged at the nodes, unless the scheme shows its jumps. Unknowns of
    that kind come through exactly.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._level = problem, fd.Constant(0.0)
        self.has_jumps = any(part.shows_jumps for part in problem.parts)
        family, variant = ("DG", "equispaced") if self.has_jumps else ("CG", None)
        mesh, degree = problem.domain.mesh, problem.case.spec.scheme.degree + 1
        self._element = {"mesh": mesh, "family": family, "degree": degree, "variant": variant}
        fields = recovered_fields(problem, self._level)
        self.packing = Packing(fields | {"": ufl.as_ufl(1.0)})
        self._pressure = cell_integrals(problem, problem.flow.pressure())

    def space_for(self, width: int, degree: int | None = None) -> Any:
        """Return the space of the output fields with so many components; 0 for a scalar."""
        element = self._element | ({"degree": degree} if degree else {})
        return (
            fd.VectorFunctionSpace(**element, dim=width) if width else fd.FunctionSpace(**element)
        )

    def at_degree(self, function: fd.Function, degree: int) -> CachedInterpolation | None:
        """Return what takes such a vector field to another degree; None if it has that one."""
        if function.ufl_element().degree() == degree:
            return None
        return CachedInterpolation(function, self.space_for(function.ufl_shape[0], degree))

    def sum_at_nodes(self, entries: Sequence[Expr]) -> CachedInterpolation:
        """Return the sums of some values over the cells at each node, and last their count."""
        vector, has_axis = ufl.as_vector([*entries, 1.0]), self._problem.domain.parts.is_revolved
        return CachedInterpolation(vector, self.space_for(len(vector)), op2.INC, has_axis)

    @cached_property
    def _sum(self) -> CachedInterpolation:
        return self.sum_at_nodes(self.packing.entries[:-1])

    @property
    def packed(self) -> fd.Function:
        """Return all the fields as one function, in the order of `packing`."""
        return self._sum.function

    @cached_property
    def functions(self) -> dict[str, fd.Function]:
        """Return the fields by name, as `update` last left them."""
        return {
            name: fd.Function(
                fd.TensorFunctionSpace(**self._element)
                if shape[1:]
                else self.space_for(sum(shape)),
                name=name,
            )
            for name, shape in self.packing.shapes.items()
            if name
        }

    def pressure_level(self) -> fd.Constant:
        """Return by how much the formulation's pressure now exceeds the one that users see."""
        if self._problem.model.is_closed:
            self._level.assign(mean_of(self._problem, self._pressure))
        return self._level

    def update(self) -> dict[str, fd.Function]:
        """Bring the functions up to date with the state, and return them."""
        self.pressure_level()
        self._sum.values()
        values = self.packed.dat.data
        values /= values[:, -1:].copy()
        for name, function in self.functions.items():
            entries = function.dat.data_wo
            entries[:] = values[:, self.packing.columns[name]].reshape(entries.shape)
        return self.functions


def cell_integrals(problem: Problem, density: Expr, degree: int | None = None) -> CachedForm:
    """Return the form of a density's integral over each cell, by a rule of a given degree."""
    test, dx = fd.TestFunction(fd.FunctionSpace(problem.domain.mesh, "DG", 0)), problem.model.dx
    return problem.model.forms.cached(
        density * test * (dx(degree=degree) if degree else dx), problem.system.degree
    )


def mean_of(problem: Problem, integrals: CachedForm) -> float:
    """Return a density's mean over the domain, from its `cell_integrals`."""
    integrals.update()
    return (
        float(problem.comm.allreduce(integrals.tensor.dat.data_ro.sum()))
        / problem.domain.parts.volume
    )
