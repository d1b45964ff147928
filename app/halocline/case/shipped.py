"""The case files that come with Halocline."""

from importlib import resources
from pathlib import Path


def shipped_cases() -> dict[str, Path]:
    """Return the file of each shipped case, by name."""
    folder = Path(str(resources.files("halocline.jobs"))) / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def starter_case() -> Path:
    """Return what `halocline new` copies, unless it is given another."""
    return Path(str(resources.files("halocline.jobs"))) / "new-case.toml"
