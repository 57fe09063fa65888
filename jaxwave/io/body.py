"""The rows below a table's header, as columns of text. A row that is left out is announced."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from jaxwave.errors import InputError
from jaxwave.io.dialects import Row
from jaxwave.io.header import COMMENT_MARKS, Header
from jaxwave.io.marks import is_number

# Rows are turned into columns a block at a time, which spares the garbage collector.
BLOCK = 20_000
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


def read_body(header: Header, rows: Iterable[Row], is_workbook: bool = False) -> Body:
    notes: dict[str, list[int]] = {}
    short: list[tuple[int, int]] = []
    points = _points(header, rows, notes, is_workbook)
    block = list(islice(points, BLOCK))
    units = block.pop(0) if len(block) > 1 and _is_units(block[0][1], header) else None
    if _has_row_names(header, block):
        header = header.with_row_names()
        units = units and (units[0], ["", *units[1]][-header.width :])
    width = header.width
    body = Body(header, [[] for _ in range(width)])
    while block:
        for line, cells in block:
            if len(cells) != width:
                short += [(line, len(cells))] * (len(cells) < width)
                cells[:] = _fitted(line, cells, header, width)
        body.lines += [line for line, _ in block]
        for place, column in enumerate(body.columns):
            column += [cells[place] for _, cells in block]
        block = list(islice(points, BLOCK))
    if units:
        body.units = units[1]
        notes["skipped as a row of units"] = [units[0]]
    if len(body.lines) > 1 and body.columns[0][-1].lower().rstrip(":") in _TOTALS:
        notes["skipped as a row of totals"] = [body.lines.pop()]
        body.columns = [column[:-1] for column in body.columns]
    if not body.lines:
        raise InputError("there are no points under the header")
    _check_short_rows(body, short, notes)
    for note, lines in notes.items():
        more = f" (and so are {len(lines) - 1:,} more)" * (len(lines) > 1)
        warnings.warn(f"line {lines[0]} is {note}{more}", stacklevel=2)
    return body


def _points(
    header: Header, rows: Iterable[Row], notes: dict[str, list[int]], is_workbook: bool
) -> Iterator[Row]:
    """The rows without comments, rules, empty rows and repeats of the header."""
    empty: list[int] = []
    has_rules = header.delimiter in ("|", " ", "&")
    for row in rows:
        line, cells = row
        if line <= header.line or cells == header.headings:
            continue
        if not any(cells):
            # pandas writes a row of NaN so, and a workbook's error cells are read so.
            empty += [line] * (is_workbook or len(cells) == len(header.headings))
            continue
        if empty:
            notes.setdefault("skipped: its cells are empty or errors", []).extend(empty)
            empty = []
        if cells[0][:1].isalnum():
            yield row
        elif cells[0].startswith(COMMENT_MARKS) and not _ERROR_VALUE.match(cells[0]):
            is_point, note = _judge_comment(cells, header)
            if note:
                notes.setdefault(note, []).append(line)
            if is_point:
                yield row
        elif not (has_rules and _is_rule(cells, line == header.line + 1)):
            yield row
    if empty and is_workbook:
        notes.setdefault("skipped: its cells are empty or errors", []).extend(empty)


def _judge_comment(cells: list[str], header: Header) -> tuple[bool, str]:
    """Whether a row that starts with a comment's mark is a point, and what to say of it."""
    is_whole = header.width <= len(cells) <= len(header.headings) and header.has_values(cells)
    if is_whole and cells[0] not in COMMENT_MARKS:
        return True, f"read as a point, with its {cells[0][0]} as part of a label"
    words = [cells[0].lstrip("#%!/ "), *cells[1:]]
    # A spreadsheet shows ### for a number that is too wide for its column.
    values = sum(is_number(word) or bool(re.fullmatch("###+", word)) for word in words)
    is_overflow = header.parameters[0] and re.fullmatch("###+", cells[0]) and header.width == 1
    return False, "skipped as a comment" * bool(
        values >= min(2, len(header.places)) or is_overflow or (values and header.delimiter != " ")
    )


def _is_rule(cells: list[str], is_under_header: bool) -> bool:
    text = "".join(cells)
    return bool(_RULE.fullmatch(text)) and (is_under_header or len(text) > 3 * len(cells))


def _is_units(cells: list[str], header: Header) -> bool:
    """Such as `1/day` and `(-)`: text, but no number, under the parameters."""
    texts = [cells[place] for place in header.places if place < len(cells)]
    values = (_VALUE.match(text) or _ERROR_VALUE.match(text) or is_number(text) for text in texts)
    return any(texts) and not any(values)


def _has_row_names(header: Header, block: list[Row]) -> bool:
    """Whether each row has one cell more than the header, and the first is its name."""
    if not block or any(len(row) != header.width + 1 or not row[-1] for _, row in block):
        return False
    names = [row[0] for _, row in block]
    if header.quotes_row_names or (header.parameters[0] and not any(map(_VALUE.match, names))):
        return True
    counts = any(names == [str(start + n) for n in range(len(names))] for start in (0, 1))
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


def _check_short_rows(
    body: Body, short: list[tuple[int, int]], notes: dict[str, list[int]]
) -> None:
    """A row may end before a column of remarks. Any other gap may have shifted its values."""
    for count in {count for _, count in short if count > max(body.header.places)}:
        filled = list(islice(filter(None, body.columns[count]), BLOCK))
        if filled and not any(map(_VALUE.match, filled)):
            continue
        lines = [
            line for line, each in short if each == count and line in range(body.lines[-1] + 1)
        ]
        if lines and body.header.delimiter == " ":
            raise InputError(
                f"line {lines[0]} has fewer values than the header has names, "
                "and spaces do not show which is missing"
            )
        if lines:
            notes.setdefault("short, and is read as lacking its last cells", []).extend(lines)
