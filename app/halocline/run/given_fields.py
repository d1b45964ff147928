"""Fields that a caller gives a run: as numbers, functions of position, or arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from halocline.errors import InputError, suggest
from halocline.formulations.problem import Problem
from halocline.host.parallel import on_any_rank
from halocline.measure.measurements import Measurements


def _of_array(data: Any, points: np.ndarray, periods: Any) -> Any:
    """Interpolate a DataArray linearly. It may end within one of its own spacings of the mesh."""
    import xarray

    data, places = data.squeeze(drop=True), {}
    if unknown := {*data.dims} - {*"xyz"[: points.shape[1]], "component"}:
        raise ValueError(f"its dimension '{min(unknown)}' is no axis of the mesh")
    for axis, name in enumerate("xyz"):
        if name not in data.dims:
            continue
        if name not in data.coords:
            raise ValueError(f"its dimension '{name}' has no coordinates")
        data, wanted = data.sortby(name), points[:, axis]
        knots, period = data[name].to_numpy(), max((abs(p[axis]) for p in periods), default=0.0)
        if period > np.ptp(knots) * (1 + 1e-9):
            again = data.isel({name: [0]}).assign_coords({name: knots[:1] + period})
            data, wanted = (
                xarray.concat([data, again], name),
                knots[0] + (wanted - knots[0]) % period,
            )
            knots = data[name].to_numpy()
        first, last = 2 * knots[[0, -1]] - knots[[1, -2]]
        if len(wanted) and not first <= wanted.min() <= wanted.max() <= last:
            raise ValueError(f"its {name} runs only from {knots[0]:g} to {knots[-1]:g}")
        places[name] = xarray.DataArray(wanted, dims="point")
    found = data.interp(places, kwargs={"fill_value": "extrapolate" if len(places) == 1 else None})
    return found.transpose(..., *["point"] * bool(places)).to_numpy()


def _values(given: Any, points: np.ndarray, periods: Any, width: int) -> np.ndarray:
    """Return a row for each component."""
    if hasattr(given, "dims"):
        given = _of_array(given, points, periods)
    elif callable(given):
        given = given(*points.T)
    elif np.ndim(given) > (width > 1):
        raise ValueError("a bare array has no coordinates. Give a DataArray, or a function")
    if width == 1:
        return np.broadcast_to(np.asarray(given, dtype=float), (1, len(points)))
    if not hasattr(given, "__len__") or len(given) != width:
        raise ValueError(f"should have {width} components")
    return np.vstack(
        [
            _values(p, points, periods, 1)
            if hasattr(p, "dims")
            else np.broadcast_to(p, len(points))
            for p in given
        ]
    )


def _function(problem: Problem, name: str, given: Any) -> Any:
    nodal = problem.shared(Measurements).nodal
    like, d = nodal.functions[name], problem.domain.dimension
    if isinstance(given, ufl.core.expr.Expr):
        if given.ufl_shape != like.ufl_shape or set(ufl.domain.extract_domains(given)) - {
            problem.domain.mesh
        }:
            raise InputError(f"set_fields({name}): is of another shape, or on another mesh")
        return fd.Function(like.function_space()).interpolate(given)
    points = fd.Function(nodal.space_for(d)).interpolate(problem.domain.mesh.coordinates)
    found, cause = fd.Function(like.function_space()), ""
    try:
        values = _values(
            given, points.dat.data_ro, problem.domain.parts.periods, sum(like.ufl_shape) or 1
        )
        found.dat.data_wo[:] = values.T.reshape(found.dat.data_ro.shape)
        cause = "" if np.isfinite(values).all() else "is not a finite number everywhere"
    except Exception as error:  # The caller's function may fail on one rank alone.
        cause = str(error) or type(error).__name__
    if cause := max(problem.comm.allgather(cause)):
        raise InputError(f"set_fields({name}): {cause}")
    return found


def state_with(problem: Problem, state: PETSc.Vec, given: Mapping[str, Any]) -> PETSc.Vec:
    """Return a state with some of its fields replaced."""
    known = ["velocity", *problem.case.written.scalars]
    for name in given.keys() - {*known}:
        raise InputError(f"set_fields({name}): only these can be set. {suggest(name, known)}")
    fields = {name: _function(problem, name, value) for name, value in sorted(given.items())}
    if "velocity" in fields and problem.case.has_swirl:
        whole = fields["velocity"]
        fields |= {"velocity": ufl.as_vector([whole[0], whole[1]]), "u_z": whole[2]}
    problem.system.load(state)
    names = ["velocity", *problem.transports]
    for name, part, unknown in zip(names, problem.parts, problem.evolving, strict=True):
        if name in fields:
            part.fill(unknown, fields[name])
            if unknown.held is not None:
                unknown.function.dat.data.reshape(-1)[unknown.held] = 0
    return problem.system.vector()


def edited_fields(problem: Problem) -> dict[str, fd.Function]:
    """Return the output fields that a caller has written to since they were last updated."""
    nodal = problem.shared(Measurements).nodal
    packed, found = nodal.packed.dat.data_ro, {}
    for name, function in nodal.functions.items():
        before = packed[:, nodal.packing.columns[name]].ravel()
        is_same = np.array_equal(function.dat.data_ro.ravel(), before, equal_nan=True)
        if on_any_rank(problem.comm, not is_same):
            found[name] = function
    return found


class Fields(dict[str, Any]):
    """The output fields by name. Assigning to one sets it in the run."""

    def __init__(self, fields: Mapping[str, Any], setter: Callable[..., None]) -> None:
        super().__init__(fields)
        self._setter = setter

    def __setitem__(self, name: str, value: Any) -> None:
        self._setter(**{name: value})
