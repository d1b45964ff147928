"""FreeFem's 2D `.msh` format: three counts, then vertices, triangles and boundary edges."""

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.raw import Elements, RawMesh


def parse_freefem(text: str) -> RawMesh:
    """Parse the text of a 2D FreeFem mesh."""
    try:
        numbers = np.array(text.split(), dtype=float)
    except ValueError:
        raise MeshError("it is neither a Gmsh file nor a FreeFem file of numbers") from None
    counts = numbers[:3]
    if len(counts) < 3 or not np.isfinite(numbers).all() or (counts % 1).any() or counts.min() < 0:
        raise MeshError("a FreeFem mesh starts with its counts of vertices, triangles and edges")
    vertex_count, triangle_count, edge_count = (int(count) for count in counts)
    sizes = [3, 3 * vertex_count, 4 * triangle_count, 3 * edge_count]
    if len(numbers) != sum(sizes):
        state = "is truncated" if len(numbers) < sum(sizes) else "is not a 2D FreeFem mesh"
        raise MeshError(f"it {state}: its header promises {sum(sizes)} numbers, not {len(numbers)}")
    _, vertices, triangles, edges = np.split(numbers, np.cumsum(sizes)[:-1])
    elements = [
        Elements.numbered_from_one("triangle", triangles.reshape(-1, 4)),
        Elements.numbered_from_one("line", edges.reshape(-1, 3)),
    ]
    return RawMesh(vertices.reshape(-1, 3)[:, :2], elements)
