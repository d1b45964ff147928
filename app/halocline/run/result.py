"""What a run gives back."""

import base64
import html
from dataclasses import dataclass, field
from typing import Any

from halocline.errors import InputError
from halocline.files.storage import as_columns
from halocline.host.runtime import computing

_SHOWN = ("status", "time", "unknowns", "velocity", "scalars", "flux", "integrals", "probes")


@dataclass(frozen=True, repr=False)
class Result:
    """The answer of a run.

    In a notebook it shows as a table and a picture.

    Attributes:
        summary: The content of `summary.json`.
        fields: The output fields by name, as Firedrake functions.
        unknowns: The scheme's own Firedrake functions, by name.
        history: The rows of `history.csv`, which `pandas.DataFrame` takes as they are.
        problem: The discrete problem that was solved.
    """

    summary: dict[str, Any]
    fields: dict[str, Any] = field(default_factory=dict)
    unknowns: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    problem: Any = None

    def sample(self, points: Any) -> dict[str, Any]:
        """Return each field as an array with a row per point, which is NaN outside the mesh.

        Args:
            points: Rows of coordinates. Every rank must give the same, and gets all the values.
        """
        from halocline.measure.points import sample_fields

        with computing():
            return sample_fields(self.problem, self.fields, points)

    def plot(self) -> Any:
        """Return the picture of `fields.png` as a Matplotlib figure, or None on ranks above 0."""
        if self.problem is None:
            raise InputError("plot: this result has no fields, as its run left no checkpoint")
        from halocline.results.drawing import figure_of_fields

        case = self.problem.case
        return figure_of_fields(self.problem, self.fields, case.spec.title or case.name)

    def _table(self) -> list[tuple[str, str]]:
        shown = {key: self.summary[key] for key in _SHOWN if self.summary.get(key) is not None}
        rows = [
            (key, f"{value:.6g}" if isinstance(value, float) else str(value))
            for key, value in as_columns(shown).items()
        ]
        return rows + [
            (f"warning: {w['kind']}", w["message"]) for w in self.summary.get("warnings", ())
        ]

    def __repr__(self) -> str:
        rows = self._table()
        width = max((len(key) for key, _ in rows), default=0)
        return "\n".join(["Result", *(f"  {key:{width}}  {value}" for key, value in rows)])

    def _repr_html_(self) -> str:
        cells = (map(html.escape, row) for row in self._table())
        rows = "".join(f"<tr><th>{key}</th><td>{value}</td></tr>" for key, value in cells)
        page = f"<table>{rows}</table>"
        # Drawing takes every rank, and a notebook asks only one.
        if self.problem is None or self.problem.comm.size > 1:
            return page
        picture = base64.b64encode(self.plot()._repr_png_()).decode()
        return f'{page}<img alt="The fields" src="data:image/png;base64,{picture}">'
