"""Where a run's first state comes from: nothing, its own checkpoint, or another run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI
from petsc4py import PETSc

from halocline.case.case import Case
from halocline.case.changes import changes, end_time
from halocline.errors import InputError
from halocline.formulations.problem import Problem
from halocline.mesh.domain import Domain
from halocline.results.checkpoint import Checkpoint, mesh_digest, state_from
from halocline.results.folder import Folder
from halocline.results.packing import carry


@dataclass
class Seed:
    """A state that another run reached."""

    case: Case
    domain: Domain
    functions: dict[str, fd.Function]
    parameters: dict[str, float]
    mesh_digest: str | None = None

    @classmethod
    def load(cls, checkpoint: Checkpoint, comm: MPI.Comm) -> "Seed":
        domain, functions = checkpoint.load_domain(comm)
        record, case = checkpoint.record, checkpoint.case
        parameters = dict(record["parameters"])
        if case.spec.continuation and "value" in record["numbers"]:
            parameters[case.spec.continuation.parameter] = record["numbers"]["value"]
        return cls(case, domain, functions["state"], parameters, record["mesh_digest"])

    def has_mesh_of(self, case: Case) -> bool:
        def described(of: Case) -> list[Any]:
            mesh = of.spec.mesh
            gradings = mesh.grading if isinstance(mesh.grading, list) else [mesh.grading]
            sides = [of.numbers(side) for side in mesh.box or []]
            return [sides, of.numbers(gradings), mesh.cells, mesh.diagonal, mesh.refine]

        return described(self.case) == described(case) and self.mesh_digest == mesh_digest(case)

    def state_for(self, problem: Problem) -> PETSc.Vec:
        """Unknowns that the other run did not have keep their usual first guess."""
        if self.domain.dimension != problem.domain.dimension:
            raise InputError(
                f"--start-from: that run is {self.domain.dimension}D, and this one is not"
            )
        spaces = {name: function.function_space() for name, function in self.functions.items()}
        if spaces == {name: unknown.space for name, unknown in problem.unknowns.items()}:
            return state_from(problem, self.functions)
        problem.system.load(problem.initial_state())
        fields: dict[str, Any] = {
            name: function
            for name, function in self.functions.items()
            if name in problem.unknowns and not problem.unknowns[name].subspace
        }
        if self.domain.mesh is not problem.domain.mesh:
            old, new = (case.spec.scheme.degree + 1 for case in (self.case, problem.case))
            fields = carry(fields, old, problem.domain.mesh, "CG", new)
        for name, value in fields.items():
            problem.unknowns[name].function.interpolate(value)
        state = problem.system.vector()
        problem.system.impose(state, weak_too=True)
        return state


def find_seed(place: Path) -> Checkpoint:
    checkpoint = Checkpoint.newest(place)
    if checkpoint is None:
        raise InputError(f"--start-from {place}: holds no checkpoint")
    return checkpoint


def look_back(folder: Folder, case: Case) -> tuple[Checkpoint | None, dict[str, Any]]:
    """The checkpoint to resume from, and the summary if the run has nothing left to do."""
    stored, summary = folder.stored_case(), folder.stored_summary()
    if stored:
        _refuse_changes(folder, changes(stored, case))
    is_finished = bool(
        stored and summary.get("status") == "converged" and end_time(stored) == end_time(case)
    )
    try:
        checkpoint = Checkpoint.newest(folder.path)
    except InputError:
        if not is_finished:
            raise
        checkpoint = None
    if checkpoint:
        found = changes(checkpoint.case, case) if not stored else []
        digest = mesh_digest(case)
        if digest and digest != checkpoint.record["mesh_digest"]:
            found.append("mesh.file (its content differs)")
        _refuse_changes(folder, found)
    elif summary.get("status") == "converged" and not is_finished:
        raise InputError(f"{folder.path}: the finished run left no checkpoint to go on from")
    return checkpoint, summary if is_finished else {}


def _refuse_changes(folder: Folder, found: list[str]) -> None:
    if found:
        raise InputError(
            f"{folder.path}: cannot resume, because the case has changed: {'; '.join(found)}. "
            f"To use the old result as a first guess, give another --output and --start-from "
            f"{folder.path}"
        )
