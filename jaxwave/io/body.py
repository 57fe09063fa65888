"""The rows below a table's header, as columns of text. A row that is left out is announced."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from jaxwave.errors import InputError
from jaxwave.io.dialects import Block, Row
from jaxwave.io.header import COMMENT_MARKS, Header
from jaxwave.io.marks import is_number

# The lines of which each remark is to be made.
Notes = defaultdict[str, list[int]]

_EMPTY = "skipped: its cells are empty or errors"
_TOTALS = ("total", "totals", "sum", "grand total")
# A spreadsheet's #N/A, #DIV/0! and their translations.
_ERROR_VALUE = re.compile(r"#(N/?[AVDB]|[¡¿]?[A-ZÀ-Я/0_]{3,}[!?])")
_RULE = re.compile(r"[-=_:+|\s─-╿]+")
_VALUE = re.compile(r"(?!1/\D)\W*(\d|nan?$|n/a$|inf|null$|none$|missing$)", re.IGNORECASE)


@dataclass
class Body:
    """The cells under each heading, the line of each point, and any row of units."""

    header: Header
    columns: list[list[str]]
    lines: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    # The lines that have too few cells, by the number that they have.
    short: dict[int, list[int]] = field(default_factory=dict)

    def add(self, rows: list[Row]) -> None:
        width = len(self.columns)
        for line, cells in rows:
            if len(cells) < width:
                self.short.setdefault(len(cells), []).append(line)
            if len(cells) != width:
                cells[:] = _fitted(line, cells, self.header, width)
        columns = [[cells[place] for _, cells in rows] for place in range(width)]
        self.extend([line for line, _ in rows], columns)

    def extend(self, lines: Iterable[int], columns: Sequence[list[str]]) -> None:
        self.lines += lines
        for column, cells in zip(self.columns, columns, strict=True):
            column += cells


def read_body(header: Header, blocks: Iterator[Block], is_workbook: bool = False) -> Body:
    """The first of the blocks holds the header, and shows how the rows are laid out."""
    notes: Notes = defaultdict(list)
    points = list(_points(header, next(blocks).rows, notes))
    units: list[str] = []
    if len(points) > 1 and _is_units(points[0][1], header):
        line, units = points.pop(0)
        notes["skipped as a row of units"].append(line)
    has_row_names = _has_row_names(header, points)
    full = header.with_row_names() if has_row_names else header
    body = Body(full, [[] for _ in range(full.width)])
    body.units = ["", *units][-full.width :] if has_row_names else units
    body.add(points)
    for block in blocks:
        if _are_points(block.columns, full):
            body.extend(block.lines, block.columns)
        else:
            body.add(list(_points(header, block.rows, notes)))
    if not body.lines:
        raise InputError("there are no points under the header")
    # Empty rows at the end of a text are padding, but a workbook has only those that hold errors.
    notes[_EMPTY] = [line for line in notes[_EMPTY] if is_workbook or line < body.lines[-1]]
    if len(body.lines) > 1 and body.columns[0][-1].lower().rstrip(":") in _TOTALS:
        notes["skipped as a row of totals"].append(body.lines.pop())
        body.columns = [column[:-1] for column in body.columns]
    notes["short, and is read as lacking its last cells"] = _doubtful_short_rows(body)
    for note, lines in notes.items():
        if lines:
            more = f" (and so are {len(lines) - 1:,} more)" * (len(lines) > 1)
            warnings.warn(f"line {lines[0]} is {note}{more}", stacklevel=2)
    return body


def _are_points(columns: Sequence[list[str]], header: Header) -> bool:
    """Whether a rectangle has only rows that `_points` would pass without a note."""
    return (
        len(columns) == header.width
        and not any(mark in "".join(columns[0]) for mark in COMMENT_MARKS)
        and all(cell[-1:].isdigit() for cell in columns[header.places[0]])
        and header.headings[header.places[0]] not in columns[header.places[0]]
    )


def _points(header: Header, rows: Iterable[Row], notes: Notes) -> Iterator[Row]:
    """The rows without comments, rules, empty rows and repeats of the header."""
    has_rules = header.delimiter in ("|", " ", "&")
    for line, cells in rows:
        if line <= header.line or cells == header.headings:
            continue
        if not any(cells):
            # pandas writes a row of NaN so, and a workbook's error cells are read so.
            notes[_EMPTY] += [line] * (len(cells) == len(header.headings))
        elif cells[0].startswith(COMMENT_MARKS) and not _is_error(cells, header):
            _require_same_header(line, cells, header)
            if _has_marked_label(cells, header):
                notes[f"read as a point, with its {cells[0][0]} as part of a label"].append(line)
                yield line, cells
            elif _may_be_point(cells, header):
                notes["skipped as a comment"].append(line)
        elif not (has_rules and _is_rule(cells, line == header.line + 1)):
            yield line, cells


def _is_error(cells: list[str], header: Header) -> bool:
    return bool(_ERROR_VALUE.fullmatch(cells[0])) and len(cells) >= header.width


def _require_same_header(line: int, comment: list[str], header: Header) -> None:
    """Files that NumPy wrote and that were then joined may order their columns differently."""
    words, own = (re.findall(r"\w+", " ".join(cells)) for cells in (comment, header.headings))
    if words != own and sorted(words) == sorted(own):
        raise InputError(f"line {line} gives the headings of line {header.line} in another order")


def _has_marked_label(cells: list[str], header: Header) -> bool:
    """Whether a row that starts like a comment is a whole point, with a label such as #3."""
    is_whole = header.width <= len(cells) <= len(header.headings) and header.has_values(cells)
    return is_whole and cells[0] not in COMMENT_MARKS


def _may_be_point(comment: list[str], header: Header) -> bool:
    words = [comment[0].lstrip("#%!/ "), *comment[1:]]
    # Such as ###, which a spreadsheet shows for a number that is too wide for its column.
    is_mark = len(comment) == header.width and re.fullmatch(r"#\S+", comment[0])
    is_error = _ERROR_VALUE.fullmatch(comment[0])
    # Between spaces, one number may as well be part of a sentence.
    enough = min(2, len(header.places)) if header.delimiter == " " else 1
    is_cut_short = re.search(r"\d more rows", " ".join(comment))  # as R prints a long table
    return bool(is_mark or is_error or is_cut_short) or sum(map(is_number, words)) >= enough


def _is_rule(cells: list[str], is_under_header: bool) -> bool:
    text = "".join(cells)
    return bool(_RULE.fullmatch(text)) and (is_under_header or len(text) > 3 * len(cells))


def _is_units(cells: list[str], header: Header) -> bool:
    """Such as `1/day` and `(-)`: text, but no number, under the parameters."""
    texts = [cells[place] for place in header.places if place < len(cells)]
    values = (_VALUE.match(text) or _ERROR_VALUE.match(text) or is_number(text) for text in texts)
    return any(texts) and not any(values)


def are_row_numbers(cells: Sequence[str]) -> bool:
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def _has_row_names(header: Header, block: list[Row]) -> bool:
    """Whether each row has one cell more than the header, and the first is its name."""
    if not block or any(len(row) != header.width + 1 or not row[-1] for _, row in block):
        return False
    names = [row[0] for _, row in block]
    if header.quotes_row_names or (header.parameters[0] and not any(map(_VALUE.match, names))):
        return True
    counts = are_row_numbers(names)
    # 1,5 and 2,5 are not rows 1 and 2.
    cells = chain.from_iterable(row for _, row in block)
    if counts and len(names) > 1 and (header.delimiter != "," or any("." in c for c in cells)):
        warnings.warn("the first column has no heading, and is read as row numbers", stacklevel=2)
        return True
    return False


def _fitted(line: int, cells: list[str], header: Header, width: int) -> list[str]:
    """The row with a cell for each heading."""
    extra = [cell for cell in cells[width:] if cell]
    if extra and not (extra[0].startswith(COMMENT_MARKS) and len(extra) + len(extra[0]) > 2):
        hint = "; decimal commas need semicolons between columns" * (header.delimiter == ",")
        raise InputError(
            f"line {line} has more values than the header has names, so either the first column "
            f"or the last needs a heading{hint}"
        )
    return cells[:width] + [""] * (width - len(cells))


def _doubtful_short_rows(body: Body) -> list[int]:
    """A row may end before a column of remarks. Any other gap may have shifted its values."""
    lines: list[int] = []
    for count, short in body.short.items():
        filled = list(filter(None, body.columns[count]))
        if count > max(body.header.places) and (not filled or any(map(_VALUE.match, filled))):
            lines += [line for line in short if line <= body.lines[-1]]
    if lines and body.header.delimiter == " ":
        raise InputError(
            f"line {min(lines)} has fewer values than the header has names, "
            "and spaces do not show which is missing"
        )
    return sorted(lines)
