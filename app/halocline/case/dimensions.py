"""The dimension of each key that takes an expression.

L is length, V volume (area in a plane) and T time. C is a scalar's own unit, and B that of the
scalar whose gradient drives it.
A scalar's equation may be multiplied by any constant, and E is the unit of its terms. So may the
momentum equation without inertia, and M is that factor: 1 per unit density, or else the density.
A value that moves with the zero of a scale ends in `+`.
"""

import re

_POSITION, _STRESS = "L+", "M L^2/T^2+"
_BY_TABLE = {
    "flow": {
        "viscosity": "M L^2/T",
        "force": "M L/T^2",
        "drag": "M/T",
        "forchheimer": "M/L",
        "capacity": "M",
        "rotation": "M/T",
        "beavers_joseph": "1",
        "initial": "L/T",
    },
    "scalars": {
        "diffusivity": "E L^2/C",
        "cross_diffusivity": "E L^2/B",
        "dispersivity": "L",
        "advection": "E T/C",
        "capacity": "E T/C",
        "settling": "E L",
        "reaction": "E/C",
        "source": "E",
        "initial": "C+",
        "bounds": "C+",
        "reference": "C+",
    },
    "boundary": {
        "velocity": "L/T",
        "traction": _STRESS,
        "pressure": _STRESS,
        "shear": "M L^2/T^2",
        "value": "C+",
        "ambient": "C+",
        "inflow": "C+",
        "flux": "E L",
        "transfer": "E L/C",
    },
    "sources": {
        **dict.fromkeys(("at", "start", "end"), _POSITION),
        **{"flow": "V/T", "values": "C+", "supply": "E V"},
    },
    "definitions": {"definitions": ""},
    "kappa": {
        "constitutive": "M L^2/T",
        "equilibrium": "T/M",
        "boundary": "M L/T",
        "vorticity": "M L^2/T",
        "strain": "T/M L^2",
        "scalar_constitutive": "E L^2/C",
        "scalar_equilibrium": "C/E",
        "scalar_boundary": "E L/C",
    },
    "exact": {"velocity": "L/T", "pressure": _STRESS},
    "time": {"step": "T", "end": "T", "max_step": "T", "tolerance": "1", "until_steady": "1"},
    "mesh": {"box": _POSITION, "scale": "L", "grading": "1", "where": "1", "regions": "1"},
    "output": {
        **dict.fromkeys(("probes", "start", "end", "point"), _POSITION),
        **{"normal": "1", "level": "C+", "window": "T", "average": "T", "of": ""},
    },
    "turbulence": {"prandtl": "1", "intensity": "1", "length": "L", "k": "L^2/T^2", "omega": "1/T"},
    "stability": {"frequency": "1/T"},
    "adapt": {"tolerance": "1"},
    "continuation": {"values": ""},
    "parameters": {"parameters": ""},
}


def dimension_of(key: str) -> str | None:
    """Return a dotted key's dimension: empty if that is the user's own, None if it has none."""
    parts = re.sub(r"^(region\.[^.]+|scheme)\.", "", key).split(".")
    known = _BY_TABLE.get(parts[0], {})
    return next((known[name] for name in parts[:-3:-1] if name in known), None)


def exponents(dimension: str) -> dict[str, int]:
    """Return the power of each symbol in a dimension. All that follow the slash divide."""
    above, _, below = dimension.partition("/")
    return {
        symbol: sign * int(power or 1)
        for sign, text in ((1, above), (-1, below))
        for symbol, power in re.findall(r"([A-Z])(?:\^(\d))?", text)
    }
