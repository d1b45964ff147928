"""Options in YAML, with the meaning that PETSc gives it."""

from collections.abc import Iterator
from typing import Any

from halocline.errors import InputError

MAX_ENTRIES = 100_000
"""Aliases can make a short text stand for very many options."""


def yaml_words(text: str, origin: str) -> list[str]:
    """Return the options in a YAML text as the words of a command line."""
    import yaml

    words: list[str] = []
    try:
        for document in yaml.compose_all(text, yaml.BaseLoader):
            for name, value in _entries(document, "") if document.value else ():
                words += [f"-{name}", value] if value else [f"-{name}"]
                if len(words) > MAX_ENTRIES:
                    raise ValueError(f"it holds more than {MAX_ENTRIES:,} entries")
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "").split())
        raise InputError(f"{origin}: not valid as YAML options: {cause[:300]}") from None
    return words


def _entries(table: Any, prefix: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the value of each option in a table.

    A nested table adds its key to the prefix. `<<` merges, and `$$` keys only hold anchors.
    """
    if table.id != "mapping" or any(key.id != "scalar" for key, _ in table.value):
        raise ValueError(f"line {table.start_mark.line + 1} should be of the form name: value")
    for key, value in table.value:
        name, items = prefix + key.value, value.value if value.id == "sequence" else [value]
        if key.value == "<<":
            for item in items:
                yield from _entries(item, prefix)
        elif key.value.startswith("$$"):
            if value.tag.endswith("!include") and value.id == "scalar":
                yield from (("prefix_push", prefix),) if prefix else ()
                yield "options_file_yaml", value.value
                yield from (("prefix_pop", ""),) if prefix else ()
        elif value.id == "mapping":
            yield from _entries(value, f"{name}_")
        else:
            # In a list, a table gives its key as the item, and options under the list's name.
            listed = []
            for item in items:
                if item.id == "scalar":
                    listed.append(item.value)
                else:
                    yield from _entries(item, f"{name}_")
                    listed += [
                        inner_key.value
                        for inner_key, _ in item.value
                        if not inner_key.value.startswith("$$")
                    ]
            yield name, ",".join(filter(None, listed))
