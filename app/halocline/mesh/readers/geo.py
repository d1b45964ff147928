"""Gmsh geometry scripts, vetted so that meshing one can run no program and write no file.

Gmsh never sees the user's file: it gets the vetted text, with includes pasted in and comments
removed, so that it cannot read anything that this module did not.
"""

import re
from pathlib import Path

from halocline.files.text import read_text
from halocline.mesh.raw import MeshError

MAX_SCRIPT_BYTES = 50_000_000
MAX_INCLUDES = 100

_LEXEME = re.compile(r"""("[^"\n]*"|'[^'\n]*'|//[^\n]*|/\*[\s\S]*?\*/)""")
_RUNS_PROGRAMS = re.compile(
    r"(?<![A-Za-z_])(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess"
    r"|CommandLine|Solver|Plugin)\b"
)
_WRITES_FILES = re.compile(
    r"(?<![A-Za-z_])(Save|Print|CreateDir|LogFile|ErrorFileName|OptionsFileName|SessionFileName)\b"
)
_REDIRECTED_PRINT = re.compile(r"Printf[^;]*\)\s*>")
_READS_FILES = re.compile(r"(?<![A-Za-z_])(Include|Merge\w*|ShapeFromFile)\b")
_LITERAL_READ = re.compile(r"(?<![\w.])(Include|Merge|ShapeFromFile\s*\()\s*$")
_CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep", ".stl")


def vetted_script(path: Path) -> str:
    """The script with its includes pasted in, or a MeshError that names what is not allowed."""
    return _expand(path, [])


def _expand(path: Path, included: list[Path]) -> str:
    included.append(path)
    if len(included) > MAX_INCLUDES:
        raise MeshError(f"{path.name} includes itself, or more than {MAX_INCLUDES} files")
    pieces = _LEXEME.split(read_text(path, MAX_SCRIPT_BYTES))
    # Code and strings alternate once the comments are gone.
    code, strings = [pieces[0]], []
    for lexeme, following in zip(pieces[1::2], pieces[2::2], strict=True):
        if lexeme[0] == "/":
            code[-1] += " " + "\n" * lexeme.count("\n") + following
        else:
            strings.append(lexeme)
            code.append(following)
    _refuse_commands(path, " ".join(code), strings)
    script = ""
    for index, string in enumerate(strings):
        read = _LITERAL_READ.search(code[index])
        before = code[index][: read.start()] if read else code[index]
        _refuse_computed_read(path, before)
        if not read:
            script += before + string
            continue
        target = path.parent / string[1:-1].replace("\\", "/")
        if read[1] == "Include" or (read[1] == "Merge" and target.suffix.lower() == ".geo"):
            script += f"{before}\n{_expand(target, included)}\n"
            code[index + 1] = re.sub(r"^\s*;", "", code[index + 1])
        elif target.suffix.lower() in _CAD_SUFFIXES and not re.search(r'["\\\n]', str(target)):
            script += f'{before}{read[1]} "{target.absolute()}"'
        else:
            kinds = ", ".join(_CAD_SUFFIXES)
            raise MeshError(f"{path.name} merges {string}; only .geo, {kinds} files can be merged")
    _refuse_computed_read(path, code[-1])
    if len(script) > MAX_SCRIPT_BYTES:
        raise MeshError(f"with its includes it is larger than {MAX_SCRIPT_BYTES:,} bytes")
    return script + code[-1]


def _refuse_commands(path: Path, code: str, strings: list[str]) -> None:
    if found := _RUNS_PROGRAMS.search(code):
        raise MeshError(f"{path.name} uses {found[1]}, which can run a shell command; remove it")
    if found := _WRITES_FILES.search(code) or _REDIRECTED_PRINT.search(code):
        raise MeshError(f"{path.name} writes a file with {found[0][:20]}; remove that line")
    # Gmsh must agree with us on where each string and comment ends.
    if re.search(r"""["']|/\*""", code) or any(string[-2] == "\\" for string in strings):
        raise MeshError(f"{path.name} has a string or a comment that does not end plainly")


def _refuse_computed_read(path: Path, code: str) -> None:
    if found := _READS_FILES.search(code):
        raise MeshError(f"{path.name} uses {found[1]} without a plain file name in quotes")
