"""The PETSc options of a run, in their layers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from halocline.algebra import options
from halocline.case.case import Case
from halocline.options.parsing import Options, from_table
from halocline.options.presets import named_options, preset_options

_READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations")


def _defaults(case: Case, preset: str, savings: Sequence[str]) -> Options:
    linear = preset_options(preset, case.spec.scheme)
    for name in savings:
        linear |= named_options(f"{preset}/{name}")
    eigen = {f"st_{name}": value for name, value in linear.items()}
    eigen |= named_options("stability") | named_options(f"{preset}/stability")
    return named_options("newton") | named_options(case.spec.solver.nonlinear) | linear | eigen


class SolverOptions:
    """Later wins: preset, case file, what PETSc was started with, the caller's."""

    def __init__(
        self,
        case: Case,
        preset: str,
        callers: Options,
        report_all: bool,
        savings: Sequence[str] = (),
    ) -> None:
        self.preset = preset
        own = from_table(case.spec.solver.options, f"{case.origin}: solver.options")
        given = {*own, *options.database(), *callers}
        if any(name.endswith("ksp_type") for name in given):
            # An inner Krylov solver makes the preconditioner nonlinear, which needs FGMRES.
            savings = [name for name in savings if name != "large"]
        defaults = _defaults(case, preset, savings)
        if "ksp_rtol" in given:
            defaults.pop("rough_rtol", None)
        self._below, self._above = defaults | own, callers
        self._asked = [*own, *(options.database() if report_all else ()), *callers]

    @contextmanager
    def inserted(self) -> Iterator[None]:
        with options.inserted(self._below, self._above):
            yield

    def unused(self) -> list[str]:
        """The user's options that nothing has read."""
        used = options.used()
        asked = dict.fromkeys(self._asked)
        return [name for name in asked if name not in used and not name.startswith(_READ_AT_EXIT)]
