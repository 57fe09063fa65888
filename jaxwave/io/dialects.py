"""Splitting the text of a table into rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxwave.errors import InputError

# A line number, and the cells that end on that line.
Row = tuple[int, list[str]]

DELIMITERS = ",;\t| "
_ENVIRONMENTS = "(?:tabular|array|longtable)"
_ROW_END = r"\\\\(?:\[[\w.]+\])?|\\tabularnewline"
_TABULAR = re.compile(rf"\\begin\{{{_ENVIRONMENTS}|&.*\\\\[ \t]*(\\hline)?$", re.MULTILINE)
_GROUP = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_LATEX_RULES = re.compile(
    rf"\\(?:begin|end|caption|label|cline|cmidrule(?:\(\w+\))?)(?:\[\w*!?\w*\]|{_GROUP})+"
    r"|\\(?:hline|(?:top|mid|bottom)rule|centering|addlinespace|end(?:first)?head|end(?:last)?foot)"
)
_LIST = re.compile(r"\{([^{}]*)\}")


class Block(NamedTuple):
    """Some rows. If they are a plain rectangle, also their columns, which are quicker to find."""

    rows: Iterable[Row]
    lines: range
    columns: Sequence[list[str]] = ()


def rows(text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows, with their cells trimmed. A space stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = "\n".join(map(str.strip, text.replace("\t", " ").replace("\xa0", " ").split("\n")))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield first_line + reader.line_num - 1, list(map(str.strip, cells))
    except csv.Error as error:
        line = first_line + reader.line_num - 1
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def blocks(text: str, delimiter: str, size: int) -> Iterator[Block]:
    """The text in blocks of whole lines, each of at least `size` characters."""
    start, line = 0, 1
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        if text.count('"', start, end) % 2:
            end = len(text)  # a quoted cell may span the cut
        part = text[start:end].removesuffix("\n")
        lines = range(line, line + part.count("\n") + 1)
        yield Block(rows(part, delimiter, line), lines, _rectangle(part, delimiter, len(lines)))
        start, line = end, lines.stop


def _rectangle(text: str, delimiter: str, height: int) -> list[list[str]]:
    """The columns of lines that have equally many cells and no quotes; otherwise none."""
    if '"' in text or "\0" in text:
        return []
    # One split for all the lines, with a cell of \0 after each.
    marked = f"{text}\n".replace("\n", f"{delimiter}\0{delimiter}").removesuffix(delimiter)
    cells = marked.split(None if delimiter == " " else delimiter)
    width = cells.index("\0")
    if cells[width :: width + 1] != ["\0"] * height:
        return []
    return [list(map(str.strip, cells[place :: width + 1])) for place in range(width)]


def marked_up_rows(text: str, head: str) -> Iterable[Row]:
    """The rows of a LaTeX tabular or a Mathematica list, if the text, by its `head`, is one."""
    if "\\\\" in head and _TABULAR.search(head):
        return _tabular_rows(text)
    if re.match(r"\s*(\(\*.*?\*\)\s*)*\{\s*\{", head):
        return _list_rows(text)
    return ()


def _tabular_rows(text: str) -> Iterator[Row]:
    """The rows of every tabular in a document, or of a bare body."""
    inside = "\\begin{" not in text
    pending, last = "", 0
    for line, source in enumerate(f"{text}\n\\end{{tabular}}".split("\n"), 1):
        code, *comment = re.split(r"(?<!\\)%", source, maxsplit=1)
        found = [["%", *_tabular_cells(comment[0])]] if inside and comment else []
        if opening := re.search(rf"\\begin\{{{_ENVIRONMENTS}", code):
            inside, code = True, code[opening.start() :]
        if inside:
            code, *after = re.split(rf"\\end\{{{_ENVIRONMENTS}", code, maxsplit=1)
            code = _LATEX_RULES.sub("", code) + "\\\\" * len(after)
            *finished, pending = re.split(_ROW_END, f"{pending} {code}")
            found += map(_tabular_cells, finished)
            inside = not after
        for cells in found:
            last = max(line, last + 1)  # rows that share a line still need numbers of their own
            yield last, cells


def _tabular_cells(row: str) -> list[str]:
    spanning = rf"\\multicolumn\{{([0-9]{{1,2}})\}}{_GROUP}\{{(.*?)\}}\s*(?=&|$)"
    row = re.sub(spanning, lambda match: match[2] + "&" * (int(match[1]) - 1), row)
    row = re.sub(rf"\\(?:textbf|mathbf|emph)({_GROUP})", lambda match: match[1][1:-1], row)
    return [cell.strip() for cell in re.split(r"(?<!\\)&", re.sub(_ROW_END, "", row))]


def _list_rows(text: str) -> Iterator[Row]:
    """The inner lists. They often share one line, so each is numbered as a line of its own."""
    pieces = _LIST.split(text)
    if stray := re.sub(r"\(\*.*?\*\)|[{},;\s]", "", "".join(pieces[::2])):
        raise InputError(f"{stray[:40]!r} is outside the rows of the list")
    for line, inner in enumerate(pieces[1::2], 1):
        yield from rows(re.sub(r"\\?\n", "", inner), ",", line)
