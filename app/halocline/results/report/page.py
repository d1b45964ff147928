"""A report's sections as one page. Jinja escapes every text."""

import base64
import platform
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from halocline.files.storage import write_whole

_PACKAGES = "halocline", "firedrake", "petsc4py", "slepc4py", "gmsh", "numpy", "scipy", "CoolProp"


@dataclass
class Section:
    """A heading and what stands below it. An empty one is left out."""

    title: str
    words: list[str] = field(default_factory=list)
    heads: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    listing: list[str] = field(default_factory=list)
    pictures: list[Path] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)
    """For some cells, where they lead."""
    figure: dict[str, Any] | None = None
    """One for Plotly to draw."""

    @property
    def is_empty(self) -> bool:
        """Tell whether it has nothing to show."""
        return not (self.words or self.rows or self.listing or self.pictures or self.figure)


@cache
def versions() -> Section:
    """Return the section that lists the programs behind the results."""
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in _PACKAGES}
    listed = ", ".join(f"{name} {known.version}" for name, known in found.items() if known)
    return Section("Versions", [f"{listed}, Python {platform.python_version()}."])


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


@cache
def _template() -> Any:
    import jinja2

    text = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)


def write_page(
    path: Path, title: str, opening: str, summary: dict[str, Any], sections: list[Section]
) -> None:
    """Write a report, which begins with the summary's failure and warnings."""
    page = _template().render(
        title=title,
        opening=opening,
        summary=summary,
        sections=sections,
        plotly=_plotly,
        encoded=lambda picture: base64.b64encode(picture.read_bytes()).decode(),
    )
    write_whole(path, page.encode(errors="replace"))
