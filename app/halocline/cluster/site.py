"""The site file: what differs from one cluster to the next."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from halocline.case.toml_text import parse_toml
from halocline.errors import InputError
from halocline.files.text import read_text
from halocline.keys.types import Table, Whole, first_error


def _words(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


# These go on #SBATCH lines, where no quoting is safe.
Name = Annotated[str, Field(pattern=r"^\w[\w.,:@+-]*$")]
OptionName = Annotated[str, Field(pattern=r"^[a-z][a-z-]*$")]


def _option_value(value: Any) -> Any:
    if isinstance(value, str) and (not value.isprintable() or set(value) & set("\"'\\")):
        raise ValueError("may hold no quote mark, backslash or line break")
    return value


Words = Annotated[list[str], BeforeValidator(_words)]


class Site(Table):
    """The settings of one cluster, as `docs/clusters.md` describes them."""

    account: Name | None = None
    partition: Name | None = None
    qos: Name | None = None
    memory: Name | None = None
    sbatch: dict[OptionName, Annotated[bool | int | str, BeforeValidator(_option_value)]] = {}
    setup: list[str] = []
    wrapper: Words = []
    modules: Words = []
    launcher: Annotated[Words, Field(min_length=1)] = ["mpiexec"]
    signal_seconds: Annotated[Whole, Field(ge=1, le=65535)] = 300
    max_requeues: Annotated[Whole, Field(ge=0)] = 20
    local_cache: str = ""
    seed_cache: str = ""


def load_site(given: str | None) -> Site:
    """Read the given site file, or that in `HALOCLINE_SITE`, or the user's default one."""
    named = given or os.environ.get("HALOCLINE_SITE")
    configuration = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    path = Path(named) if named else configuration / "halocline" / "site.toml"
    if not named and not path.exists():
        return Site()
    try:
        return Site.model_validate(parse_toml(read_text(path), str(path)))
    except ValidationError as error:
        raise InputError(f"{path}: {': '.join(filter(None, first_error(error)))}") from None
