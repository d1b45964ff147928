"""The faces that an entry of `mesh.boundaries` picks, and the patches of them."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from halocline.errors import MeshError
from halocline.expressions.parsing import Node
from halocline.expressions.pointwise import evaluate
from halocline.mesh.cad.assembly import Pick
from halocline.mesh.cad.knives import Knife, knives_of

Entity = tuple[int, int]

SLIVER = 1e-4
"""As a share of the model's size. Nothing thinner is cut off."""
LOOSE, MINOR = 0.01, 0.1
"""Strips under these shares of the size and of the patch come from a loose test, as y < 0.001."""


class Picker:
    """Tests faces of the model that Gmsh has open, which lies between the corners `ends`."""

    def __init__(self, gmsh: Any, dimension: int, unit: float, ends: np.ndarray) -> None:
        self._model, self._occ, self._d, self._unit = gmsh.model, gmsh.model.occ, dimension, unit
        self._middle, self._size = ends.mean(axis=0), float(np.ptp(ends, axis=0).max())

    def _at(self, pick: Pick, node: Node, points: np.ndarray) -> np.ndarray:
        values = {
            "pi": math.pi,
            **dict(pick.parameters),
            **dict(zip("xyz", self._unit * points.T, strict=True)),
        }
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate(node, values), len(points))

    def _knives(self, pick: Pick) -> tuple[list[Knife], bool]:
        return knives_of(pick.where, partial(self._at, pick), self._middle, self._size)

    def _share(self, pick: Pick, face: Entity) -> float:
        """Return the share of a face on which the test holds."""
        low, high = self._model.getParametrizationBounds(*face)
        for count in (9, 60):
            steps = itertools.product((np.arange(count) + 0.47) / count, repeat=face[0])
            places = low + (high - low) * np.array(list(steps))
            points = np.reshape(self._model.getValue(*face, places.ravel()), (-1, 3))
            holds = self._at(pick, pick.where, points) != 0
            if holds.all() or not holds.any():
                return float(holds[0])
            is_on = [self._model.isInside(*face, place, parametric=True) > 0 for place in places]
            if any(is_on):
                return float(holds[is_on].mean())
        return 0.0

    def _corners(self, face: Entity) -> np.ndarray:
        ends = np.reshape(self._model.getBoundingBox(*face), (2, 3))
        return np.array(list(itertools.product(*ends.T)))

    def _width(self, face: Entity) -> float:
        rim = self._model.getBoundary([face], oriented=False) if self._d == 3 else []
        length = sum(self._occ.getMass(1, abs(tag)) for _, tag in rim)
        return float(self._occ.getMass(*face) / (length / 2 or 1.0))

    def _cut(self, face: Entity, knives: list[Knife]) -> list[Entity]:
        """Return the pieces that some knives cut a copy of a face into."""
        occ, tools = self._occ, []
        for knife in knives:
            tag = knife.add(occ, 3 * self._size)
            if not knife.radius:
                tools.append((2, tag))
                continue
            occ.synchronize()
            tools += self._model.getBoundary([(3, tag)], oriented=False)
            occ.remove([(3, tag)])
        made, became = occ.fragment(occ.copy([face]), tools)
        occ.remove([entity for entity in made if entity not in became[0]], recursive=True)
        occ.synchronize()
        return list(became[0])

    def patches(self, pick: Pick, candidates: list[set[Entity]]) -> list[Entity]:
        """Return new surfaces that cover the picked parts of faces which are not picked whole."""
        knives = self._knives(pick)[0]
        for faces in candidates:
            made, partly, area = [], [], 0.0
            for face in sorted(faces):
                corners = self._corners(face)
                crossing = [knife for knife in knives if knife.meets(corners, SLIVER * self._size)]
                pieces = self._cut(face, crossing) if crossing else [face]
                chosen = [piece for piece in pieces if self._share(pick, piece) > 0.5]
                area += sum(self._occ.getMass(*piece) for piece in chosen)
                made += pieces if crossing else []
                partly += [chosen] * (0 < len(chosen) < len(pieces))
            kept = [pieces for pieces in partly if not self._is_stray(pieces, area)]
            unused = {*made} - {piece for pieces in kept for piece in pieces}
            self._occ.remove(sorted(unused), recursive=True)
            found = [patch for pieces in kept for patch in self._fused(pieces)]
            self._occ.synchronize()
            if area:
                return found
        return []

    def _is_stray(self, pieces: list[Entity], area: float) -> bool:
        is_minor = sum(self._occ.getMass(*piece) for piece in pieces) < MINOR * area
        return is_minor and max(map(self._width, pieces)) < LOOSE * self._size

    def _fused(self, pieces: list[Entity]) -> list[Entity]:
        return list(self._occ.fuse(pieces[:1], pieces[1:])[0]) if pieces[1:] else pieces

    def picked(self, pick: Pick, candidates: list[set[Entity]]) -> set[Entity]:
        """Return the faces on which a test holds, once its patches have been cut."""
        key, is_cut = f"mesh.boundaries.{pick.name}", self._knives(pick)[1]
        for faces in candidates:
            shares = {face: self._share(pick, face) for face in faces}
            if not is_cut and any(0 < share < 1 for share in shares.values()):
                raise MeshError(
                    f"{key} picks a part of a face, which is cut only along planes, cylinders and "
                    "spheres. Write it with those, or split the face in the CAD file"
                )
            if found := {face for face, share in shares.items() if share > 0.5}:
                return found
        raise MeshError(f"{key} holds on no face. Its lengths are the case's, not the file's")
