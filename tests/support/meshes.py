"""Mesh files of the kinds that other programs save, made on the spot."""

import subprocess
import sys
from pathlib import Path

from support.commands import environment

SQUARE = """
Point(1) = {0, 0, Z, 0.3}; Point(2) = {1, 0, Z, 0.3}; Point(3) = {1, 1, Z, 0.3}; Point(4) = {0, 1, Z, 0.3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
"""  # noqa: E501
WALLS = 'Physical Curve("hot", 11) = {4}; Physical Curve("cold", 12) = {2};\n'
FLUID = 'Physical Surface("fluid", 21) = {1};\n'


def square(extra=WALLS + FLUID, height=0):
    return f"Z = {height};{SQUARE}{extra}"


def save_with_gmsh(script, name="mesh.msh", dimension=2, **options):
    Path("source.geo").write_text(script, encoding="utf-8")
    settings = "".join(f"gmsh.option.setNumber('Mesh.{k}', {v});" for k, v in options.items())
    program = (
        f"import gmsh; gmsh.initialize(); gmsh.open('source.geo'); {settings}"
        f"{dimension} and gmsh.model.mesh.generate({dimension}); gmsh.write({name!r})"
    )
    subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, env=environment()
    )
    return Path(name).absolute()


def freefem_text(points, triangles, edges):
    """Rows hold node numbers from 1, then a label."""
    rows = [
        (len(points), len(triangles), len(edges)),
        *((*p, 0) for p in points),
        *triangles,
        *edges,
    ]
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def freefem_square(edges_per_side, folder=Path()):
    """FreeFem's own unstructured unit square, as in Almonacid, Gatica and Oyarzua."""
    path, n = folder.absolute() / f"square-{edges_per_side}.msh", edges_per_side
    script = path.with_suffix(".edp")
    script.write_text(
        "border top(t=1,0){x=t; y=1; label=1;}; border bottom(t=0,1){x=t; y=0; label=2;};\n"
        "border left(t=1,0){x=0; y=t; label=3;}; border right(t=0,1){x=1; y=t; label=4;};\n"
        f"mesh Th = buildmesh(top({n}) + bottom({n}) + left({n}) + right({n}));\n"
        f'savemesh(Th, "{path.name}");\n'
    )
    subprocess.run(
        ["FreeFem++-nw", script.name],
        check=True,
        capture_output=True,
        cwd=path.parent,
        env=environment(),
    )
    return path


def medit_grid(xs, ys, region=lambda i: 0):
    """A rectangle with the labels 1 to 4 on its left, right, lower and upper sides."""
    nx, ny = len(xs) - 1, len(ys) - 1

    def node(i, j):
        return 1 + i + j * (nx + 1)

    edges = [(node(i, j), node(i, j + 1), 1 + bool(i)) for i in (0, nx) for j in range(ny)]
    edges += [(node(i, j), node(i + 1, j), 3 + bool(j)) for j in (0, ny) for i in range(nx)]
    sections = {
        "Vertices": [(x, y, 0) for y in ys for x in xs],
        "Edges": edges,
        "Triangles": [
            (node(i, j), third, node(i + 1, j + 1), region(i))
            for i in range(nx)
            for j in range(ny)
            for third in (node(i + 1, j), node(i, j + 1))
        ],
    }
    text = "MeshVersionFormatted 1\nDimension\n2\n"
    for name, rows in sections.items():
        text += f"{name}\n{len(rows)}\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return text + "End\n"


def annulus(inner=1, outer=2):
    Path("annulus.geo").write_text(
        'SetFactory("OpenCASCADE"); DefineConstant[cells = 4];\n'
        f"Circle(1) = {{0, 0, 0, {inner}}}; Circle(2) = {{0, 0, 0, {outer}}};\n"
        "Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1};\n"
        'Physical Curve("inner") = {1}; Physical Curve("outer") = {2};\n'
        'Physical Surface("gap") = {1};\n'
        f"Mesh.MeshSizeMin = {outer - inner} / cells; Mesh.MeshSizeMax = Mesh.MeshSizeMin;\n"
    )
    return "annulus.geo"


def periodic_square():
    """Its floor is 3 and its lid 4."""
    pairs = "Periodic Curve{2} = {-4} Translate{1, 0, 0};\n"
    return square(pairs + "Physical Curve(3) = {1}; Physical Curve(4) = {3};\n" + FLUID)


def baffled_box(dimension, size):
    """The unit square or cube, with a plate of side 0.5 at x = 0.5 that touches no wall."""
    plate = {
        2: "Rectangle(1) = {0, 0, 0, 1, 1}; Point(11) = {0.5, 0.25, 0}; Point(12) = {0.5, 0.75, 0};"
        'Line(11) = {11, 12}; Curve{11} In Surface{1}; Physical Curve("baffle") = {11};'
        "Physical Surface(1) = {1};",
        3: "Box(1) = {0, 0, 0, 1, 1, 1}; Rectangle(11) = {0.25, 0.25, 0.5, 0.5, 0.5};"
        "Rotate{{0, 1, 0}, {0.5, 0.5, 0.5}, Pi/2}{Surface{11};} Surface{11} In Volume{1};"
        'Physical Surface("baffle") = {11}; Physical Volume(1) = {1};',
    }
    return f'SetFactory("OpenCASCADE"); {plate[dimension]} MeshSize{{:}} = {size};\n'


_LAYERS = "out[] = Extrude{0, 0, 1}{Surface{1}; Layers{3}; Recombine;};"
_NAMES = 'Physical Surface("floor") = {1}; Physical Volume(1) = {1};'
BRICKS = {
    "prisms": square(_LAYERS + _NAMES),
    "hexahedra": square("Recombine Surface{1};" + _LAYERS + _NAMES),
    "pyramids": square("Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1};}" + _NAMES),
}
