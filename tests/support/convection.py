"""The side-heated square and cube in each scheme, for tests of the coupled solver."""

import re

SCHEMES = {
    "taylor-hood": {"flow": "taylor-hood", "transport": "primal", "advective_form": "skew"},
    "divergence-free": {"name": "divergence-free"},
} | {
    name: {"name": name, "advective_form": "skew"}
    for name in (
        "augmented-mixed",
        "augmented-primal",
        "augmented-vorticity",
        "semi-augmented",
        "banach",
    )
}

# A cylinder on its side, between a hot and a cold end.
CYLINDER = """
DefineConstant[ cells = 8 ];
SetFactory("OpenCASCADE");
Cylinder(1) = {-0.5, 0, 0, 1, 0, 0, 0.5};
MeshSize{ PointsOf{ Volume{1}; } } = 1 / cells;
Physical Surface("side") = {1};
Physical Surface("xmax") = {2};
Physical Surface("xmin") = {3};
Physical Volume("fluid") = {1};
"""


def heated(scheme, cells, rayleigh):
    """Overrides of `heated-cube` or `heated-cavity`."""
    return {
        "scheme": SCHEMES[scheme] | {"degree": 1},
        "mesh.cells": cells,
        "mesh.grading": 0.8,
        "parameters.Ra": rayleigh,
    }


def full_solves(printed):
    """The Krylov iterations of the last solve's Newton steps that went all the way to `-ksp_rtol`.

    A step that only has to reach the nonlinear tolerance stops early, and would flatter the mean.
    """
    last = printed.rsplit("Newton  0", 1)[1]
    return [int(count) for count in re.findall(r"CONVERGED_RTOL iterations (\d+)", last)]
