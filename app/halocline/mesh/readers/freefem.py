"""FreeFem's `.msh` format: three counts, then vertices, cells and boundary facets."""

import numpy as np

from halocline.mesh.raw import Elements, MeshError, RawMesh

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}


def parse_freefem(text: str) -> RawMesh:
    try:
        numbers = np.array(text.split(), dtype=float)
    except ValueError:
        raise MeshError("it is neither a Gmsh file nor a FreeFem file of numbers") from None
    counts = numbers[:3]
    if len(counts) < 3 or not np.isfinite(numbers).all() or (counts % 1).any() or counts.min() < 0:
        raise MeshError("a FreeFem mesh starts with its counts of vertices, triangles and edges")

    def sizes(d: int) -> list[int]:
        widths = (d + 1, d + 2, d + 1)
        return [3, *(int(count) * width for count, width in zip(counts, widths, strict=True))]

    d = 3 if len(numbers) == sum(sizes(3)) else 2
    if len(numbers) != (promised := sum(sizes(d))):
        state = "is truncated" if len(numbers) < promised else "is not a whole FreeFem mesh"
        raise MeshError(f"it {state}: its header promises {promised} numbers, not {len(numbers)}")
    _, vertices, cells, facets = np.split(numbers, np.cumsum(sizes(d))[:-1])
    elements = [
        Elements.numbered_from_one(_SIMPLICES[d], cells.reshape(-1, d + 2)),
        Elements.numbered_from_one(_SIMPLICES[d - 1], facets.reshape(-1, d + 1)),
    ]
    return RawMesh(vertices.reshape(-1, d + 1)[:, :d], elements)
