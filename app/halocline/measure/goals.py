"""The numbers of a summary whose error is estimated, and those that a user is after."""

from collections.abc import Iterator
from typing import Any

from halocline.errors import suggest
from halocline.formulations.problem import Problem
from halocline.measure.quantity import Path
from halocline.physics.conditions.base import among
from halocline.physics.conditions.scalar_primitives import FluxLaw

_EXTREMES = ("min", "max")
_NOTHING = 1e-7
"""A goal that is a smaller share of its like is zero, and has no relative error."""


def numbers(tree: Any, path: Path = ()) -> Iterator[tuple[Path, float]]:
    """Yield the path and value of each number, but for extremes, which jump between nodes."""
    has_extremes = (len(path), *path[:1]) in ((1, "velocity"), (2, "scalars"), (3, "surfaces"))
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            if not (has_extremes and key in _EXTREMES):
                yield from numbers(branch, (*path, key))
    elif tree is not None:
        yield path, tree


def as_tree(values: dict[Path, float]) -> dict[str, Any]:
    """Return numbers by path as the nested tables of a summary."""
    tree: dict[str, Any] = {}
    for path, value in values.items():
        is_entry = isinstance(path[-1], int)
        *tables, key = path[: len(path) - is_entry]
        table = tree
        for name in tables:
            table = table.setdefault(name, {})
        table[key] = [*table.get(key, ()), value] if is_entry else value
    return tree


def name_of(path: Path) -> str:
    """Return a path as a dotted key, with x, y or z for an entry of a vector."""
    return ".".join("xyz"[key] if isinstance(key, int) else key for key in path)


class Goal:
    """Groups of entries. An entry's relative error is taken over the largest of its group."""

    def __init__(self, problem: Problem, name: str | None, key: str = "adapt.goal") -> None:
        self._problem, self._name, self._key = problem, name, key

    def groups(self, values: dict[Path, float]) -> list[list[Path]]:
        """Return the groups of entries that the goal stands for."""
        scalars = self._problem.case.spec.scalars
        if self._name:
            found = [
                path
                for path in values
                for spelt in {name_of(path), ".".join(map(str, path))}
                if f"{spelt}.".startswith(f"{self._name}.")
            ]
            if not found:
                cause = (
                    f"the summary has no such entry. {suggest(self._name, map(name_of, values))}"
                )
                raise self._problem.case.error(self._key, cause)
            return [list(dict.fromkeys(found))]
        starts: list[Path] = [("flux", name) for name in scalars] or [("force",)]
        groups = ([path for path in values if path[: len(start)] == start] for start in starts)
        rises = [[path] for path in self._supplied() if path in values]
        return [*filter(None, groups), *rises] or [[("velocity", "rms")]]

    def _supplied(self) -> Iterator[Path]:
        """Yield the mean of each scalar wherever it has a supply or a given flux."""
        case, parts = self._problem.case, self._problem.domain.parts
        for key, table in case.spec.boundary.items():
            for law in among(table.conditions(key), FluxLaw):
                if law.given_flux is not None and not case.is_zero(law.given_flux):
                    yield "surfaces", parts.boundaries.numbers.get(key, key), law.scalar, "mean"
        for key, region in case.written.region.items():
            for name in (n for n, table in region.scalars.items() if table.supply or table.source):
                yield "regions", parts.regions.numbers.get(key, key), name, "mean"

    def without_level(self, path: Path, values: dict[Path, float]) -> float:
        """Return an entry; for a flux, less what the flow carries at the scalar's typical value."""
        if path[0] != "flux":
            return values[path]
        model, flow = self._problem.model, values.get(("volume_flux", path[2]), 0.0)
        if ("mass_flux", path[2]) in values:
            flow = values["mass_flux", path[2]] / float(model.reference_density)
        return values[path] - model.carried_level(path[1]) * flow

    def _size(self, path: Path, values: dict[Path, float]) -> float:
        """Return an entry's size, without the part that it owes to the zero of a scalar."""
        scalars = self._problem.model.current_scales.scalars
        if path[0] == "flux":
            return abs(self.without_level(path, values))
        if path[0] in ("surfaces", "regions"):
            means = (
                v for p, v in values.items() if p[0] == "surfaces" and p[2:] == (path[2], "mean")
            )
            return max((abs(values[path] - mean) for mean in means), default=0.0)
        name = path[1] if path[0] == "scalars" else path[-1] if path[0] == "probes" else None
        return scalars[name].spread if name in scalars else abs(values[path])

    def _floor(self, path: Path, values: dict[Path, float]) -> float:
        domain, scales = self._problem.domain, self._problem.model.scales
        kind = path[: 1 + (path[0] == "flux")]
        like = max(self._size(other, values) for other in values if other[: len(kind)] == kind)
        if path[0] == "flux":
            scalar = scales.scalars[path[1]]
            like = max(
                like, scalar.mean_diffusivity * scalar.spread / domain.length * domain.parts.area
            )
        if path[0] in ("surfaces", "regions"):
            like = max(like, scales.scalars[path[2]].spread)
        if path[0] == "velocity":
            like = max(like, scales.speed)
        return _NOTHING * like or 1.0

    def worst(self, values: dict[Path, float], errors: dict[Path, float]) -> tuple[Path, float]:
        """Return the entry with the largest relative error, and that error."""
        shares: dict[Path, float] = {}
        for group in self.groups(values):
            size = max(
                max(self._size(path, values) for path in group), self._floor(group[0], values)
            )
            shares |= {path: errors.get(path, size) / size for path in group}
        # Of entries that a balance makes equal, round-off must not choose.
        return next(p for p in shares if shares[p] >= 0.999 * max(shares.values())), max(
            shares.values()
        )

    def largest(self, values: dict[Path, float]) -> Path:
        """Return the largest entry of the first group; of two that balance, the positive one."""
        return max(self.groups(values)[0], key=lambda path: abs(values[path]) + 1e-3 * values[path])
