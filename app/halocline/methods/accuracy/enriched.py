"""A problem again on the same mesh, at another degree and with Newton's method."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake as fd
from petsc4py import PETSc

from halocline.algebra.forms import CachedInterpolation
from halocline.case.case import Case
from halocline.formulations.problem import Problem
from halocline.methods.solver import Solver
from halocline.planning.plan import choose_preset
from halocline.planning.sizing import size_of


def at_degree(case: Case, degree: int) -> Case:
    """Return a case at another degree, with Newton's method and no lines."""
    spec = case.spec
    changes: dict[str, Any] = {
        "scheme": spec.scheme.model_copy(update={"degree": degree}),
        "solver": spec.solver.model_copy(update={"nonlinear": "newton"}),
        "output": spec.output.model_copy(update={"lines": {}}),
    }
    return replace(case, spec=spec.model_copy(update=changes))


class _Interpolation:
    """Of the states of one problem, into those of another on its mesh."""

    def __init__(self, source: Problem, target: Problem) -> None:
        self._source, self._target = source, target
        self._inputs = {
            name: fd.Function(unknown.space) for name, unknown in source.unknowns.items()
        }
        self._loops = {
            name: CachedInterpolation(self._inputs[name], unknown.space)
            for name, unknown in target.unknowns.items()
        }

    def __call__(self, vector: PETSc.Vec) -> PETSc.Vec:
        found = self._target.system.split.vector()
        for name, unknown in self._target.unknowns.items():
            old = self._source.unknowns[name]
            old.set_values(vector.array_r[self._source.system.slices[old]], self._inputs[name])
            self._loops[name].values()
            found.array[self._target.system.slices[unknown]] = unknown.values(
                self._loops[name].function
            )
        return self._target.mend_interpolated(found)


class EnrichedProblem:
    """A problem's copy at another degree, with the interpolation between the two."""

    def __init__(self, problem: Problem, solver: Solver, degree: int) -> None:
        self._original, self._solver = problem, solver
        self.problem = Problem(at_degree(problem.case, degree), problem.domain)
        self.prolong = _Interpolation(problem, self.problem)

    @cached_property
    def restrict(self) -> _Interpolation:
        """Return the interpolation of its states into those of the original."""
        return _Interpolation(self.problem, self._original)

    def enrichment_of(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Return the part of one of its vectors that the original's spaces do not hold."""
        return vector - self.prolong(self.restrict(vector))

    def follow_original(self) -> None:
        """Take the original's parameters, scales and share of the force."""
        problem, original = self.problem, self._original
        problem.set_parameters(original.changed_parameters)
        if path := original.case.spec.continuation:
            problem.symbols.set_parameter(path.parameter, original.symbols.values[path.parameter])
        problem.rescale(problem.model.scales.resized(original.model.current_scales.sizes))
        problem.model.force_share.assign(original.model.force_share)

    @contextmanager
    def solver(self, prefers_direct: bool = False) -> Iterator[Solver]:
        """Give a solver with the original's parameters, and options that suit this size."""
        problem = self.problem
        self.follow_original()
        size = size_of(problem.case, problem.domain.dimension, problem.system.split.vector().size)
        preferences = prefers_direct, self._solver.prefers_coupled
        preset = choose_preset(problem.case, size, problem.comm, 0, *preferences)
        with self._solver.options_for(problem.case, *preset):
            solver = Solver(problem)
            try:
                yield solver
            finally:
                solver.nonlinear.release()
