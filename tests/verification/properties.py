"""Rates with every term on, and iteration counts."""

import itertools

from verification.checks import checked, iteration_row

from support.cavity import per_newton_step
from support.manufactured import PRIMARY_ERRORS, every_term, rates, smooth, solve
from support.pages import markdown
from support.schemes import MIXED_SCHEMES


def rate_table(dimension, degree, meshes):
    rows = []
    for scheme in MIXED_SCHEMES:
        errors = [solve(every_term(scheme, dimension, degree, n)).summary["errors"] for n in meshes]
        found = rates(*errors, ratio=meshes[1] / meshes[0])
        rows.append(
            [
                scheme,
                *(checked(f"{found[n]:.2f}", found[n] > degree + 0.85) for n in PRIMARY_ERRORS),
            ]
        )
    return markdown(
        [f"{dimension}D, k = {degree}, {meshes[0]} to {meshes[1]} cells", *PRIMARY_ERRORS], rows
    )


def higher_degrees():
    """Degree 2 in 2D, and degrees 1 and 2 in 3D, on a problem that compiles faster."""
    rows = []
    for (dimension, degree, meshes), scheme in itertools.product(
        [(2, 2, (4, 8)), (3, 1, (2, 4)), (3, 2, (2, 3))], list(MIXED_SCHEMES)[1:]
    ):
        errors = [
            solve(smooth(scheme, dimension, degree, n), solver="direct").summary["errors"]
            for n in meshes
        ]
        found = rates(*errors, ratio=meshes[1] / meshes[0])
        shown = (checked(f"{found[n]:.2f}", found[n] > degree + 0.7) for n in PRIMARY_ERRORS[:5])
        rows.append([scheme, dimension, degree, *shown])
    return markdown(["Scheme", "D", "k", *PRIMARY_ERRORS[:5]], rows)


def iteration_table(dimension, meshes_by_degree):
    rows = []
    for (degree, meshes), scheme in itertools.product(meshes_by_degree.items(), MIXED_SCHEMES):
        cases = (smooth(scheme, dimension, degree, n) for n in meshes)
        # No absolute tolerance, so that every Newton step gains the full 1e-4.
        counts = [
            per_newton_step(solve(case, solver="iterative", options={"ksp_atol": 0}).summary)
            for case in cases
        ]
        rows.append(iteration_row(scheme, degree, meshes, counts))
    return markdown([f"{dimension}D", "k", "Cells", "Iterations", "Growth"], rows)


SECTIONS = {
    "every_term_2d": lambda: rate_table(2, 1, (8, 16)),
    "every_term_3d": lambda: rate_table(3, 0, (4, 8)),
    "higher_degrees": higher_degrees,
    "iterations_2d": lambda: iteration_table(2, {0: (32, 64, 128), 1: (16, 32, 64)}),
    "iterations_3d": lambda: iteration_table(3, {0: (5, 10, 20), 1: (2, 4, 8)}),
}
