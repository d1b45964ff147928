"""Every section of `make verify` and `make bench`, listed without importing any of them."""

import re
from dataclasses import dataclass
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
_ON_EVERY_CORE = re.compile(r"coupled_.*|eight_ranks|stabilised_ranks|two_million|kills")


@dataclass(frozen=True)
class Section:
    command: str
    name: str
    source: str
    """Its module, whose `SECTIONS` has it."""
    page: str
    """The page of the manual that has its table."""
    twins: tuple
    """It is due again when one of these moves."""

    @property
    def runs_alone(self):
        """It is timed, or runs on several ranks for long."""
        return self.command == "bench" or bool(_ON_EVERY_CORE.fullmatch(self.name))


_PAPERS = "augmented-mixed augmented-primal augmented-vorticity semi-augmented banach"

# For each module and its page, the families: their twins, and their sections.
_FAMILIES = {
    ("verification.papers", "papers.md"): {
        "augmented-mixed": "boussinesq_cube kovasznay kovasznay_studies",
        "augmented-primal": "stokes_transport_square stokes_cube",
        _PAPERS: "balances",
        "augmented-vorticity": "variable_viscosity_square sinusoidal_cavity",
        "semi-augmented": """
            double_diffusive_square double_diffusive_lshape double_diffusive_transient""",
        "banach": "forchheimer_square forchheimer_cube",
    },
    ("verification.gallery", "gallery.md"): {
        "from-cold": "heated-cavity blankenbach",
        "taylor-hood": "heated-cube-fast",
        "solids": "conjugate-cavity heated-block",
        "buoyant divergence-free": """
            open-plume cylinder viscous-heating rotating-convection marangoni""",
        "porous": "darcy-cavity henry salt-dome",
        "implicit": "melting lock-exchange salt-fingers rayleigh-taylor viscoplastic",
        "implicit porous": "elder borehole",
        "spectral": "heated-layer turbulent-convection convection-cylinder mantle-shell",
        "axis": "vortex-breakdown",
        "axis imex": "storage-tank",
        "radiation": "radiating-cavity",
        "radiation low-mach": "double-glazing",
        "low-mach": "low-mach-cavity compressible-mantle",
        "stabilised-from-cold": "pin-fins heat-sink",
        "turbulence": "turbulent-channel turbulent-cavity ventilated-room",
        "stabilised-from-cold turbulence": "office",
    },
    ("verification.turbulence", "verification.md"): {
        "turbulence": "channel_wall_cells stratified_channel cavity_against_openfoam",
    },
    ("verification.benchmarks", "verification.md"): {
        f"from-cold {_PAPERS}": "heated_cavity steep_cavity blankenbach_table porous_cavity",
        "onset": "onsets cube_onset",
        "onset buoyant": "periodic_rolls",
    },
    ("verification.properties", "verification.md"): {
        f"divergence-free {_PAPERS}": """
            every_term_2d every_term_3d higher_degrees iterations_2d iterations_3d""",
    },
    ("verification.divergence_free", "verification.md"): {
        "implicit": "salt_water",
        "buoyant onset": "tall_cavity",
        "divergence-free": "annulus eight_ranks two_million",
    },
    ("verification.stabilised", "verification.md"): {
        "stabilised": "stabilised_rates",
        "stabilised-from-cold": "stabilised_ranks",
    },
    ("verification.hard_cases", "verification.md"): {
        "imex": "start_up",
        "from-cold taylor-hood": "cube_from_cold cube_at_1e7",
    },
    ("verification.interruptions", "verification.md"): {"implicit": "kills"},
    ("verification.accuracy", "verification.md"): {
        "adapting": "estimates adapted_square adapted_cube adapted_lshape",
        "from-cold buoyant taylor-hood": "rough_estimates",
    },
    ("verification.coupled", "verification.md"): {
        "taylor-hood": "coupled_taylor_hood",
        "coupled": """
            coupled_divergence_free coupled_augmented_mixed coupled_augmented_primal
            coupled_augmented_vorticity coupled_semi_augmented coupled_banach coupled_at_1e7
            coupled_cylinder""",
    },
    ("benchmarks.races", "performance.md"): {
        "imex": "start_up start_up_cube",
        "taylor-hood": "cube_at_1e6",
    },
    ("benchmarks.stabilised", "performance.md"): {
        "stabilised-from-cold": "pin_fins_race round_pins_race stabilised_cube stabilised_growth",
        "stabilised-from-cold turbulence": "room_race",
    },
    ("benchmarks.radiation", "performance.md"): {
        "radiation stabilised-from-cold": "radiation_cost"
    },
    ("benchmarks.turbulence", "performance.md"): {"turbulence": "turbulent_cavity"},
    ("benchmarks.layer", "performance.md"): {
        "spectral": "layer_on_one_rank layer_on_two_ranks layer_in_2d layer_step",
    },
    ("benchmarks.off_the_box", "performance.md"): {"spectral": "off_the_box stiff_mantle"},
    ("benchmarks.starting", "performance.md"): {"buoyant": "small_run first_run"},
    ("benchmarks.cubes", "performance.md"): {"augmented-mixed": "growth"},
    ("benchmarks.coupled", "performance.md"): {"coupled": "coupled_ranks"},
}

SECTIONS = [
    Section(
        "verify" if module.startswith("verification") else "bench",
        name,
        module,
        page,
        tuple(twins.split()),
    )
    for (module, page), families in _FAMILIES.items()
    for twins, names in families.items()
    for name in names.split()
]


def chosen(command, names):
    """A name is a section's, or a module's such as `gallery`. With none, all are chosen."""
    known = [section for section in SECTIONS if section.command == command]
    found = []
    for name in names:
        members = [s for s in known if s.name == name] or [
            s for s in known if name == s.source.rpartition(".")[2]
        ]
        if not members:
            raise SystemExit(f"make {command} has no section '{name}'; `make status` lists them")
        found += members
    return found or known
