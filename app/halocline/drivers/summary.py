"""The content of `summary.json`."""

import time
from typing import Any

from halocline.drivers.session import Session
from halocline.machine import peak_memory

FORMAT = 1


def summarise(
    session: Session, status: str, findings: dict[str, Any], started: float
) -> dict[str, Any]:
    problem, numbers, scheme = session.problem, session.numbers, session.case.spec.scheme
    last = session.progress.rows[-1] if session.progress.rows else {}
    summary = {
        "format": FORMAT,
        "status": status,
        "scheme": {
            "flow": scheme.flow_formulation,
            "transport": scheme.transport_formulation,
            "degree": scheme.degree,
        },
        "unknowns": session.vectors["state"].size,
        "ranks": problem.comm.size,
        "solver": session.preset,
        "parameters": problem.symbols.values,
        "time": numbers.get("time"),
        "nonlinear_iterations": last.get("nonlinear_iterations", 0),
        "linear_iterations": last.get("linear_iterations", 0),
    }
    if branch := {key: numbers[key] for key in ("onset", "folds") if key in numbers}:
        summary["continuation"] = branch
    seconds = {
        "total": time.monotonic() - started,
        "assembly": problem.system.assembly.seconds,
        "solve": session.solver.timer.seconds,
    }
    memory = problem.comm.allreduce(peak_memory()) / 1e6
    return summary | findings | {"seconds": problem.comm.bcast(seconds), "peak_memory_mb": memory}
