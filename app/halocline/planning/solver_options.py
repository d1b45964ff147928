"""The PETSc options of a run, in their layers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from petsc4py import PETSc

from halocline.algebra import options
from halocline.case.case import Case
from halocline.errors import HaloclineError, InputError
from halocline.options import flags
from halocline.options.parsing import Options, case_options
from halocline.options.presets import named_options, preset_options

_REFUSALS = (56, 60, 61, 62, 63, 65, 66, 67, 73, 75, 83, 85, 86, 92)
"""PETSc's codes for what is unsupported, unknown, out of range or incompatible, and for files."""


def _defaults(case: Case, preset: str, preset_variants: Sequence[str]) -> Options:
    linear = preset_options(preset, case.spec.scheme)
    for name in preset_variants:
        linear |= named_options(f"{preset}/{name}")
        linear |= named_options(f"{preset}/flow-{case.spec.scheme.flow_formulation}-{name}")
    eigen = {f"st_{name}": value for name, value in linear.items()}
    eigen |= named_options("stability") | named_options(f"{preset}/stability")
    return named_options("newton") | named_options(case.spec.solver.nonlinear) | linear | eigen


class SolverOptions:
    """The layers of a run's options, of which a later one wins.

    They are the preset, the case file, what PETSc was started with, and the caller's.
    """

    def __init__(
        self,
        case: Case,
        preset: str,
        callers: Options,
        report_all: bool,
        preset_variants: Sequence[str] = (),
    ) -> None:
        self.preset = preset
        of_case = case_options(case)
        given = of_case | options.database() | callers
        flags.check_viewers(given, case.origin)
        self._origin, self._of_process = case.origin, flags.of_the_process(given)
        if any(name.endswith("ksp_type") for name in given):
            # An inner Krylov solver makes the preconditioner nonlinear, which needs FGMRES.
            preset_variants = [name for name in preset_variants if name != "large"]
        defaults = _defaults(case, preset, preset_variants)
        if given.get("ksp_type", "fgmres") not in ("fgmres", "gcr"):
            # Only a flexible method lets the preconditioner be renewed within a solve.
            defaults.pop("coupled_reuse_iterations", None)
            defaults.pop("coupled_reuse_tolerance", None)
        if "ksp_rtol" in given:
            defaults.pop("rough_rtol", None)
            defaults.pop("sweep_rtol", None)
        self._below, self._above = defaults | of_case, callers
        self._ours = defaults.keys() - given.keys()
        asked = {*of_case, *(options.database() if report_all else ()), *callers}
        self.asked = [
            name for name in flags.as_petsc_wants(given) if name in asked - self._of_process.keys()
        ]
        """The user's options for the solvers."""

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """Put them into PETSc's database for a while, and report any that PETSc refuses."""
        options.add_to_process(self._of_process, self._origin)
        with options.inserted(self._below, self._above):
            try:
                yield
            except PETSc.Error as error:
                # A plug-in's error comes back through PETSc.
                cause = error.__cause__
                while isinstance(cause, PETSc.Error):
                    cause = cause.__cause__
                if isinstance(cause, HaloclineError | KeyboardInterrupt | MemoryError):
                    raise cause from None
                if self.asked and error.ierr in _REFUSALS:
                    raise InputError(
                        f"{self._origin}: PETSc refused an option: {options.message_of(error)} "
                        f"(given: -{', -'.join(self.asked)})"
                    ) from None
                raise

    @contextmanager
    def replaced(self, case: Case, preset: str, preset_variants: Sequence[str]) -> Iterator[None]:
        """Put another problem's defaults in the place of these, while these are inserted."""
        held = options.database()
        with (
            options.hidden(name for name in self._ours if name in held),
            options.inserted(_defaults(case, preset, preset_variants)),
        ):
            yield
