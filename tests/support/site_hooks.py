"""What MkDocs needs to build the manual, whose pages are written to be read in the repository."""

import html
import re
import sys
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
_STALE = (
    '!!! note ""\n\n    This was measured before a change that may move it. '
    "`make {} ONLY={}` measures it again.\n"
)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files, config):
    """The README is the first page, and the files that pages link to come along."""
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    changes = (ROOT / "CHANGELOG.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "CHANGELOG.md", content=changes))
    for path in [ROOT / "CITATION.cff", *(ROOT / "examples").glob("*.*")]:
        files.append(File.generated(config, str(path.relative_to(ROOT)), abs_src_path=str(path)))
    return files


def on_page_markdown(text, page, config, files):
    sys.path.insert(0, str(ROOT / "tests"))
    from support import records

    for section in (s for s in records.SECTIONS if s.page == page.file.src_uri):
        if records.state(section) != records.CURRENT:
            note = _STALE.format(section.command, section.name)
            text = re.sub(
                rf"(<!-- {section.name} -->.*?)<!-- end -->", rf"\1\n{note}", text, flags=re.S
            )
    text = re.sub(r"(?m)^```toml add=(\S+)$", r'```toml title="Keys to set in \1"', text)
    text = re.sub(r"(?m)^```(\w+) (?:file|case)=(\S+)$", r'```\1 title="\2"', text)
    return re.sub(r"(?m)^<!-- .* -->$", "", text).replace("](../", "](")


def on_page_content(content, page, config, files):
    """Formulas become MathML, which a browser draws with no script and no network."""

    def as_mathml(match):
        display = "block" if match[1] == "div" else "inline"
        return convert(html.unescape(match[2]).strip(), display=display)

    return _FORMULA.sub(as_mathml, content)
