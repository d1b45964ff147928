"""Medit's text format, `.mesh`, which FreeFem++ extends with sections of its own.

meshio refuses those, and reads a version 1 file in single precision, whatever digits it holds.
"""

import re

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.raw import Elements, RawMesh

_SHAPES = {
    "edges": ("line", 2),
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "prisms": ("wedge", 6),
    "pyramids": ("pyramid", 5),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "edgesp2": ("line", 3),
    "trianglesp2": ("triangle", 6),
    "tetrahedrap2": ("tetra", 10),
}
_KEYWORD = re.compile(r"(?<!\S)([A-Za-z]\w*)")


def _rows(keyword: str, body: str, width: int) -> np.ndarray:
    try:
        numbers = np.array(re.sub("[dD]", "e", body).split(), dtype=float)
    except ValueError:
        raise MeshError(f"it is damaged: its {keyword} are not all numbers") from None
    if not len(numbers) or numbers[0] * width != len(numbers) - 1:
        raise MeshError(f"it is damaged or truncated: its {keyword} do not match their count")
    return numbers[1:].reshape(-1, width)


def parse_medit(text: str) -> RawMesh:
    """Parse the text of a Medit mesh."""
    _, *parts = _KEYWORD.split(re.sub(r'"[^"\n]*"|#.*', " ", text))
    sections = [(word.lower(), body) for word, body in zip(parts[::2], parts[1::2], strict=True)]
    bodies = dict(sections)
    if "end" not in bodies:
        raise MeshError("it is truncated: a Medit file closes with 'End'")
    if "vertices" not in bodies or bodies.get("dimension", "").strip() not in ("2", "3"):
        raise MeshError("it is not in Medit format, which has a Dimension of 2 or 3, and Vertices")
    points = _rows("vertices", bodies["vertices"], int(bodies["dimension"]) + 1)[:, :-1]
    elements = [
        Elements.numbered_from_one(_SHAPES[word][0], _rows(word, body, _SHAPES[word][1] + 1))
        for word, body in sections
        if word in _SHAPES
    ]
    return RawMesh(points, elements)
