"""Reads the manual's pages: their code blocks, commands, links and tables."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.glob("*.md"))]
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(path, language):
    return [text for found, text in _FENCED.findall(path.read_text()) if found == language]


def shell_lines(path):
    return "".join(blocks(path, "sh")).replace("\\\n", " ").splitlines()


def commands_in(path):
    """The arguments of each line that runs Copyhound, in fenced and indented blocks."""
    for line in path.read_text().replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:    )?(?:\$ )?(?:copyhound|\./run) (?!test|install)(.*?)(?: [|>] .*)?$", line):
            yield shlex.split(found[1], comments=True)


def code_spans(text):
    return [span.replace("\n", " ") for span in re.findall(r"`([^`]+)`", _FENCED.sub("", text))]


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", _FENCED.sub("", path.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def rows_of(page, heading="", header=""):
    """The cells of each table row on a page. `heading` selects a section, and `header` the tables with that text."""
    text = (DOCS / page).read_text()
    if heading:
        text = re.split(r"^#+ ", re.split(rf"^#+ {heading}\n", text, flags=re.MULTILINE)[1], flags=re.MULTILINE)[0]
    tables = [table.splitlines() for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)]
    rows = [row for table in tables if header in table[0] for row in table[2:]]
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in rows]


def names_in(rows, column=0):
    return [span for row in rows for span in code_spans(row[column])]
