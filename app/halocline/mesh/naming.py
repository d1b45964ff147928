"""The patches and sizes that a case makes of its mesh's own: new names, an axis, periodic sides."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from halocline.case.case import Case
from halocline.expressions.pointwise import sample
from halocline.mesh.labels import UNTAGGED, Labels, Parts
from halocline.mesh.topology import number_rows, sizes_of

Batch = tuple[np.ndarray, np.ndarray]
"""The corners of some facets or cells, and the patches that the mesh gave them."""
Test = Callable[[np.ndarray, np.ndarray], np.ndarray]

ON_AXIS = 1e-9
"""As a share of the domain's size."""


class _Divider:
    """Gives each set of passed tests in each old patch a number, when it is first met."""

    def __init__(self, tests: list[Test], highest: int) -> None:
        self._tests, self._highest = tests, highest
        self.numbers: dict[tuple[int, ...], int] = {}
        self.sizes: Counter[int] = Counter()

    def patches(self, corners: np.ndarray, old: np.ndarray) -> np.ndarray:
        if not len(old):
            return old
        rows = np.column_stack([old, *(test(corners, old) for test in self._tests)])
        kinds, found = number_rows(rows), []
        for row in map(tuple, rows[np.unique(kinds, return_index=True)[1]].tolist()):
            if row not in self.numbers:
                self._highest += any(row[1:])
                self.numbers[row] = self._highest if any(row[1:]) else row[0]
            found.append(self.numbers[row])
        return np.array(found)[kinds]

    def count(self, batch: Batch, is_revolved: bool, is_tensor: bool) -> None:
        patches, sizes = self.patches(*batch), sizes_of(batch[0], is_revolved, is_tensor)
        self.sizes.update(
            {int(patch): sizes[patches == patch].sum() for patch in np.unique(patches)}
        )

    def from_old(self, old: list[int]) -> list[int]:
        return sorted(new for row, new in self.numbers.items() if row[0] in old)

    def passing(self, test: int) -> list[int]:
        return sorted(new for row, new in self.numbers.items() if row[1 + test])


class Naming:
    """The patches that a case's own names, axis and periodic sides divide a mesh into."""

    def __init__(self, case: Case, parts: Parts, size: float) -> None:
        self._case, self._parts, spec = case, parts, case.spec.mesh
        self._nearness = ON_AXIS * size
        on_facets = [
            self._test(f"mesh.boundaries.{name}", part.where, part.on)
            for name, part in spec.by_facet.items()
        ]
        if spec.axisymmetric:
            on_facets.append(lambda corners, _: corners[:, :, 0].max(axis=1) <= self._nearness)
        in_cells = [
            self._test(f"mesh.regions.{name}", where) for name, where in spec.regions.items()
        ]
        self.facets = _Divider(on_facets, max(parts.boundaries.all_patches()))
        self.cells = _Divider(in_cells, max(parts.regions.all_patches(), default=1))

    @staticmethod
    def is_needed(case: Case) -> bool:
        """Tell whether a case changes its mesh's patches at all."""
        spec = case.spec.mesh
        return bool(spec.by_facet or spec.regions or spec.axisymmetric or spec.periodic)

    def _test(self, key: str, where: float | str, on: str | None = None) -> Test:
        case, labels = self._case, self._parts.boundaries
        try:
            within = None if on is None else labels.patches[labels.canonical(on)]
        except LookupError as error:
            raise case.error(f"{key}.on", str(error)) from None

        def test(corners: np.ndarray, old: np.ndarray) -> np.ndarray:
            values = sample(where, corners.mean(axis=1), case.parameters)
            is_within = np.isin(old, old if within is None else within)
            if not np.isfinite(values[is_within]).all():
                raise case.error(key, "is not a finite number everywhere")
            return np.asarray((values != 0) & is_within)

        return test

    def refuse_negative_radius(self, least: float) -> None:
        """Refuse an axisymmetric mesh that reaches across its axis."""
        if self._case.spec.mesh.axisymmetric and least < -self._nearness:
            cause = (
                f"x is the radius, but the mesh reaches x = {least:g}. Draw only the half x >= 0"
            )
            raise self._case.error("mesh.axisymmetric", cause)

    def _labels(self, table: str, old: Labels, divider: _Divider) -> Labels:
        new = Labels(numbers=dict(old.numbers), unusable=dict(old.unusable))
        for name, patches in old.patches.items():
            if members := divider.from_old(patches):
                new.patches[name] = members
            else:
                new.unusable[name] = "is periodic, so it is no boundary"
        spec = self._case.spec.mesh
        for test, name in enumerate(spec.by_facet if table == "boundaries" else spec.regions):
            key = f"mesh.{table}.{name}"
            if name in old.patches or name in old.numbers:
                raise self._case.error(key, "the mesh has this name already; choose another")
            if not (members := divider.passing(test)):
                kind = "facet" if table == "boundaries" else "cell"
                raise self._case.error(key, f"holds at the midpoint of no {kind} of this mesh")
            new.patches[name] = members
        new.sizes = {
            n: float(sum(divider.sizes[p] for p in members)) for n, members in new.patches.items()
        }
        return new

    def label_parts(self, facets: Iterable[Batch], cells: Iterable[Batch]) -> Parts:
        """Return the named parts, from all the facets and cells in batches.

        `cells` may be left empty if the case names no region and has no axis.
        """
        spec, old = self._case.spec.mesh, self._parts
        for divider, batches in ((self.facets, facets), (self.cells, cells)):
            for batch in batches:
                divider.count(batch, spec.axisymmetric, self._case.spec.scheme.has_tensor_cells)
        regions = old.regions
        if self.cells.sizes:
            whole = regions if regions.patches else Labels({UNTAGGED: [1]})
            regions = self._labels("regions", whole, self.cells)
            if not old.regions.patches:
                del regions.patches[UNTAGGED], regions.sizes[UNTAGGED]
        parts = replace(
            old,
            boundaries=self._labels("boundaries", old.boundaries, self.facets),
            regions=regions,
            curved_patches=self.facets.from_old(old.curved_patches),
            bent_patches=self.facets.from_old(old.bent_patches),
        )
        if spec.axisymmetric:
            parts.section, parts.volume = old.volume, float(self.cells.sizes.total())
            parts.axis_patches = self.facets.passing(len(spec.by_facet))
            ends = sum(2 * parts.volume / float(np.linalg.norm(period)) for period in old.periods)
            parts.area = float(self.facets.sizes.total()) + ends
        return parts
