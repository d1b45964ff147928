"""The shear stress, the pressure and each scalar's flux along a wall."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.formulations.base import term
from halocline.formulations.problem import Problem
from halocline.measure.fields import NodalFields
from halocline.measure.wall_units import y_plus
from halocline.mesh.domain import weighted
from halocline.mesh.facet_test import FacetTest

Y_PLUS = "y_plus"


class Walls:
    """The tables of `output.walls`.

    A row is the mean over one facet, or with spectral elements the value at one node.
    """

    def __init__(self, problem: Problem, nodal: NodalFields) -> None:
        self._problem, self._nodal, self._patches = problem, nodal, {}
        labels = problem.domain.parts.boundaries
        for name, boundary in problem.case.spec.output.walls.items():
            try:
                self._patches[name] = labels.patches[labels.canonical(boundary)]
            except LookupError as error:
                raise problem.case.error(f"output.walls.{name}", str(error)) from None
            if set(self._patches[name]) <= set(problem.domain.parts.axis_patches):
                raise problem.case.error(f"output.walls.{name}", "is the axis, which is no wall")

    def _form(self, patches: list[int], tests: dict[str, Any]) -> Any:
        problem, flow = self._problem, self._problem.flow
        domain, axes = problem.domain, "xyz"[: problem.domain.dimension]
        unit = problem.model.reference_density
        values = {"size": 1.0, "pressure": unit * (flow.pressure() - self._nodal.pressure_level())}
        values |= dict(zip(axes, ufl.SpatialCoordinate(domain.mesh), strict=True))
        values |= {name: transport.c for name, transport in problem.transports.items()}
        form = sum(value * tests[key] for key, value in values.items()) * domain.ds(patches)
        for condition in problem.model.assignment.flow:
            if shared := sorted(set(patches) & set(condition.patches)):
                force = unit * flow.tangential(flow.on_boundary(condition, problem.scalars).force)
                test = ufl.as_vector([tests[f"shear_{axis}"] for axis in axes])
                form += term(ufl.dot(force, test), weighted(domain.ds(shared), problem.model.fluid))
                if problem.turbulence:
                    ds = weighted(domain.ds(shared), problem.model.fluid)
                    form += term(y_plus(problem, condition) * tests[Y_PLUS], ds)
        for name, transport in problem.transports.items():
            form += self._across_gap(name, patches, tests[name])
            form += transport.boundary_flux(problem.scalars, tests[f"{name}_flux"], within=patches)
        return form

    def _across_gap(self, name: str, patches: list[int], test: Any) -> Any:
        """Return what takes a scalar from the mesh's boundary to the true wall, by the wall law."""
        problem, form = self._problem, 0
        for wall in (c for c in problem.model.assignment.flow if c.wall and problem.turbulence):
            assert problem.turbulence
            if shared := sorted(set(patches) & set(wall.patches)):
                rise = problem.model.fluid / problem.turbulence.wall_transfer(name, wall)
                transport = problem.transports[name]
                form -= transport.boundary_flux(problem.scalars, rise * test, within=shared)
        return form

    def table(self, patches: list[int]) -> dict[str, np.ndarray]:
        """Return the columns of this rank's rows on some patches."""
        problem, domain = self._problem, self._problem.domain
        axes, scalars = "xyz"[: domain.dimension], list(problem.transports)
        keys = ["size", *axes, *(f"shear_{axis}" for axis in axes), "pressure"]
        keys += [key for name in scalars for key in (name, f"{name}_flux")]
        keys += [Y_PLUS] * bool(problem.turbulence)
        if domain.shape.is_tensor:
            degree = problem.flow.degree + 1
            space = fd.VectorFunctionSpace(domain.mesh, "DQ", degree, dim=len(keys), variant="gll")
            test = fd.TestFunction(space)
        else:
            test = FacetTest(domain, len(keys)).test
        tests = dict(zip(keys, test, strict=True))
        form = problem.cached(self._form(patches, tests), problem.system.degree + 2)
        form.update()
        rows = form.tensor.dat.data_ro
        rows = rows[rows[:, 0] > 1e-12 * rows[:, 0].max(initial=0)]
        columns = dict(zip(keys, (rows / rows[:, :1]).T, strict=True)) | {"size": rows[:, 0]}
        if problem.case.has_swirl:
            columns["shear_z"] = float(problem.model.reference_density) * columns.pop("u_z_flux")
        shear = [
            column for key, column in columns.items() if key in ("shear_x", "shear_y", "shear_z")
        ]
        return columns | {"shear": np.linalg.norm(shear, axis=0)}

    def profiles(self) -> dict[str, list[dict[str, float]]]:
        """Return each wall's rows on rank 0, in order of position."""
        found = {}
        for name, patches in self._patches.items():
            parts = self._problem.comm.gather(self.table(patches)) or []
            rows = [
                dict(zip(part, map(float, values), strict=True))
                for part in parts
                for values in zip(*part.values(), strict=True)
            ]
            grain = 1e-9 * self._problem.domain.extent
            rows.sort(key=lambda row: [round(row.get(axis, 0) / grain) for axis in "xyz"])
            found[name] = [{key: row[key] for key in [*list(row)[1:], "size"]} for row in rows]
        return found
