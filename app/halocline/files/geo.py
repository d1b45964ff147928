"""Gmsh geometry scripts, vetted so that meshing one can run no program and write no file.

Gmsh never sees the user's file: it gets the vetted text, with includes pasted in and comments
removed, so that it cannot read anything that this module did not.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from halocline.errors import MeshError
from halocline.files.text import read_text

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
_FIELD_FILE = re.compile(r"\]\s*\.\s*FileName\s*=\s*$")
_STRING = "\0"
"""Stands for a string while the code is examined; a text file cannot hold it."""
_CLOSING = re.compile(r"(?<![\w.])(?:(Save|Print)(?=[\s\0(])(?!\s*\.)[^;]*|(Exit)(?:\s+\d+)?\s*);")
_CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep", ".stl", ".med", ".unv", ".cgns")
_CONSTANTS = re.compile(r"\bDefineConstant\s*\[([^;]*)\]\s*;")
_DEFAULTED = re.compile(r"\b(\w+)\s*=\s*DefineNumber\s*\[[^;]*\]\s*;")


@dataclass
class Script:
    """A geometry script that has been vetted."""

    text: str = ""
    """With its includes pasted in."""
    files: list[Path] = field(default_factory=list)
    """All that it was made from, or reads."""
    dropped: list[str] = field(default_factory=list)
    """The closing commands that were taken out."""

    @property
    def declared(self) -> set[str]:
        """Return the variables that it lets a caller set."""
        code = _LEXEME.sub("0", self.text)
        found = {*_DEFAULTED.findall(code), *re.findall(r"\bExists\s*\(\s*(\w+)\s*\)", code)}
        for entries in _CONSTANTS.findall(code):
            while (plain := re.sub(r"[{(\[][^{}()\[\]]*[})\]]", "0", entries)) != entries:
                entries = plain
            found |= {entry.partition("=")[0].strip() for entry in entries.split(",")}
        return found

    def with_values(self, values: Mapping[str, float]) -> str:
        """Return its text, in which some declared variables have these values."""
        text = _DEFAULTED.sub(
            lambda line: "\n" * line[0].count("\n") if line[1] in values else line[0], self.text
        )
        return "".join(f"{name} = {value!r}; " for name, value in values.items()) + text


def vet(path: Path) -> Script:
    """Return a script with its includes, or raise a MeshError for what is not allowed."""
    script = Script()
    script.text = _expand(path, script)
    return script


def _drop_closing_lines(code: list[str], strings: list[str], dropped: list[str]) -> list[str]:
    """Return the code without its Save, Print and Exit commands. Their strings leave `strings`."""
    joined, gone = _STRING.join(code), []

    def drop(found: re.Match[str]) -> str:
        dropped.append(found[1] or found[2])
        first = joined.count(_STRING, 0, found.start())
        gone.append(slice(first, first + found[0].count(_STRING)))
        # Abort ends the script as Exit does, but leaves Gmsh running.
        return (" Abort;" if found[2] else " ") + "\n" * found[0].count("\n")

    kept = _CLOSING.sub(drop, joined).split(_STRING)
    for part in reversed(gone):
        del strings[part]
    return kept


def _expand(path: Path, whole: Script) -> str:
    whole.files.append(path)
    if sum(file.suffix.lower() not in _CAD_SUFFIXES for file in whole.files) > MAX_INCLUDES:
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
    code = _drop_closing_lines(code, strings, whole.dropped)
    _refuse_commands(path, " ".join(code), strings)
    script = ""
    for index, string in enumerate(strings):
        read = _LITERAL_READ.search(code[index])
        before = code[index][: read.start()] if read else code[index]
        _refuse_computed_read(path, before)
        target = path.parent / string[1:-1].replace("\\", "/")
        is_quotable = not re.search(r'["\\\n]', str(target.absolute()))
        if not read:
            # Gmsh gets a copy of the script, and would look for a size field's file beside that.
            if _FIELD_FILE.search(before) and is_quotable and target.is_file():
                whole.files.append(target)
                string = f'"{target.absolute()}"'
            script += before + string
            continue
        if read[1] == "Include" or (read[1] == "Merge" and target.suffix.lower() == ".geo"):
            script += f"{before}\n{_expand(target, whole)}\n"
            code[index + 1] = re.sub(r"^\s*;", "", code[index + 1])
        elif target.suffix.lower() in _CAD_SUFFIXES and is_quotable:
            if Path(f"{target}.opt").exists():
                raise MeshError(f"Gmsh would run {target.name}.opt as a script; move it away")
            whole.files.append(target)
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
