"""Conduction along thin sheets, on the boundary or on solids' faces."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad

from halocline.formulations.base import term
from halocline.mesh.cell_faces import CellFaces, shares_of
from halocline.mesh.domain import least_at_nodes
from halocline.mesh.interfaces import FIRST_PATCH
from halocline.model.model import Model
from halocline.physics.calculus import Expr

STIFFNESS = 5e4
"""Of the facets that touch a sheet, over that of the sheet across a cell."""


class Sheets:
    """A scalar's sheets.

    Where a sheet crosses from cell to cell, or ends on a given value, the scalar must not jump.
    No form can be integrated along those edges, so the facets that touch a sheet get a penalty.
    """

    def __init__(self, model: Model, name: str, degree: int) -> None:
        self._sheets: list[tuple[Expr, CellFaces, Any]] = []
        self.stiffness: Expr = ufl.zero()
        """That penalty."""
        self.factor = fd.Constant(1.0)
        domain = model.domain
        for sheet in (c for c in model.assignment.joints if c.is_added and c.scalar == name):
            cells, sides = domain.sides(sheet.patches)
            shares = shares_of(domain, sheet.patches, model.assignment.absent[name])
            self._refuse_thin_wall(model, sheet)
            faces = CellFaces(domain, shares > 0, degree, sheet.key)
            conductance = model.symbols(sheet.laws["sheet"], f"{sheet.key}.sheet")
            self._sheets.append((conductance, faces, faces.weighted(shares)))
            touching = self._touching(model, cells, sides)
            self.stiffness += (
                STIFFNESS * self.factor * conductance * domain.inverse_height**2 * touching
            )

    @staticmethod
    def _refuse_thin_wall(model: Model, sheet: Any) -> None:
        if model.domain.parts.has_thin_walls and min(sheet.patches) < FIRST_PATCH:
            local = np.sort(model.domain.facets(sheet.patches).corners, axis=1)
            corners = np.concatenate(model.domain.comm.allgather(local))
            if len(np.unique(corners, axis=0)) < len(corners):
                cause = "a sheet cannot stand free in the fluid. Mesh it as a thin solid"
                raise model.error(sheet.key, cause)

    @staticmethod
    def _touching(model: Model, cells: np.ndarray, sides: np.ndarray) -> fd.Function:
        """Return a function that is 1 on the facets that share a corner with these sides."""
        domain = model.domain
        corners, marks = fd.FunctionSpace(domain.mesh, "CG", 1), np.ones(domain.cell_vertices.shape)
        marks[cells[:, None], domain.shape.sides[sides]] = 0
        is_on = least_at_nodes(corners, marks)[corners.cell_node_map().values] == 0
        is_clear = least_at_nodes(
            domain.facet_space, 1.0 - is_on[:, domain.shape.sides].any(axis=2)
        )
        touching = fd.Function(domain.facet_space)
        touching.dat.data_wo[:] = 1 - is_clear[: domain.facet_space.node_set.size]
        return touching

    def conduction(self, value: Expr, test: Expr) -> Any:
        """Return <sheet grad c, grad psi>, of the gradients along the sheets."""
        return sum(
            term(
                conductance
                * (dot(grad(value), grad(test)) - dot(grad(value), on.n) * dot(grad(test), on.n)),
                ds,
            )
            for conductance, on, ds in self._sheets
        )
