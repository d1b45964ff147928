"""The content of `summary.json`, and the lines that close a run."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from halocline.files.storage import flatten
from halocline.host.machine import peak_memory
from halocline.run.state import RunState

FORMAT = 1


def summarise(
    run: RunState, preset: str, status: str, findings: dict[str, Any], started: float
) -> dict[str, Any]:
    """Return the content of `summary.json`."""
    problem, scheme = run.problem, run.problem.case.spec.scheme
    last = run.rows[-1] if run.rows else {}
    summary = {
        "format": FORMAT,
        "status": status,
        "warnings": run.warnings,
        "scheme": {
            "flow": scheme.flow_formulation,
            "transport": scheme.transport_formulation,
            "degree": scheme.degree,
        },
        "unknowns": run.method.state.state.size,
        "ranks": problem.comm.size,
        "solver": preset,
        "parameters": problem.symbols.values,
        "time": None,
        "nonlinear_iterations": last.get("nonlinear_iterations", 0),
        "linear_iterations": last.get("linear_iterations", 0),
    }
    summary |= run.method.findings()
    if problem.case.terms:
        summary["terms"] = sorted(problem.case.terms)
    if problem.domain.digest:
        summary["mesh_digest"] = problem.domain.digest
    seconds = {
        "total": time.monotonic() - started,
        "assembly": problem.system.assembly.seconds,
        "solve": run.solver.nonlinear.timer.seconds,
        "output": run.recording.seconds,
    }
    if run.estimating.seconds:
        seconds["estimate"] = run.estimating.seconds
    peaks = problem.comm.allgather(peak_memory() / 1e6)
    memory = {"peak_memory_mb": sum(peaks), "peak_rank_memory_mb": max(peaks)}
    return summary | findings | {"seconds": problem.comm.bcast(seconds)} | memory


def _describe_heat(summary: dict[str, Any], estimate: dict[str, Any]) -> Iterator[str]:
    errors = estimate.get("heat_balance", {}).get("entering") or estimate.get("flux", {}).get(
        "T", {}
    )
    balance, unit, surfaces = summary["heat_balance"], summary["units"]["heat"], summary["surfaces"]
    rows = {**balance["entering"], "inside ": balance["supplied"], "stored ": -balance["stored"]}
    least = 1e-6 * max(map(abs, rows.values()))

    def degrees(kelvin: float, error: float = 0.0) -> str:
        return f"{kelvin:.2f} K ({kelvin - 273.15:.2f} degC){f' +- {error:.2g}' * (error >= 0.005)}"

    def entry(*path: str) -> str:
        found = (flatten(tree).get(".".join(path)) for tree in (summary, estimate))
        return f"{path[-1]} {degrees(*(value or 0.0 for value in found))}"

    is_crossed = any("bulk" in surface.get("T", {}) for surface in surfaces.values())
    counted = f", with what flows counted from {degrees(balance['counted_from'])}" * is_crossed
    yield f"  heat that enters, in {unit}{counted}:"
    for name, heat in (row for row in rows.items() if abs(row[1]) > least):
        surface, notes = surfaces.get(name, {}).get("T", {}), []
        if abs(absorbed := summary.get("radiation", {}).get(name, 0.0)) > least:
            notes.append(f"it radiates {-absorbed:.4g}")
        if surface:
            key = "bulk" if "bulk" in surface else "mean"
            notes.append(entry("surfaces", name, "T", key))
        error = f" +- {errors[name]:.2g}" if errors.get(name, 0) > least else ""
        figure, width = f"{heat:+.6g}{error}", max(map(len, rows))
        yield f"    {name:<{width}} {figure:<22} {'; '.join(notes)}".rstrip()
    for name, scalars in summary.get("regions", {}).items():
        if "T" in scalars:
            yield f"  in {name}: " + ", ".join(
                entry("regions", name, "T", k) for k in ("mean", "max")
            )


def describe_summary(summary: dict[str, Any], folder: Path | None) -> Iterator[str]:
    """Yield the lines that close a run."""

    def listing(values: dict[str, float], errors: dict[str, float] | None = None) -> str:
        return ", ".join(
            f"{name} {value:.6g}"
            + (f" +- {errors[name]:.2g}" if errors and errors.get(name) else "")
            for name, value in values.items()
        )

    estimate = summary.get("uncertainty") or summary.get("estimate", {})
    if "uncertainty" in summary:
        yield (
            f"The flow does not settle. These are its means over a time of "
            f"{summary['averaged_time']:.3g}, with their 95% half-widths."
        )
    yield (
        f"Converged in {summary['seconds']['total']:.1f} s, "
        f"with {summary['peak_memory_mb']:,.0f} MB; "
        f"the last solve took {summary['nonlinear_iterations']} nonlinear and "
        f"{summary['linear_iterations']} linear iterations."
    )
    units = summary.get("units", {})
    speeds = f"velocity, in {units['velocity']}" if units else "velocity"
    yield f"  {speeds}: {listing(summary['velocity'], estimate.get('velocity'))}"
    if "heat_balance" in summary:
        yield from _describe_heat(summary, estimate)
    if (pressure := summary.get("thermodynamic_pressure", 1)) != 1:
        yield f"  thermodynamic pressure over its first value: {pressure:.6g}"
    for name, fluxes in summary["flux"].items():
        if name == "T" and "heat_balance" in summary:
            continue
        yield f"  outward flux of {name}: {listing(fluxes, estimate.get('flux', {}).get(name))}"
    for name, force in () if summary["flux"] else summary.get("force", {}).items():
        errors = dict(zip("xyz", estimate.get("force", {}).get(name, ()), strict=False))
        yield f"  force on {name}: {listing(dict(zip('xyz', force, strict=False)), errors)}"
    if walls := summary.get("y_plus"):
        yield f"  mean y+ of the wall cells: {listing({n: y['mean'] for n, y in walls.items()})}"
    if "sensitivity" in summary:
        known = {name: slope for name, slope in summary["sensitivity"].items() if slope is not None}
        yield f"  derivative of {summary['goal']} by {listing(known) or 'no parameter'}"
    if "integrals" in summary:
        yield f"  integrals: {listing(summary['integrals'], estimate.get('integrals'))}"
    for name, place in summary.get("crossings", {}).items():
        yield f"  {name}: {'not crossed' if place['x'] is None else listing(place)}"
    if period := summary.get("window", {}).get("dominant_period"):
        yield f"  dominant period: {period:.6g}"
    if "errors" in summary:
        yield f"  errors: {listing(summary['errors'])}"
    if stability := summary.get("stability"):
        values = (f"{g:.6g}{f'{w:+.6g}i' if w else ''}" for g, w in stability["eigenvalues"])
        verdict = "stable" if stability["stable"] else "unstable"
        yield f"  {verdict}; growth rates: {', '.join(values)}"
        if "onset" in stability:
            frequency = stability["frequency"]
            kind = f"oscillatory, angular frequency {frequency:.6g}" if frequency else "steady"
            yield f"  onset: {listing(stability['onset'])} ({kind})"
    if folder:
        yield f"Results are in {folder}"
