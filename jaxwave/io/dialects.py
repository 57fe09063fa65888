"""Splitting the text of a table into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

from jaxwave.errors import InputError

# A line number, and the cells that end on that line.
Row = tuple[int, list[str]]

DELIMITERS = ",;\t| "
_TABULAR = re.compile(r"\\begin\{(tabular|array|longtable)|&.*\\\\[ \t]*$", re.MULTILINE)
_GROUP = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_LATEX_RULES = re.compile(
    rf"\\(?:begin|end|caption|label|cline|cmidrule(?:\(\w+\))?)(?:\[\w*!?\w*\]|{_GROUP})+"
    r"|\\(?:hline|(?:top|mid|bottom)rule|centering|addlinespace|end(?:first)?head|end(?:last)?foot)"
)
_LIST = re.compile(r"\{([^{}]*)\}")


def rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows, with their cells trimmed. A space stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = "\n".join(map(str.strip, text.replace("\t", " ").replace("\xa0", " ").split("\n")))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, list(map(str.strip, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def marked_up_rows(text: str, head: str) -> Iterator[Row] | None:
    """The rows of a LaTeX tabular or a Mathematica list, if the text, by its `head`, is one."""
    if "\\\\" in head and _TABULAR.search(head):
        return _tabular_rows(text)
    if re.match(r"\s*(\(\*.*?\*\)\s*)*\{\s*\{", head):
        return _list_rows(text)
    return None


def _tabular_rows(text: str) -> Iterator[Row]:
    cells = ""
    for line, source in enumerate(text.split("\n"), 1):
        code, *comment = re.split(r"(?<!\\)%", source, maxsplit=1)
        if comment and "&" in comment[0]:
            yield line, ["%", *_tabular_cells(comment[0].replace("\\\\", ""))]
        code = _LATEX_RULES.sub("", re.sub(r"\\end\{(tabular|array|long)", r"\\\\\g<0>", code))
        *finished, cells = re.split(r"\\\\(?:\[[\w.]+\])?|\\tabularnewline", f"{cells} {code}")
        yield from ((line, _tabular_cells(each)) for each in finished)
        if "\\begin{" in source and not finished and "&" not in cells:
            cells = ""  # the document before the table
    yield line, _tabular_cells(cells)


def _tabular_cells(row: str) -> list[str]:
    spanning = rf"\\multicolumn\{{([0-9]{{1,2}})\}}{_GROUP}\{{(.*?)\}}\s*(?=&|$)"
    row = re.sub(spanning, lambda match: match[2] + "&" * (int(match[1]) - 1), row)
    return [cell.strip() for cell in re.split(r"(?<!\\)&", row)]


def _list_rows(text: str) -> Iterator[Row]:
    line, place = 1, 0
    for match in _LIST.finditer(text):
        line += text.count("\n", place, match.end())
        _require_no_values(text[place : match.start()], line)
        place = match.end()
        yield from ((line, cells) for _, cells in rows(re.sub(r"\\?\n", "", match[1]), ","))
    _require_no_values(text[place:], line)


def _require_no_values(between_rows: str, line: int) -> None:
    if stray := re.sub(r"^\s*\(\*.*?\*\)|[{},;\s]", "", between_rows):
        raise InputError(f"line {line}: {stray[:40]!r} is outside the rows of the list")
