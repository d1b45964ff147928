"""Common solids near 300 K.

The values are those of tables A.1 and A.3 in Incropera, DeWitt, Bergman and Lavine, Fundamentals
of Heat and Mass Transfer, but for glass, whose conductivity is that of EN 673.
"""

from typing import NamedTuple


class Solid(NamedTuple):
    """A solid's properties, in SI."""

    conductivity: float
    density: float
    heat_capacity: float


SOLIDS = {
    "aluminium": Solid(237, 2702, 903),
    "copper": Solid(401, 8933, 385),
    "brass": Solid(110, 8530, 380),
    "steel": Solid(60.5, 7854, 434),
    "stainless-steel": Solid(14.9, 7900, 477),
    "silicon": Solid(148, 2330, 712),
    "glass": Solid(1.0, 2500, 750),
    "concrete": Solid(1.4, 2300, 880),
    "brick": Solid(0.72, 1920, 835),
    "wood": Solid(0.12, 510, 1380),
    "polystyrene-foam": Solid(0.040, 16, 1210),
}
SOLIDS["aluminum"] = SOLIDS["aluminium"]
