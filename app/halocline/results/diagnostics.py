"""The numbers that describe a state."""

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.parallel import value_range
from halocline.results.fields import NodalFields, cell_integrals, mean_of
from halocline.results.fluxes import Fluxes
from halocline.results.samples import Samples


class Diagnostics:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.nodal = NodalFields(problem)
        self.samples = Samples(problem, self.nodal)
        self._fluxes = Fluxes(problem)
        self._squared_speed = cell_integrals(problem, ufl.inner(problem.flow.u, problem.flow.u))
        self._contents = {n: cell_integrals(problem, t.c) for n, t in problem.transports.items()}

    def measure(self) -> dict[str, Any]:
        problem = self._problem
        speeds = np.linalg.norm(problem.flow.u.dat.data_ro, axis=1)
        rms = math.sqrt(mean_of(problem, self._squared_speed))
        scalars = {}
        for name, transport in problem.transports.items():
            low, high = value_range(problem.comm, transport.c.dat.data_ro)
            scalars[name] = {
                "min": low,
                "max": high,
                "mean": mean_of(problem, self._contents[name]),
            }
        found = {
            "flux": self._fluxes.scalars(),
            "volume_flux": self._fluxes.volume(),
            "velocity": {"max": value_range(problem.comm, speeds)[1], "rms": rms},
            "scalars": scalars,
        }
        optional = {"probes": self.samples.probes(), "planes": self.samples.planes()}
        return found | {key: values for key, values in optional.items() if values}


def refuse_unphysical(problem: Problem) -> None:
    """A root of the equations with a negative viscosity or diffusivity is no solution."""
    model, scalars = problem.model, problem.scalars
    coefficients = {"flow.viscosity": model.flow(scalars).viscosity}
    coefficients |= {
        f"scalars.{n}.diffusivity": model.scalar(n, scalars).diffusivity for n in scalars
    }
    for key, coefficient in coefficients.items():
        least = coefficient[0, 0] if coefficient.ufl_shape else coefficient
        for axis in range(1, sum(coefficient.ufl_shape[:1])):
            least = ufl.min_value(least, coefficient[axis, axis])
        if ufl.domain.extract_domains(least):
            sampled = fd.Function(fd.FunctionSpace(model.mesh, "DG", 0)).interpolate(least)
            low = value_range(problem.comm, sampled.dat.data_ro)[0]
        else:
            low = float(least)
        if not low > 0:
            raise ConvergenceError(
                f"{problem.case.origin}: {key}: reaches {low:g} in the computed state, which is "
                "therefore no solution. Bound it with max(...), or refine the mesh"
            )
