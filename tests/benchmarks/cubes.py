"""A paper's scheme on its own cube, as the mesh grows."""

from benchmarks.programs import ours


def growth():
    runs = {f"iterative, {n} cells": ours("boussinesq-cube", {"mesh.cells": n}) for n in (16, 32)}
    runs["direct, 16 cells"] = ours("boussinesq-cube", {"mesh.cells": 16}, "direct")
    small, large, direct = runs.values()
    return runs, {
        "direct over iterative, 16 cells": direct["seconds"] / small["seconds"],
        "time, 32 over 16 cells": large["seconds"] / small["seconds"],
    }


SECTIONS = {"growth": growth}
