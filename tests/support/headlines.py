"""The README's figures and the manual's plots of time, made from the sections' records."""

import re

from support import records
from support.pages import fill, markdown

OPENFOAM = {
    "start_up": "`cavity-start-up`",
    "start_up_cube": "The same in a cube",
    "cube_at_1e5": "`heated-cube-fast` at Ra 1e5",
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
NOT_AT_1E6 = ("coupled_banach", "coupled_at_1e7", "coupled_cylinder")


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


def _verdict(row):
    accuracy, bound = re.search(r"to ([\d.]+%)(?: \((at \w+)\))?", row["Ratio"]).groups()
    ratio = float(row["Value"])
    if bound and ratio < 1:
        bound = {"at least": "at most", "at most": "at least"}[bound]
    words = f"{max(ratio, 1 / ratio):.1f} times {'faster' if ratio > 1 else 'slower'}"
    words = f"{bound} {words}" if bound else "level" if 0.91 < ratio < 1.1 else words
    return f"{words} to {accuracy}"


def _against_peers():
    table = [
        [case, peer, "; ".join(_verdict(row) for row in rows("bench", name) if "Ratio" in row)]
        for peer, races in (("OpenFOAM", OPENFOAM), ("Dedalus", DEDALUS))
        for name, case in races.items()
    ]
    return markdown(["Case", "Peer", "Halocline is"], table)


def text():
    cavity = max(abs(_number(row["Difference"])) for row in rows("verify", "heated_cavity"))
    at_rest = _number(rows("verify", "salt_water")[0]["Ours"])
    counts = [
        _number(row["Iterations"])
        for section in records.SECTIONS
        if section.source == "verification.coupled" and section.name not in NOT_AT_1E6
        for row in rows("verify", section.name)
    ]
    at_1e7 = _number(rows("verify", "coupled_at_1e7")[0]["Iterations"])
    largest = rows("bench", "largest")[0]
    millions, minutes = _number(largest["Unknowns"]) / 1e6, _number(largest["Seconds"]) / 60
    return (
        f"- `heated-cavity` has its published Nusselt number to {cavity:.2f}%, up to Ra 1e6.\n"
        f"- `halocline-at-rest`, a salt layer in SI units, stays at rest to {at_rest:.0e} m/s.\n"
        f"- `heated-cube` at Ra 1e6 takes {min(counts):.0f} to {max(counts):.0f} Krylov iterations "
        f"in a Newton step, up to a million unknowns, and {at_1e7:.0f} at Ra 1e7.\n"
        f"- `boussinesq-cube` with {millions:.1f} million unknowns takes {minutes:.0f} minutes and "
        f"{_number(largest['GB (kB per unknown)']):.0f} GB on two cores.\n\n" + _against_peers()
    )


def _draw_races(figure):
    from matplotlib.ticker import LogLocator

    for axes, name in zip(figure.subplots(2, 2).flat, OPENFOAM, strict=False):
        runs = [row for row in rows("bench", name) if "Run" in row]
        for code in ("Halocline", "OpenFOAM"):
            points = sorted(
                (_number(run["Seconds"]), max(map(float, re.findall(r"([\d.]+)%", run["Result"]))))
                for run in runs
                if run["Run"].startswith(code)
            )
            axes.loglog(*zip(*points, strict=True), "o-", label=code)
        title = OPENFOAM[name].replace("`", "")
        axes.set(xlabel="seconds, whole process", ylabel="error, %", title=title)
        axes.legend()
        axes.grid(alpha=0.3, which="both")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def _draw_growth(figure):
    names, axes = ("paper_way", "growth", "largest"), figure.subplots()
    runs = {row["Run"]: row for name in names for row in rows("bench", name) if "Run" in row}
    for label, prefixes in {
        "iterative, 2 ranks": ("iterative", "boussinesq"),
        "direct, 2 ranks": "direct",
        "FreeFem++, Picard and UMFPACK": "FreeFem",
    }.items():
        chosen = (run for name, run in runs.items() if name.startswith(prefixes))
        points = sorted((_number(run["Unknowns"]), _number(run["Seconds"])) for run in chosen)
        axes.loglog(*zip(*points, strict=True), "o-", label=label)
    axes.set(xlabel="unknowns", ylabel="seconds, whole process", title="boussinesq-cube")
    axes.legend()
    axes.grid(alpha=0.3)


def write(with_pictures=False):
    fill("../README.md", "figures", text())
    plots = {"openfoam": (_draw_races, (9, 6.4)), "time": (_draw_growth, (6.4, 4.4))}
    for name, (draw, size) in plots.items() if with_pictures else ():
        from matplotlib.figure import Figure

        draw(figure := Figure(figsize=size, layout="constrained"))
        figure.savefig(records.ROOT / "docs" / "pictures" / f"{name}.png", dpi=90)


if __name__ == "__main__":
    write()
