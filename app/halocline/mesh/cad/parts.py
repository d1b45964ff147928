"""A CAD file's parts, joined where they touch, in their box of fluid, and with their names."""

import itertools
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import MeshError, suggest
from halocline.mesh.cad.assembly import FLUID, Assembly, Pick
from halocline.mesh.cad.picking import Entity, Picker
from halocline.mesh.raw import plane_axes
from halocline.mesh.topology import place_of

Groups = dict[str, set[Entity]]

TOUCHING = 1e-6
"""Faces that are nearer than this share of the model's size are one."""
_UNNAMED = re.compile(r"(Shapes|SOLID|COMPOUND|COMPSOLID|SHELL|FACE|NONE|Open CASCADE .*|=>.*|\d*)")
_TURNS = {0: (1, 1, 1, -math.tau / 3), 1: (1, 0, 0, -math.pi / 2)}
"""The axis and the angle that bring a plane across x, or across y, into that of x and y."""


class Parts:
    """The model that Gmsh has open, with physical groups.

    Attributes:
        regions: The bodies that are meshed, by name.
        faces: The named faces.
        unit: The case's length of one of the model's.
    """

    def __init__(self, gmsh: Any, path: Path, assembly: Assembly) -> None:
        self._model, self._occ, self.assembly = gmsh.model, gmsh.model.occ, assembly
        # OpenCASCADE converts to millimetres, which suit its tolerances. A BREP file has no unit.
        in_metres = 1.0 if path.suffix == ".brep" else 1e-3
        gmsh.option.setNumber("Mesh.ScalingFactor", in_metres)
        gmsh.option.setNumber("Geometry.OCCBoundsUseStl", 1)
        self.unit, self.notes = in_metres * assembly.scale, list[str]()
        self._read(path)
        sides = self.unit * self.ends().T[: self.dimension].round(6) + 0.0
        spans = ", ".join(f"[{low:.4g}, {high:.4g}]" for low, high in sides)
        self.notes.append(f"the file has {', '.join(self._bodies)}, within [{spans}]")
        gmsh.option.setNumber("Geometry.ToleranceBoolean", TOUCHING * self.size)
        self._holes: list[str] = []
        self._join()
        picker = Picker(gmsh, self.dimension, self.unit, self.ends())
        for pick in assembly.picks:
            if patches := picker.patches(pick, self._candidates(pick)):
                self._fragment(patches)
        self.faces = self._named_faces()
        for pick in assembly.picks:
            self.faces[pick.name] = picker.picked(pick, self._candidates(pick))
        self.regions = {n: bodies for n, bodies in self._bodies.items() if n not in self._holes}
        self._remove(_union(self._bodies[name] for name in self._holes))
        groups = [*self.regions.items(), *self.faces.items()]
        for name, members in (group for group in groups if group[1]):
            self._model.addPhysicalGroup(min(members)[0], sorted(t for _, t in members), name=name)

    def ends(self, entities: Iterable[Entity] | None = None) -> np.ndarray:
        """Return the low and the high corner of the box round some entities, or round all."""
        chosen = (
            self._model.getEntities(0) + self._model.getEntities(2)
            if entities is None
            else entities
        )
        boxes = np.reshape([self._model.getBoundingBox(*entity) for entity in chosen], (-1, 3))
        return np.array([boxes.min(axis=0), boxes.max(axis=0)])

    @property
    def size(self) -> float:
        """Return the longest side of the box round the model."""
        return float(np.ptp(self.ends(), axis=0).max())

    def _label(self, entity: Entity) -> str:
        words = (word.strip() for word in self._model.getEntityName(*entity).split("/")[::-1])
        return next((word for word in words if not _UNNAMED.fullmatch(word)), "")

    def _read(self, path: Path) -> None:
        occ, model = self._occ, self._model
        try:
            occ.importShapes(str(path))
        except Exception:
            raise MeshError("it is damaged or truncated, or not in its suffix's format") from None
        occ.synchronize()
        if not model.getEntities(2):
            raise MeshError("it has no solid and no face")
        order = plane_axes(ends := self.ends(), 1e-4)
        self.dimension = 2 if np.ptp(ends[:, order[2]]) < 1e-4 * self.size else 3
        if self.dimension == 2:
            occ.translate(model.getEntities(2), *(-ends.mean(axis=0) * (np.arange(3) == order[2])))
            if order[2] in _TURNS:
                occ.rotate(model.getEntities(2), 0, 0, 0, *_TURNS[order[2]])
        elif not model.getEntities(3):
            # IGES files often hold loose faces.
            occ.healShapes(tolerance=TOUCHING * self.size, fixSmallEdges=False, fixSmallFaces=False)
        occ.synchronize()
        if not (bodies := model.getEntities(self.dimension)):
            raise MeshError("its faces enclose no volume. Export the parts as solids")
        self._bodies: Groups = {}
        self._labelled: Groups = {}
        for number, body in enumerate(bodies, start=1):
            self._bodies.setdefault(self._label(body) or f"part{number}", set()).add(body)
        for face in model.getEntities(self.dimension - 1):
            if (label := self._label(face)) and label not in self._bodies:
                self._labelled.setdefault(label, set()).add(face)

    def _fragment(self, tools: list[Entity]) -> list[set[Entity]]:
        """Let all bodies and tools share their faces, and return what each has become."""
        groups = [*self._bodies.values(), *self._labelled.values()]
        objects = sorted(_union(groups), reverse=True)
        pieces = [[entity] for entity in objects + tools]
        if len(pieces) > 1:
            pieces = self._occ.fragment(objects, tools)[1]
        self._occ.synchronize()
        became = dict(zip(objects + tools, map(set, pieces), strict=True))
        for members in groups:
            found = _union(became[entity] for entity in members)
            members.clear()
            members |= found
        return list(became.values())

    def _remove(self, bodies: set[Entity]) -> None:
        self._occ.remove(sorted(bodies), recursive=True)
        self._occ.synchronize()
        left = {*self._model.getEntities()}
        for groups in (self._bodies, self._labelled):
            for name in list(groups):
                groups[name] &= left

    def _box(self) -> list[Entity]:
        if not (sides := self.assembly.surround):
            return []
        if len(sides) != self.dimension:
            raise MeshError(f"it is {self.dimension}D, but mesh.surround has {len(sides)} pairs")
        low, high = np.transpose(sides) / self.unit
        if self.dimension == 2:
            return [(2, self._occ.addRectangle(*low, 0, *(high - low)))]
        return [(3, self._occ.addBox(*low, *(high - low)))]

    def _join(self) -> None:
        owners = {body: name for name, bodies in self._bodies.items() for body in bodies}
        names, box = [owners[body] for body in sorted(owners, reverse=True)], self._box()
        pieces = self._fragment(box)
        inside = pieces[-1] if box else _union(pieces)
        for (one, first), (other, second) in itertools.combinations(
            zip(names, pieces, strict=False), 2
        ):
            if one != other and (shared := first & second & inside):
                amount = (
                    sum(self._occ.getMass(*body) for body in shared) * self.unit**self.dimension
                )
                place = self.unit * np.array([self._occ.getCenterOfMass(*min(shared))])
                raise MeshError(
                    f"the parts {other} and {one} overlap, by {amount:.3g} near "
                    f"{place_of(place[:, : self.dimension])}. Subtract one from the other"
                )
        if not box:
            return
        parts = _union(self._bodies.values())
        self._remove(parts - inside)
        if not parts & inside:
            raise MeshError(f"no part lies within mesh.surround: {self.notes[0]}")
        if not inside - parts:
            raise MeshError("the parts fill mesh.surround, so it has no fluid")
        self._holes = [name for name in self._bodies if name not in self.assembly.regions]
        for name in (name for name in self._holes if name not in self.assembly.boundaries):
            self.notes.append(f"{name} has no [region] table, so it is an obstacle with no cells")
        self._bodies[FLUID + "_" * (FLUID in self._bodies)] = inside - parts

    def faces_of(self, bodies: Iterable[Entity]) -> set[Entity]:
        """Return the faces that just one of some bodies has."""
        found = self._model.getBoundary(sorted(bodies), combined=True, oriented=False)
        return {(dimension, abs(tag)) for dimension, tag in found}

    @property
    def _meshed(self) -> set[Entity]:
        return _union(bodies for name, bodies in self._bodies.items() if name not in self._holes)

    def _named_faces(self) -> Groups:
        """Return the flat sides of the box round the model, the holes, and the file's own names."""
        outer, ends, found = self.faces_of(self._meshed), self.ends(self._meshed), Groups()
        near, boxes = 100 * TOUCHING * self.size, {face: self.ends([face]) for face in outer}
        for axis, (end, word) in itertools.product(
            range(self.dimension), enumerate(("min", "max"))
        ):
            found["xyz"[axis] + word] = {
                face for face in outer if abs(boxes[face][:, axis] - ends[end, axis]).max() < near
            }
        if not self.assembly.surround:
            # The case's own names are not parts of these, but stand in their place.
            found = {
                n: f for n, f in found.items() if n not in {p.name for p in self.assembly.picks}
            }
        for name, bodies in self._bodies.items():
            if name in self._holes:
                found[name] = self.faces_of(bodies) & outer
            elif name in self.assembly.boundaries:
                faces = self.faces_of(bodies)
                found[name] = (faces - outer if self.assembly.surround else faces & outer) or faces
        every = _union(self.faces_of([body]) for body in self._meshed)
        return found | {name: faces & every for name, faces in self._labelled.items()}

    def _candidates(self, pick: Pick) -> list[set[Entity]]:
        """Return the sets of faces to try in turn: the outer ones, and then the inner."""
        outer = self.faces_of(self._meshed)
        every = _union(self.faces_of([body]) for body in self._meshed)
        if pick.on is None:
            return [outer, every - outer]
        named = self._named_faces() | {n: self.faces_of(b) & every for n, b in self._bodies.items()}
        if pick.on not in named:
            raise MeshError(f"mesh.boundaries.{pick.name}.on: {suggest(pick.on, named)}")
        return [named[pick.on] & outer, named[pick.on] - outer]


def _union(sets: Iterable[set[Entity]]) -> set[Entity]:
    return set().union(*sets)
