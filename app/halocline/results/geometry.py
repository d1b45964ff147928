"""`geometry.png`: a file's mesh with its names. For one rank to call."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image, UnidentifiedImageError

from halocline.mesh.simplicial import SimplicialMesh
from halocline.mesh.topology import equal_pairs, normals, number_rows, sub_simplices
from halocline.results.perspective import Perspective
from halocline.results.plots import MAKER, save
from halocline.results.skin import Skin

MOST_NAMES = 40


def is_ours(path: Path) -> bool:
    """Tell whether a file is a picture that we drew."""
    try:
        with Image.open(path) as image:
            return bool(image.info.get("Software") == MAKER)
    except (OSError, UnidentifiedImageError):
        return False


def _named(patches: np.ndarray, groups: dict[str, list[int]], names: list[str]) -> np.ndarray:
    """Return each item's place among the names, to which its own is added; -1 if it has none."""
    found = np.full(len(patches), -1)
    # A part of a boundary shows over the whole.
    for name in sorted(groups, key=lambda name: -np.isin(patches, groups[name]).sum()):
        found[np.isin(patches, groups[name])] = len(names)
        names.append(name)
    return found


def _colours(places: np.ndarray) -> np.ndarray:
    colours = colormaps["tab20"]((2 * places + places // 10) % 20)
    return np.where(places[:, None] < 0, (0.93, 0.93, 0.93, 1), colours)


def _surfaces(mesh: SimplicialMesh, names: list[str]) -> tuple[Skin, np.ndarray]:
    """Return the boundary and the faces of all regions but the largest, and the name of each."""
    parts, sides = mesh.parts, sub_simplices(mesh.cells, 3)
    inner = mesh.interfaces
    listed = np.vstack([mesh.facets, *([inner.facets] if inner else [])])
    patches = np.concatenate([mesh.facet_patches, *([inner.patches] if inner else [])])
    numbers = number_rows(np.vstack([sides, np.sort(listed, axis=1)]))
    labels = np.full(numbers.max() + 1, -1)
    labels[numbers[len(sides) :]] = _named(
        patches, parts.boundaries.patches | parts.interfaces, names
    )
    numbers, sizes = numbers[: len(sides)], parts.regions.sizes
    others = {n: p for n, p in parts.regions.patches.items() if sizes[n] < max(sizes.values())}
    regions = _named(
        mesh.cell_patches, {f"{n} (region)": p for n, p in others.items()}, names
    ).repeat(4)
    first, second = equal_pairs(numbers)
    across = np.full(len(sides), -2)
    across[first], across[second] = regions[second], regions[first]
    is_shown = (
        (across == -2)
        | ((regions >= 0) & (across != regions))
        | ((labels[numbers] >= 0) & (regions == across))
    )
    shown = np.flatnonzero(is_shown)
    triangles, inward = mesh.points[sides[shown]], normals(mesh.points, sides[shown])
    behind = mesh.points[mesh.cells[shown // 4]].mean(axis=1) - triangles[:, 0]
    senses = np.sign((behind * inward).sum(axis=1)) * np.where(regions[shown] >= 0, -1, 1)
    inward *= (senses / np.linalg.norm(inward, axis=1))[:, None]
    places = np.where(labels[numbers] >= 0, labels[numbers], regions)[shown]
    return Skin(triangles, 0 * triangles[..., 0], inward), places


def _draw_plane(axes: Any, mesh: SimplicialMesh, names: list[str]) -> None:
    parts, corners = mesh.parts, mesh.cells[:, [0, 1, 3, 2]] if mesh.is_tensor else mesh.cells
    regions = {f"{name} (region)": patches for name, patches in parts.regions.patches.items()}
    faces = _colours(_named(mesh.cell_patches, regions, names))
    axes.add_collection(
        PolyCollection(
            mesh.points[corners], facecolors=faces, alpha=0.4, edgecolors="0.5", linewidths=0.2
        )
    )
    lines = [(mesh.facets, mesh.facet_patches, parts.boundaries.patches)]
    lines += (
        [(mesh.interfaces.facets, mesh.interfaces.patches, parts.interfaces)]
        if mesh.interfaces
        else []
    )
    for facets, patches, groups in lines:
        colours = _colours(_named(patches, groups, names))
        axes.add_collection(LineCollection(mesh.points[facets], colors=colours, linewidths=3))
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.autoscale()


def draw_geometry(path: Path, mesh: SimplicialMesh, upright: int, title: str) -> None:
    """Draw the boundaries and regions. In 3D it is from two sides, with the near walls cut away."""
    figure, names = Figure(figsize=(12, 6.5), layout="constrained"), list[str]()
    if mesh.dimension == 2:
        _draw_plane(figure.subplots(), mesh, names)
    else:
        (skin, places), up = _surfaces(mesh, names), np.eye(3)[upright]
        for axes, sense in zip(figure.subplots(1, 2), (1, -1), strict=True):
            view = Perspective(skin.triangles, skin.normals, sense * skin.eye(up), up)
            on_edge = view.shares.min(axis=1, keepdims=True) < 0.025
            view.show(axes, _colours(places[view.owners]) * np.where(on_edge, 0.8, 1))
    colours = _colours(np.arange(len(names)))
    handles = [Patch(color=colour) for colour in colours[:MOST_NAMES]]
    figure.legend(handles, names[:MOST_NAMES], loc="outside right center")
    save(figure, path, title)
