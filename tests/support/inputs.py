"""Plain cases, as users write them: constants, defaults, and no scheme named."""

from pathlib import Path

from halocline import build_case

HOT_AND_COLD = {"xmin": {"T": {"value": 0.5}}, "xmax": {"T": {"value": -0.5}}}
MIXED = {"scheme.name": "augmented-mixed"}


def plain(overrides=None, cells=4):
    """A still fluid and one scalar in the unit square."""
    tables = {
        "mesh": {"box": [[0, 1], [0, 1]], "cells": cells},
        "flow": {"viscosity": 1},
        "scalars": {"T": {"diffusivity": 1}},
    }
    return build_case(tables, overrides)


def heated(overrides):
    """With the cavity's expressions, and so its kernels."""
    cavity = {"parameters": {"Ra": 1e3, "Pr": 1}, "boundary": HOT_AND_COLD}
    return plain(cavity | {"flow.viscosity": "Pr", "flow.force": [0, "Ra*Pr*T"]} | overrides)


def shallow_cavity(length, **scheme):
    """Its probe has the speed 0.8019 / length."""
    mesh = {"mesh.box": [[0, length], [0, 1]], "mesh.cells": [32, 8], "scheme": scheme}
    return heated(mesh | {"parameters.Ra": 100, "output.probes.p": [length / 2, 0.788675]})


def stratified(mesh, **scheme):
    """Water in a 10 cm box, warm on top, in SI units. Its boundaries 3 and 4 are floor and lid."""
    overrides = {
        "mesh": mesh,
        "scheme": scheme,
        "flow": {"viscosity": 1e-6, "force": [0, "9.81*2.1e-4*(T - 293)"]},
        "scalars.T.diffusivity": 1.4e-7,
        "boundary": {"3": {"T": {"value": 288}}, "4": {"T": {"value": 298}}},
    }
    return plain(overrides)


def duct_on_a_slab(**scheme):
    """Poiseuille flow of 4/3 over a region that a large drag makes solid."""
    Path("duct.geo").write_text(
        'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.3;\n'
        "Rectangle(1) = {0, -2, 0, 10, 1}; Rectangle(2) = {0, -1, 0, 10, 2}; Coherence;\n"
        'Physical Surface("solid") = {1}; Physical Surface("fluid") = {2};\n'
        "left() = Curve In BoundingBox{-0.1, -1.1, -1, 0.1, 1.1, 1};\n"
        "right() = Curve In BoundingBox{9.9, -1.1, -1, 10.1, 1.1, 1};\n"
        'Physical Curve("ends") = {left(), right()};\n'
    )
    tables = {
        "mesh": {"file": "duct.geo"},
        "scheme": scheme,
        "flow": {"viscosity": 1, "inertia": False},
        "region": {"solid": {"flow": {"drag": 1e8}}},
        "boundary": {"ends": {"velocity": ["1 - y^2", 0]}},
        "output": {"planes": {"half": {"point": [5, 0], "normal": [1, 0]}}},
    }
    return build_case(tables)


def kinds(summary):
    return [warning["kind"] for warning in summary["warnings"]]
