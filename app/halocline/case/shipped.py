"""The case files that come with Halocline."""

from importlib import resources
from pathlib import Path


def shipped_cases() -> dict[str, Path]:
    folder = Path(str(resources.files("halocline.jobs"))) / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
