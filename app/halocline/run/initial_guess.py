"""Taking a state over from another run, mesh or scheme."""

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI
from petsc4py import PETSc

from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.errors import InputError
from halocline.formulations.problem import Problem
from halocline.measure.packing import carry_with_cover
from halocline.mesh.box import Box
from halocline.mesh.domain import Domain
from halocline.mesh.identity import mesh_digest
from halocline.mesh.source import assembly_of
from halocline.methods.path import PathState
from halocline.results.checkpoint import Checkpoint, Progress, state_from
from halocline.run.result import Result


@dataclass
class InitialGuess:
    """A state that another run reached."""

    case: Case
    domain: Domain | None
    """None on the ranks that had no part in that run."""
    functions: dict[str, fd.Function]
    parameters: dict[str, float]
    fallback: "InitialGuess | None" = None
    """An earlier state of the same path."""
    ahead: list[float] = field(default_factory=list)
    """The listed values that the path did not reach."""
    notes: list[str] = field(default_factory=list)
    """What the log should say of how it was carried to another mesh."""

    @classmethod
    def load(cls, checkpoint: Checkpoint, comm: MPI.Comm) -> "InitialGuess":
        """Return the last state in a checkpoint."""
        domain, functions = checkpoint.load_domain(comm)
        record, case = checkpoint.record, checkpoint.case
        parameters = dict(record["parameters"])
        if case.spec.continuation and "value" in record["numbers"]:
            parameters[case.spec.continuation.parameter] = record["numbers"]["value"]
        return cls(case, domain, functions["state"], parameters)

    @classmethod
    def of(cls, problem: Problem, state: PETSc.Vec) -> "InitialGuess":
        """Return a copy of a problem's state."""
        problem.system.load(state)
        functions = {
            name: unknown.function.copy(True) for name, unknown in problem.unknowns.items()
        }
        return cls(problem.case, problem.domain, functions, problem.symbols.values)

    @classmethod
    def of_result(cls, result: Result, comm: MPI.Comm) -> "InitialGuess":
        """Return the last state of a run in this process."""
        if (problem := result.problem) is None:
            raise InputError("start_from: this result has no fields, as its run left no checkpoint")
        if MPI.Comm.Compare(problem.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("start_from: this result is on other ranks; give its output folder")
        functions = {name: function.copy(True) for name, function in result.unknowns.items()}
        return cls(problem.case, problem.domain, functions, dict(result.summary["parameters"]))

    @classmethod
    def of_path(cls, problem: Problem, path: PathState) -> "InitialGuess | None":
        """Return the last state that a continuation accepted.

        It is None if going on from that state alone could end on another branch.
        """
        settings = problem.case.spec.continuation
        assert settings
        name, listed = settings.parameter, problem.case.numbers(settings.values)
        ahead = [value for value, _ in itertools.groupby(listed)][path.reached :]
        if not path.steps or (ahead and (path.folds or (settings.switch and not path.branch))):
            return None

        def at(state: PETSc.Vec, value: float) -> InitialGuess:
            guess = cls.of(problem, state)
            return replace(guess, parameters=guess.parameters | {name: value})

        has_fallback = path.previous is not None and path.previous_value is not None
        fallback = at(path.previous, path.previous_value or 0.0) if has_fallback else None
        return replace(at(path.state, path.value), fallback=fallback, ahead=ahead)

    @property
    def mesh_digest(self) -> str | None:
        """Return the digest of its mesh's files; None for a box."""
        return self.domain.digest if self.domain else None

    def outline(self) -> "InitialGuess":
        """Return what the ranks that had no part in the run need to know."""
        return replace(
            self, domain=None, functions={}, fallback=self.fallback and self.fallback.outline()
        )

    def has_mesh_of(self, case: Case) -> bool:
        """Tell whether a case would build the very mesh that this state is on."""

        def described(of: Case) -> list[Any]:
            mesh = of.spec.mesh
            gradings = mesh.grading if isinstance(mesh.grading, list) else [mesh.grading]
            sides = [of.numbers(side) for side in mesh.box or []]
            scheme = of.spec.scheme
            # Tensor cells from a file are curved to the scheme's degree.
            shape = scheme.has_tensor_cells and (scheme.degree if mesh.file else -1)
            cells_for = (scheme.overlap, scheme.curves_cells, shape)
            numbers = of.numbers([*gradings, mesh.scale])
            used = used_names(of, lambda key: key.startswith("mesh."))
            used |= case.geometry_parameters
            named: list[Any] = [
                mesh.boundaries,
                mesh.regions,
                {n: of.parameters.get(n) for n in used},
            ]
            if mesh.is_cad:
                named.append(replace(assembly_of(of), file=Path(), picks=()))
            return [
                named,
                mesh.periodic,
                mesh.axisymmetric,
                sides,
                numbers,
                mesh.cells,
                mesh.box and [lines.tolist() for lines in Box(of).lines],
                mesh.diagonal,
                mesh.refine,
                *cells_for,
            ]

        # A mesh that was adapted serves only a case that adapts too.
        may_share = case.spec.adapt or not self.case.spec.adapt
        is_alike = may_share and described(self.case) == described(case)
        return bool(is_alike and self.domain and self.mesh_digest == mesh_digest(case))

    def states_for(self, problem: Problem) -> list[PETSc.Vec]:
        """Return it, and then its fallback, as state vectors of a problem.

        Unknowns that the other run did not have keep their usual first guess.
        """
        if self.domain and self.domain.dimension != problem.domain.dimension:
            raise InputError(
                f"--start-from: that run is {self.domain.dimension}D, and this one is not"
            )
        guesses = [self, *filter(None, [self.fallback])]
        spaces = {name: function.function_space() for name, function in self.functions.items()}
        if spaces == {name: unknown.space for name, unknown in problem.unknowns.items()}:
            return [state_from(problem, guess.functions) for guess in guesses]
        states = _carried(guesses, problem)
        for state in states:
            problem.system.impose(state, weak_too=True)
        return states


def _carried(
    guesses: list[InitialGuess], problem: Problem, keeps_jumps: bool = False
) -> list[PETSc.Vec]:
    """Interpolate states of one mesh on a problem's, with one search for points."""
    source, unknowns = guesses[0], problem.unknowns
    shared = [name for name in source.functions if name in unknowns and not unknowns[name].subspace]
    degrees = [function.ufl_element().degree() for function in source.functions.values()]
    names, degree = problem.comm.bcast((shared, max(degrees, default=0)))
    fields: dict[str, Any] = {
        f"{index} {name}": guess.functions[name]
        for index, guess in enumerate(guesses)
        for name in shared
    }
    outside = None
    if not source.domain or source.domain.mesh is not problem.domain.mesh:
        family = "DG" if keeps_jumps or any(part.shows_jumps for part in problem.parts) else "CG"
        periods = problem.comm.bcast(source.domain and source.domain.parts.periods)
        target = problem.domain.mesh, family, problem.flow.degree + 1
        fields, outside = carry_with_cover(fields or None, degree, *target, periods)
    problem.system.load(problem.initial_state())
    if outside is not None:
        spec = problem.case.spec
        initials = {"velocity": spec.flow.initial} | {n: s.initial for n, s in spec.scalars.items()}
        given = [name for name in names if initials.get(name) is not None]
        for index, name in itertools.product(range(len(guesses)), given):
            key, first = f"{index} {name}", unknowns[name].function.copy(deepcopy=True)
            fields[key] = outside * first + (1 - outside) * fields[key]
        source.notes.append(
            "Part of the mesh lies outside the one that it starts from. There it takes "
            + f"the initial value of {', '.join(given)}, and otherwise " * bool(given)
            + "the nearest value."
        )
    states = []
    for index in range(len(guesses)):
        for name in names:
            unknowns[name].function.interpolate(fields[f"{index} {name}"])
        states.append(problem.mend_interpolated(problem.system.vector()))
    return states


def find_start_checkpoint(place: Path) -> Checkpoint:
    """Return the checkpoint that `--start-from` names, or refuse the place."""
    checkpoint = Checkpoint.newest(place)
    if checkpoint is None:
        raise InputError(f"--start-from {place}: holds no checkpoint")
    return checkpoint


def carried(progress: Progress, old: Problem, new: Problem) -> Progress:
    """Return the progress with each of its vectors on the new problem's mesh."""
    states = _carried(
        [InitialGuess.of(old, vector) for vector in progress.vectors.values()], new, True
    )
    return replace(progress, vectors=dict(zip(progress.vectors, states, strict=True)))
