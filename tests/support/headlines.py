"""The README's figures and the manual's list of races, made from the sections' records."""

import re

from support import records
from support.pages import fill, markdown

OPENFOAM = {
    "start_up": "`cavity-start-up`",
    "start_up_cube": "The same in a cube",
    "cube_at_1e6": "`heated-cube-fast` at Ra 1e6",
    "turbulent_cavity": "`turbulent-cavity`",
    "stabilised_cube": "The cube at Ra 1e6 with `stabilised`",
    "pin_fins_race": "`pin-fins`",
    "round_pins_race": "The same with round pins",
    "room_race": "A turbulent room in 3D",
}
DEDALUS = {
    "layer_on_one_rank": "`heated-layer` on one core",
    "layer_on_two_ranks": "`heated-layer` on two cores",
    "layer_in_2d": "The same layer in 2D",
}
LEVEL = 1.1
"""Two times within this factor are level."""
PEERS = {"OpenFOAM": OPENFOAM, "Dedalus": DEDALUS}


def rows(command, name):
    """The rows of a record's tables, each by its own table's headings."""
    section = next(s for s in records.SECTIONS if (s.command, s.name) == (command, name))
    found, header = [], None
    for line in records.read(section)["table"]:
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if not line.startswith("|") or header is None:
            header = cells if line.startswith("|") else None
        elif cells[0] != "---":
            found.append(dict(zip(header, cells, strict=True)))
    return found


def _number(text):
    return float(re.match(r"[-+]?[\d.,]+(e[-+]?\d+)?", text.strip("*"))[0].replace(",", ""))


def _in_words(ratio):
    return f"{max(ratio, 1 / ratio):.1f} times {'faster' if ratio > 1 else 'slower'}"


def _roughly(ratio):
    return "level" if 1 / LEVEL < ratio < LEVEL else _in_words(ratio)


def _ratios(name):
    return [row for row in rows("bench", name) if "Ratio" in row]


def _verdict(row):
    accuracy, bound = re.search(r"to ([\d.]+%)(?: \((at \w+)\))?", row["Ratio"]).groups()
    ratio = float(row["Value"])
    if bound and ratio < 1:
        bound = {"at least": "at most", "at most": "at least"}[bound]
    words = f"{bound} {_in_words(ratio)}" if bound else _roughly(ratio)
    return f"{words} to {accuracy}"


def races():
    table = [
        [case, peer, "; ".join(map(_verdict, _ratios(name)))]
        for peer, cases in PEERS.items()
        for name, case in cases.items()
    ]
    timed = (records.read(section) for section in records.SECTIONS if section.command == "bench")
    machines = "; or ".join(sorted({record["machine"] for record in timed}))
    return f"The machine has {machines}.\n\n" + markdown(["Case", "Peer", "Halocline is"], table)


def _range_against(peer):
    found = sorted(float(row["Value"]) for name in PEERS[peer] for row in _ratios(name))
    ends = f"from {_roughly(found[0])} to {_roughly(found[-1])}"
    wins, losses = sum(r >= LEVEL for r in found), sum(r <= 1 / LEVEL for r in found)
    score = f"ahead in {wins}, level in {len(found) - wins - losses} and behind in {losses}"
    return f"- Against {peer}, Halocline is {ends}. Of {len(found)} races it is {score}.\n"


def text():
    cavity = max(abs(_number(row["Difference"])) for row in rows("verify", "heated_cavity"))
    at_rest = _number(rows("verify", "salt_water")[0]["Ours"])
    largest = [row for row in rows("bench", "stabilised_growth") if "Run" in row][-1]
    millions, minutes = _number(largest["Unknowns"]) / 1e6, _number(largest["Seconds"]) / 60
    return (
        f"- `heated-cavity` has its published Nusselt number to {cavity:.2f}%, up to Ra 1e6.\n"
        f"- `halocline-at-rest`, a salt layer in SI units, stays at rest to {at_rest:.0e} m/s.\n"
        f"- `pin-fins` with {millions:.1f} million unknowns takes {minutes:.1f} minutes and "
        f"{_number(largest['GB (kB per unknown)']):.0f} GB on two cores.\n"
        + "".join(map(_range_against, PEERS))
    )


def write():
    fill("../README.md", "figures", text())
    fill("performance.md", "races", races())


if __name__ == "__main__":
    write()
