"""The formulations and the named schemes, as far as a case must know them."""

SCHEMES = {
    "augmented-primal": ("pseudostress", "primal"),
    "augmented-mixed": ("pseudostress", "flux"),
    "augmented-vorticity": ("vorticity", "multiplier"),
    "semi-augmented": ("strain", "primal"),
    "banach": ("banach", "banach"),
}

VISCOUS_TERMS = {
    "pseudostress": "gradient",
    "vorticity": "symmetric",
    "strain": "symmetric",
    "banach": "gradient",
}
"""The viscous stress that each flow formulation discretises."""

TRANSPORTS = ("primal", "flux", "multiplier", "banach")

KAPPAS = {
    "pseudostress": ("constitutive", "equilibrium", "boundary"),
    "vorticity": ("constitutive", "equilibrium", "boundary", "vorticity"),
    "strain": ("constitutive", "equilibrium", "boundary", "strain"),
    "flux": ("scalar_constitutive", "scalar_equilibrium", "scalar_boundary"),
}
"""The stabilisation weights that each formulation reads."""
