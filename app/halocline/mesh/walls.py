"""Thin walls: a mesh is slit along them, so that each side is a boundary like any other."""

import itertools

import numpy as np

from halocline.mesh.topology import components, equal_pairs, number_rows, sides_of, sub_simplices

Listed = tuple[np.ndarray, np.ndarray]
"""Simplices and their tags."""


def are_among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Tell for each simplex whether it is one of some others."""
    numbers = number_rows(np.sort(np.vstack([rows, others]), axis=1))
    return np.isin(numbers[: len(rows)], numbers[len(rows) :])


def slit(cells: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut a mesh along its walls, and return the cells and each new node's old one.

    Each group of cells that meets round an old node gets a node of its own.
    """
    corners = cells.shape[1]
    sides = sides_of(cells).reshape(-1, corners - 1)
    places = sides_of(np.arange(cells.size).reshape(cells.shape)).reshape(sides.shape)
    places = np.take_along_axis(places, np.argsort(sides, axis=1), axis=1)
    first, second = equal_pairs(number_rows(np.sort(sides, axis=1)))
    is_open = ~are_among(sides[first], walls)
    nodes = components(cells.size, places[first[is_open]].ravel(), places[second[is_open]].ravel())
    origins = np.empty(nodes.max() + 1, dtype=int)
    origins[nodes] = cells.ravel()
    return nodes.reshape(cells.shape), origins


def _bisected(listed: Listed, edge: np.ndarray, middle: int) -> Listed:
    simplices, tags = listed
    has_it = np.isin(simplices, edge).sum(axis=1) == 2
    halves = [np.where(simplices[has_it] == end, middle, simplices[has_it]) for end in edge]
    return np.vstack([simplices[~has_it], *halves]), np.r_[
        tags[~has_it], tags[has_it], tags[has_it]
    ]


def with_room_to_open(
    points: np.ndarray, cells: Listed, facets: Listed, wall_tags: list[int]
) -> tuple[np.ndarray, Listed, Listed]:
    """Bisect the edges that would keep a thin wall shut.

    A wall's rim stays shut, so an edge that crosses it from rim to rim gets a node midway.
    """
    walls = np.unique(np.sort(facets[0][np.isin(facets[1], wall_tags)], axis=1), axis=0)
    origins = slit(np.unique(np.sort(cells[0], axis=1), axis=0), walls)[1]
    edges, holders = np.unique(sub_simplices(walls, 2), axis=0, return_counts=True)
    is_shut = (np.bincount(origins, minlength=len(points))[edges] == 1).all(axis=1)
    chords = edges[is_shut & (holders >= walls.shape[1] - 1)]
    for edge, middle in zip(chords, itertools.count(len(points))):
        cells, facets = _bisected(cells, edge, middle), _bisected(facets, edge, middle)
    return np.vstack([points, points[chords].mean(axis=1)]), cells, facets
