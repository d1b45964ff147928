"""Every condition, term, stepper and diagnostic. A new one is a file, and a line here."""

import pkgutil
from typing import TYPE_CHECKING, Any

from halocline.case.outline import Outline
from halocline.physics.conditions.base import Condition
from halocline.physics.terms.base import Term

if TYPE_CHECKING:
    from halocline.diagnostics.base import Diagnostic


def _classes(package: str, *paths: str) -> list[Any]:
    return [pkgutil.resolve_name(f"halocline.{package}.{path}") for path in paths]


def _steppers(*paths: str) -> list[Outline]:
    return [Outline(f"halocline.methods.steppers.{path}") for path in paths]


CONDITIONS: list[type[Condition]] = _classes(
    "physics.conditions",
    "velocity:GivenVelocity",
    "slip:Slip",
    "traction:GivenTraction",
    "opening:Opening",
    "flow_rate:FlowRate",
    "fan:Fan",
    "value:Value",
    "flux:Flux",
    "transfer:Transfer",
    "inflow:Inflow",
    "supply:Supply",
    "contact:Contact",
    "sheet:Sheet",
    "outflow:Outflow",
)
TERMS: list[type[Term]] = _classes(
    "physics.terms",
    "fluid:Fluid",
    "materials:Materials",
    "inertia:Inertia",
    "variable_density:VariableDensity",
    "rotation:Rotation",
    "drag:Drag",
    "stress:Stress",
    "force:Force",
    "storage:Storage",
    "advection:Advection",
    "settling:Settling",
    "reaction:Reaction",
    "diffusion:Diffusion",
    "dispersion:Dispersion",
    "solids:Solids",
    "supply:RegionalSupply",
    "wells:Wells",
    "radiation:Radiation",
    "swirl:Swirl",
)
"""In the order in which they are written, and expanded."""
STEPPERS: dict[str, list[Outline]] = {
    "backward-euler": _steppers("implicit:BackwardEuler"),
    "bdf2": _steppers("implicit:Bdf2"),
    "imex": _steppers("imex3:Imex3", "imex:Imex"),
}
"""By `time.method`. Of several, the first serves whose `primitive` the flow's formulation has."""
DIAGNOSTICS: "list[type[Diagnostic]]" = _classes(
    "diagnostics",
    "history:History",
    "averages:Averages",
    "soundness:Soundness",
    "window:Window",
    "frames:Frames",
    "lines:Lines",
    "walls:Walls",
    "pictures:Pictures",
    "report_page:ReportPage",
)
"""In the order in which a run calls them."""
