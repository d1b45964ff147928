"""The tables of a case file that hold the boundary conditions, whose keys are their classes'."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pydantic import ConfigDict, Field, model_validator

from halocline.case.registry import CONDITIONS, TERMS
from halocline.keys.types import fold, joined
from halocline.physics.conditions.base import Condition
from halocline.physics.needs import FLOW, TRANSPORT

RESERVED = ("velocity", "traction", "pressure")
"""No scalar has one of these names. One that is named like any other key keeps its name."""
_KINDS = {part: [kind for kind in CONDITIONS if kind.part == part] for part in (FLOW, TRANSPORT)}
_OfFlow: Any = joined([*(kind.Keys for kind in _KINDS[FLOW]), *(t.BoundaryKeys for t in TERMS)])
_OfScalar: Any = joined(kind.Keys for kind in _KINDS[TRANSPORT])


def _chosen(table: Any, part: int) -> list[Any]:
    return [kind.read(table) for kind in _KINDS[part] if kind.is_chosen(table)]


def _choices(part: int) -> list[str]:
    return list(dict.fromkeys(kind.name() for kind in _KINDS[part]))


def _is_outflow(value: Any) -> bool:
    return isinstance(value, str) and fold(value) == "outflow"


class BoundaryScalar(_OfScalar):
    """A scalar's condition on a boundary.

    It is one of `value` (Dirichlet), `flux` (Neumann), `transfer` with `ambient` (Robin), `inflow`,
    `supply`, `contact`, `sheet`, or the word `"outflow"` (no diffusive flux).
    With `[exact]`, `"exact"` stands for the data.
    """

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, data: Any) -> Any:
        if _is_outflow(data):
            return {"outflow": True}
        if not isinstance(data, dict | cls):
            raise ValueError('should be "outflow" or a table such as { value = 1 } or { flux = 0 }')
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> "BoundaryScalar":
        chosen = _chosen(self, TRANSPORT)
        if not chosen or sum(not condition.is_added for condition in chosen) > 1:
            *others, last = _choices(TRANSPORT)
            raise ValueError(f"give exactly one of {', '.join(others)} or {last}")
        for kind in _KINDS[TRANSPORT]:
            kind.check_keys(self)
        return self


class Boundary(_OfFlow):
    """Conditions on a box side, a physical name or a number.

    Other keys name scalars. A line or surface inside the domain that is listed here becomes a thin
    wall.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, BoundaryScalar] = Field(init=False)

    @model_validator(mode="wrap")
    @classmethod
    def _keeps_scalars_named_as_keys(cls, data: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(data, dict):
            return validate(data)
        given = {key: data.get(key) for key in cls.model_fields if key not in RESERVED}
        named = [key for key, v in given.items() if isinstance(v, dict) or _is_outflow(v)]
        table = validate({key: value for key, value in data.items() if key not in named})
        table.scalars.update({key: BoundaryScalar.model_validate(data[key]) for key in named})
        return table

    @model_validator(mode="after")
    def _one_kind(self) -> "Boundary":
        if len(_chosen(self, FLOW)) > 1:
            raise ValueError(f"give either {' or '.join(_choices(FLOW))}")
        for kind in _KINDS[FLOW]:
            kind.check_keys(self)
        return self

    @property
    def flow_condition(self) -> Any:
        """Return the flow's condition, on no patch yet; None if it says nothing of the flow."""
        return next(iter(_chosen(self, FLOW)), None)

    @property
    def scalars(self) -> dict[str, BoundaryScalar]:
        """Return each scalar's table, by name."""
        return self.__pydantic_extra__

    def conditions(self, key: str) -> Iterator[Condition]:
        """Yield the conditions of the flow and of each scalar, if the table stands at this key."""
        if flow := self.flow_condition:
            yield replace(flow, key=f"{key}.{flow.name()}")
        for name, table in self.scalars.items():
            for condition in _chosen(table, TRANSPORT):
                yield replace(condition, key=f"{key}.{name}", scalar=name)

    @staticmethod
    def scalar_table(**keys: Any) -> BoundaryScalar:
        """Return a scalar's table with these keys, which are not validated."""
        return BoundaryScalar.model_construct(**keys)
