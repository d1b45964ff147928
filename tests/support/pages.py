"""Putting measured tables into the manual, between `<!-- NAME -->` and `<!-- end -->`."""

import fcntl
import re

from support.commands import ROOT


def markdown(header, rows):
    def cell(value):
        if isinstance(value, float):
            return f"{value:.6g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)


def fill(page, name, text):
    with (ROOT / "docs" / page).open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
        content, found = place.subn(lambda match: match[1] + text + match[2], file.read())
        assert found == 1, f"docs/{page} has no place for {name}"
        file.seek(0)
        file.write(content)
        file.truncate()
