"""The manual's table of measured quantities: `python -m halocline.measure.reference PAGE`."""

import re
import sys
from pathlib import Path

from halocline.host import runtime


def main(page: Path) -> None:
    """Write the table of quantities into a page, between its markers."""
    runtime.start()
    from halocline.measure.quantities import manual_table

    place = re.compile(r"(<!-- quantities -->\n).*?(<!-- end -->)", re.S)
    text = page.read_text(encoding="utf-8")
    page.write_text(place.sub(lambda found: found[1] + manual_table() + found[2], text), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
