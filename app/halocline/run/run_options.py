"""The preset of a run, and its PETSc options."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from halocline.algebra import options
from halocline.case.case import Case
from halocline.formulations.problem import Problem
from halocline.options.parsing import Options, case_options
from halocline.planning.convection import (
    VERY_STRONG_PECLET,
    is_strongly_convective,
    peclet_number,
    tunes_blocks,
)
from halocline.planning.plan import choose_preset
from halocline.planning.sizing import size_of
from halocline.planning.solver_options import SolverOptions
from halocline.results.checkpoint import Progress

_FALLBACKS = {"iterative": ("coupled", "direct"), "coupled": ("direct",)}
MOST_TO_FACTORISE = 30_000
"""Beyond this, the stabilised scheme in 3D does better with a shorter step than with factors."""
_STRONG = "Convection is strong, so all fields are solved together, by the coupled solver."
_NO_ROOM = "Convection is strong, but the coupled solver, which suits that, does not fit in memory."


@dataclass
class RunOptions:
    """The PETSc options of a run, which are in PETSc's database only while the run computes."""

    callers: Options
    owns_process: bool
    used: Options = field(default_factory=dict)
    """Those that PETSc has read so far."""
    _is_inserted: bool = False

    def choose(self, problem: Problem, progress: Progress) -> None:
        """Pick the preset for a problem's size and flow, and layer the user's options over it."""
        case, numbers, asked = problem.case, progress.numbers, problem.case.spec.solver.preset
        size = size_of(case, problem.domain.dimension, progress.vectors["state"].size)
        may_couple = self.may_couple(case)
        is_convective = is_strongly_convective(problem)
        self.prefers_coupled = may_couple and (is_convective or numbers.get("is_coupled", False))
        choice = partial(choose_preset, case, size, problem.comm, 0)
        preset, preset_variants = choice(
            numbers.get("has_fallen_back", False), self.prefers_coupled
        )
        others = [choice(False, may_couple)[0], choice(True)[0]]
        self.next_preset = next((p for p in _FALLBACKS.get(preset, ()) if p in others), "")
        if size.width and size.dimension == 3 and size.unknowns > MOST_TO_FACTORISE:
            self.next_preset = ""
        self.remark = ""
        if (
            is_convective
            and may_couple
            and not size.width
            and preset != "direct"
            and asked != "coupled"
        ):
            self.remark = _STRONG if preset == "coupled" else _NO_ROOM
        is_extreme = is_convective and peclet_number(problem.model) > VERY_STRONG_PECLET
        additions = ["convective"] * is_extreme + preset_variants
        self.layers = SolverOptions(case, preset, self.callers, self.owns_process, additions)
        self.used = {name: value for name, value in self.used.items() if name in self.layers.asked}

    def may_couple(self, case: Case) -> bool:
        """Tell whether the user's options leave it open to take `coupled` for `iterative`."""
        given = case_options(case) | options.database() | self.callers
        return not (tunes_blocks(given) or case.spec.scheme.has_tensor_cells)

    @property
    def may_fall_back(self) -> bool:
        """Tell whether another preset can take over if this one is slow."""
        return bool(self.next_preset)

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """Put them into the database for a while, unless they are there already."""
        if self._is_inserted:
            yield
            return
        with self.layers.inserted():
            self._is_inserted = True
            try:
                yield
            finally:
                self._is_inserted = False
                self.used |= options.used()

    def read(self) -> Options:
        """Return those that PETSc has read, up to this moment."""
        return self.used | (options.used() if self._is_inserted else {})
