"""A summary's numbers as tables, with their units and errors."""

from collections.abc import Iterator, Mapping
from typing import Any

from halocline.files.storage import as_columns, flatten
from halocline.results.report.page import Section

_RESULTS = (
    "integrals regions surfaces flux radiation volume_flux mass_flux force velocity scalars probes "
    "planes crossings thermodynamic_pressure y_plus window errors sensitivity"
)
_NOTHING = 1e-9
"""A flux or a force below this share of the largest is round-off."""


def shown(value: Any, digits: int = 6) -> str:
    """Return a cell's text."""
    return (
        "" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    )


def unit_of(key: str, units: Mapping[str, str]) -> str:
    """Return the unit of a dotted entry of the summary; empty if the case has no units."""
    kind, *rest = key.split(".")
    if kind == "radiation" or key.startswith("flux.T."):
        return units.get("heat", "")
    if kind in ("surfaces", "regions", "scalars") and len(rest) > 1:
        return units.get(rest[-2], "")
    if kind == "probes":
        return next((units[name] for name in rest[:0:-1] if name in units), "")
    return units.get("length" if kind == "crossings" else kind, "")


def _results(summary: dict[str, Any]) -> Iterator[list[str]]:
    errors = as_columns(summary.get("uncertainty") or summary.get("estimate", {}))
    for kind in filter(summary.__contains__, _RESULTS.split()):
        values = {
            k: v for k, v in as_columns({kind: summary[kind]}).items() if isinstance(v, float)
        }
        for key, value in values.items():
            if kind.endswith(("flux", "force")):
                like = key.split(".")[: 1 + (kind == "flux")]
                sizes = (abs(v) for k, v in values.items() if k.split(".")[: len(like)] == like)
                if abs(value) <= _NOTHING * max(sizes):
                    continue
            unit = unit_of(key, summary.get("units", {}))
            celsius = f" ({value - 273.15:.2f} °C)" * (unit == "K")
            yield [key, shown(value), shown(errors.get(key) or None, 2), unit + celsius]


def results(summary: dict[str, Any]) -> Section:
    """Return every measured number. Fluxes and forces that are zero are left out."""
    words = "The run gives no estimate of its error."
    if "uncertainty" in summary:
        words = "The flow does not settle. These are its means, with their 95% half-widths."
    elif summary.get("estimate_is_rough"):
        words = "The errors are a rough estimate of the mesh's; --estimate gives sharper ones."
    elif "estimate" in summary:
        words = "The errors are the mesh's, as estimated from a second solve one degree up."
    elif summary.get("time") is not None:
        words = f"These are the values at t = {summary['time']:g}, with no estimate of their error."
    rows = list(_results(summary))
    words += " A flux counts outwards, and those that are zero are left out."
    return Section("Results", [words] * bool(rows), ["Entry", "Value", "Error", "Unit"], rows)


def balance(summary: dict[str, Any]) -> Section:
    """Return the heat balance of a `[fluid]` case, or else the budget of each amount."""
    if not (heat := summary.get("heat_balance")):
        heads = ["supplied", "crossed", "stored", "remainder"]
        rows = [
            [n, *(shown(entry[k]) for k in heads)] for n, entry in summary.get("budget", {}).items()
        ]
        return Section("Balance", [], ["Amount", *map(str.capitalize, heads)], rows)
    amounts = [
        *heat["entering"].items(),
        ("supplied inside", heat["supplied"]),
        ("stored", -heat["stored"]),
    ]
    least, known = 1e-6 * max(abs(amount) for _, amount in amounts), flatten(summary)

    def error(name: str) -> float:
        rough = known.get(f"estimate.flux.T.{name}") or 0.0
        return float(known.get(f"estimate.heat_balance.entering.{name}", rough))

    rows = [
        [
            name,
            f"{amount:+.6g}",
            shown(error(name) if error(name) > least else None, 2),
            shown(known.get(f"radiation.{name}"), 4),
        ]
        for name, amount in amounts
        if abs(amount) > least
    ]
    heads = ["Where", f"Enters ({summary['units']['heat']})", "Error", "Radiation taken in there"]
    kept = 3 + ("radiation" in summary)
    words = f"What the flow carries is counted from {heat['counted_from']:.2f} K."
    return Section("Heat balance", [words], heads[:kept], [row[:kept] for row in rows])


def stability(summary: dict[str, Any]) -> Section:
    """Return the leading modes, if the run has found them."""
    found = summary.get("stability", {})
    words = [f"The state is {'stable' if found['stable'] else 'unstable'}."] if found else []
    words += [
        f"The onset is at {name} = {shown(value)}."
        for name, value in found.get("onset", {}).items()
    ]
    rows = [list(map(shown, pair)) for pair in found.get("eigenvalues", ())]
    return Section("Stability", words, ["Growth rate", "Angular frequency"], rows)
