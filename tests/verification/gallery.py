"""The manual's gallery: each case is run as it is shipped, drawn and checked."""

import time
from functools import partial

from PIL import Image
from verification.checks import COMPARISON, solve
from verification.problems import CHECKS

from halocline import load_case
from halocline.case.shipped import shipped_cases
from support.commands import ROOT, halocline
from support.pages import markdown

ROUGH = ("pin-fins", "heat-sink", "office", "mantle-shell")
"""Their meshes are coarse, and they may say so."""


def entry(name):
    case = load_case(name)
    halocline("warm", name)
    started = time.perf_counter()
    result = solve(case, is_resolved=name not in ROUGH, output="out")
    seconds, unknowns = time.perf_counter() - started, result.summary["unknowns"]
    picture = Image.open("out/fields.png").convert("RGB").quantize(128, dither=Image.Dither.NONE)
    picture.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)
    return (
        f"![{case.spec.title}](pictures/{name}.png)\n\n"
        f"```toml case={name}\n{shipped_cases()[name].read_text()}```\n\n"
        f"`halocline run {name}` has {unknowns:,} unknowns, and takes {seconds:.0f} s.\n\n"
        + markdown(["Check", *COMPARISON[1:]], CHECKS[name](case, result))
    )


SECTIONS = {name: partial(entry, name) for name in CHECKS}
