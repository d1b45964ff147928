"""The case's own `[output.integrals]`."""

from typing import Any

import firedrake as fd
import ufl
from typing_extensions import override

from halocline.errors import suggest
from halocline.expressions.parsing import PRESSURE
from halocline.formulations.base import term
from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.measure.quantity import Path, Quantity
from halocline.mesh.domain import weighted
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.states import ScalarState


def _measure(problem: Problem, key: str, on: str | None) -> Any:
    domain = problem.domain
    if on is None:
        return domain.dx
    kinds = {"boundary": domain.parts.boundaries, "region": domain.parts.regions}
    found, refusals = {}, []
    for kind, labels in kinds.items():
        for name in (on, on.removeprefix(f"{kind}.")):
            try:
                found[kind] = labels.patches[labels.canonical(name)]
            except LookupError as error:
                refusals += [str(error)] * (labels.numbers.get(name, name) in labels.unusable)
    if len(found) != 1:
        known = [name for labels in kinds.values() for name in labels.patches]
        known += domain.parts.interfaces
        twice = f'is a boundary and a region. Write "boundary.{on}" or "region.{on}"'
        unknown = [*refusals, f"the mesh has no such part. {suggest(on, known)}"][0]
        raise problem.case.error(f"{key}.on", twice if found else unknown)
    if "boundary" in found:
        return domain.ds(found["boundary"])
    return weighted(domain.dx, domain.by_cell(domain.is_in(found["region"])))


def _on_interface(problem: Problem, density: Expr, test: Expr, patches: list[int]) -> Any:
    """Integrate the mean of the two sides, or the fluid's side on a solid's face."""
    if is_zero(density):
        return 0
    domain, fluid = problem.domain, problem.model.fluid
    plus, minus = ((density * domain.circumference)(side) for side in "+-")
    mean = (plus + minus) / 2
    if not isinstance(fluid, int):
        mean += (fluid("+") - fluid("-")) * (plus - minus) / 2
    return mean * ufl.avg(test) * ufl.dS(tuple(patches), domain=domain.mesh)


class Integrals(Quantity):
    """Each of `output.integrals`."""

    key, always = "integrals", False

    @override
    def prepare(self) -> None:
        problem, flow = self.problem, self.problem.flow
        self._level = fd.Constant(0.0)
        unit = problem.model.reference_density
        pressure = {PRESSURE: ScalarState(unit * (flow.pressure() - self._level))}
        states = problem.scalars.with_scalars({**pressure, **problem.scalars})
        self._test = fd.TestFunction(fd.FunctionSpace(problem.domain.mesh, "DG", 0))
        self._forms = {}
        for name, integral in problem.case.spec.output.integrals.items():
            key = f"output.integrals.{name}"
            density = problem.symbols(integral.of, key, states)
            parts = problem.domain.parts
            is_region = integral.on in parts.regions.patches or integral.on in parts.regions.numbers
            patches = parts.interface_named((integral.on or "").removeprefix("boundary."))
            if patches and not is_region:
                self._forms[name] = _on_interface(problem, density, self._test, patches)
            else:
                self._forms[name] = term(density * self._test, _measure(problem, key, integral.on))
        self._cached = {
            name: problem.cached(form, problem.system.degree + 2)
            for name, form in self._forms.items()
            if isinstance(form, ufl.Form)
        }

    @override
    def measure(self) -> dict[str, float]:
        found = dict.fromkeys(self._forms, 0.0)
        if self._cached:
            self._level.assign(self.samples.nodal.pressure_level())
        for name, form in self._cached.items():
            form.update()
            found[name] = float(total(self.problem.comm, form.tensor.dat.data_ro.sum()))
        return found

    @override
    def functional(self, path: Path) -> Any:
        (name,) = path
        ones = fd.Function(self._test.function_space()).assign(1)
        return ufl.replace(self._forms[name], {self._test: ones}) if name in self._cached else 0
