"""The rate of arithmetic in the spectral residual, and in a dense matrix product, on one core."""

import json
import time

import numpy as np

import halocline


def least_seconds(work):
    def once():
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(10))


def main():
    quiet = {"paraview": False, "picture": False, "checkpoint": False}
    case = halocline.load_case("heated-layer", {"mesh.cells": [10, 10, 5], "output": quiet})
    with halocline.Simulation(case) as simulation:
        simulation.step()
        problem, operations, seconds = simulation.problem, 0, 0
        for forms in problem.system._residuals.values():
            # The second form holds data alone, and is assembled once.
            kernels = [kernel.kinfo for kernel, _ in forms[0].assembler.local_kernels]
            cells = problem.domain.mesh.cell_set.size
            operations += cells * sum(
                k.kernel.num_flops for k in kernels if k.integral_type == "cell"
            )
            seconds += least_seconds(forms[0]._loops.add_up)
    matrix = np.ones((1500, 1500))
    peak = 2 * len(matrix) ** 3 / least_seconds(lambda: matrix @ matrix)
    print("RESULT", json.dumps({"rate": operations / seconds, "peak": peak, "residual": seconds}))


if __name__ == "__main__":
    main()
