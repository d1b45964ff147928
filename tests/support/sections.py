"""Every section of `make verify` and `make bench`, listed without importing any of them."""

import re
from dataclasses import dataclass
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
_MARKED_LONG = re.compile(r"mark\.long|(?<![\w\"])long(_except)?\(")
_ON_EVERY_CORE = re.compile(
    r"coupled_.*|room_in_3d|eight_ranks|two_million|kills|long_(parallel_.*|cluster_(slurm|two_nodes))"
)


@dataclass(frozen=True)
class Section:
    command: str
    name: str
    source: str
    """Its module, whose `SECTIONS` has it; or for the tests marked `long`, their file."""
    page: str = ""
    """The page of the manual that has its table."""

    @property
    def runs_alone(self):
        """It is timed, or runs on several ranks for long, or starts a SLURM."""
        return self.command == "bench" or bool(_ON_EVERY_CORE.fullmatch(self.name))


_TABLES = {
    ("verification.papers", "verification.md"): """
        boussinesq_cube kovasznay kovasznay_studies stokes_transport_square stokes_cube balances
        variable_viscosity_square sinusoidal_cavity double_diffusive_square double_diffusive_lshape
        double_diffusive_transient forchheimer_square forchheimer_cube""",
    ("verification.gallery", "gallery.md"): """
        heated-cavity heated-cube-fast conjugate-cavity heated-block open-plume cylinder melting
        darcy-cavity henry elder lock-exchange salt-fingers blankenbach rayleigh-taylor viscoplastic
        viscous-heating heated-layer turbulent-convection rotating-convection vortex-breakdown
        marangoni borehole salt-dome turbulent-channel turbulent-cavity ventilated-room""",
    ("verification.turbulence", "turbulence.md"): """
        channel_wall_cells stratified_channel cavity_against_openfoam room_in_3d""",
    ("verification.benchmarks", "verification.md"): """
        heated_cavity steep_cavity blankenbach_table porous_cavity onsets cube_onset""",
    ("verification.problems", "verification.md"): "periodic_rolls",
    ("verification.properties", "verification.md"): """
        every_term_2d every_term_3d higher_degrees iterations_2d iterations_3d""",
    ("verification.divergence_free", "verification.md"): """
        salt_water lock_exchange tall_cavity darcy_cavity annulus eight_ranks two_million""",
    ("verification.hard_cases", "verification.md"): """
        start_up cube_from_cold cube_at_1e7 tall_cavity_in_time""",
    ("verification.interruptions", "verification.md"): "kills",
    ("verification.accuracy", "accuracy.md"): """
        estimates adapted_square adapted_cube adapted_lshape""",
    ("verification.coupled", "solvers.md"): """
        coupled_taylor_hood coupled_divergence_free coupled_augmented_mixed coupled_augmented_primal
        coupled_augmented_vorticity coupled_semi_augmented coupled_banach coupled_at_1e7
        coupled_cylinder""",
    ("benchmarks.races", "performance.md"): "start_up start_up_cube cube_at_1e6 cube_at_1e5",
    ("benchmarks.turbulence", "performance.md"): "turbulent_cavity",
    ("benchmarks.layer", "performance.md"): """
        layer_on_one_rank layer_on_two_ranks layer_in_2d layer_step layer_arithmetic""",
    ("benchmarks.cubes", "performance.md"): """
        growth paper_way largest forchheimer_cube stokes_cube clarifier race""",
    ("benchmarks.steps", "performance.md"): "step_cost",
    ("benchmarks.ranks", "performance.md"): "ranks_default ranks_divergence_free",
    ("benchmarks.coupled", "performance.md"): """
        coupled_million coupled_against_direct coupled_ranks_divergence_free
        coupled_ranks_default""",
}


def _long_tests():
    for path in sorted(TESTS.glob("*/test_*.py")):
        if _MARKED_LONG.search(path.read_text()):
            name = f"long_{path.parent.name}_{path.stem.removeprefix('test_')}"
            yield Section("verify", name, path.relative_to(TESTS).as_posix())


SECTIONS = [
    *(
        Section("verify" if module.startswith("verification") else "bench", name, module, page)
        for (module, page), names in _TABLES.items()
        for name in names.split()
    ),
    *_long_tests(),
]


def chosen(command, names):
    """A name is a section's, a module's such as `gallery`, or `long`. With none, all are chosen."""
    known = [section for section in SECTIONS if section.command == command]
    found = []
    for name in names:
        members = [s for s in known if s.name == name] or [
            s for s in known if name == (s.source.rpartition(".")[2] if s.page else "long")
        ]
        if not members:
            raise SystemExit(f"make {command} has no section '{name}'; `make status` lists them")
        found += members
    return found or known
