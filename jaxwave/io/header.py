"""Finding a table's header among titles and comments, and the delimiter of the rows below it."""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

from jaxwave.errors import InputError
from jaxwave.io.dialects import Row
from jaxwave.io.headings import parameter_named
from jaxwave.io.marks import is_number

COMMENT_MARKS = ("#", "%", "!", "//")
# The header is sought in this many rows that are not empty.
_SEARCH_ROWS = 200
# Between it and the first point there may be a rule, a row of units and a name for the index.
_ROWS_BEFORE_DATA = 3


@dataclass(frozen=True)
class Header:
    """The headings, the parameter that each names, and the first row with values for them."""

    line: int
    headings: list[str]
    parameters: list[str | None]
    delimiter: str
    first: Row | None = None
    quotes_row_names: bool = False

    @property
    def places(self) -> list[int]:
        return [place for place, name in enumerate(self.parameters) if name]

    @property
    def width(self) -> int:
        return max(place for place, heading in enumerate(self.headings) if heading) + 1

    def has_values(self, cells: Sequence[str]) -> bool:
        return all(place < len(cells) and is_number(cells[place]) for place in self.places)

    def as_written(self, lines: Sequence[str]) -> "Header":
        """With what the split cells no longer show: R's quotes around the names of the rows."""
        below = (line for line in lines[self.line :] if line.strip())
        quoted = re.match(r'"[^"]*"([,;\t ])\S', next(below, ""))
        if quoted and lines[self.line - 1].startswith('"'):
            lone = len(self.headings) == 1
            return replace(
                self, quotes_row_names=True, delimiter=quoted[1] if lone else self.delimiter
            )
        return self

    def with_row_names(self) -> "Header":
        """R and pandas write no heading over the names of the rows."""
        return replace(self, headings=["", *self.headings], parameters=[None, *self.parameters])


def find_header(splits: Mapping[str, Iterable[Row]], names: Collection[str]) -> Header | None:
    """The row that is most like a header, given the rows as each delimiter splits them."""
    heads = {
        delimiter: list(islice((row for row in rows if any(row[1])), _SEARCH_ROWS))
        for delimiter, rows in splits.items()
    }
    named = cache(
        lambda cell: parameter_named(cell, names) if re.search(r"[^\W\d]", cell) else None
    )
    ranked = []
    for delimiter, rows in heads.items():
        for line, cells in rows:
            if not any(map(named, cells)):
                continue
            # NumPy writes its header as it was given, whatever the delimiter of the rows.
            is_comment = cells[0].startswith(COMMENT_MARKS)
            others = [*heads] if is_comment or len(cells) == 1 else []
            for below in dict.fromkeys([delimiter, *others]):
                headings = _headings(cells, delimiter, below, heads[below], line)
                header = Header(line, headings, list(map(named, headings)), below)
                if not header.places:
                    continue
                header = _with_first_row(header, heads[below], exactly=below != delimiter)
                if header.first or below == delimiter:
                    ranked.append((_rank(header, is_comment, delimiter), header))
    if not ranked:
        return None
    header = max(ranked, key=lambda pair: pair[0])[1]
    if header.first is None and any(map(is_number, header.headings)):
        raise InputError(
            f"line {header.line} has values beside a parameter's name; "
            "a table needs a column for each parameter, under a row of headings"
        )
    _check_above(header, heads[header.delimiter], names)
    return header


def _headings(cells: list[str], own: str, below: str, rows: list[Row], line: int) -> list[str]:
    """The cells without a comment's mark, and with each unit joined to its heading."""
    if own == " ":
        text = re.sub(r"^(#+|%+|!|//)\0(\w+:\0)?", "", "\0".join(cells))
        return re.sub(
            r"\0([(\[][^)\]]*[)\]]|%(?=\0|$))", lambda m: m[0].replace("\0", " "), text
        ).split("\0")
    widths = [len(row) for at, row in rows if at > line and not row[0].startswith(COMMENT_MARKS)]
    # A lone # heads a column of row numbers, if the rows have one.
    return cells[1:] if cells[0] in COMMENT_MARKS and widths[:1] == [len(cells) - 1] else cells


def _with_first_row(header: Header, rows: list[Row], exactly: bool) -> Header:
    below = (row for row in rows if row[0] > header.line)
    data = (
        row for row in below if not row[1][0].startswith(COMMENT_MARKS) or header.has_values(row[1])
    )
    for line, cells in islice(data, _ROWS_BEFORE_DATA + 1):
        extra = len(cells) - len(header.headings)
        if exactly and (
            extra not in (0, len(header.headings) == 1)
            or " " in "".join(cells[place] for place in header.places if place < len(cells))
        ):
            continue
        shifted = extra == 1 and header.has_values(cells[1:])
        if shifted or header.has_values(cells):
            return replace(header, first=(line, cells))
        if any(parameter_named(cell, [*filter(None, header.parameters)]) for cell in cells):
            break  # another header lies between
    return header


def _rank(header: Header, is_comment: bool, own_delimiter: str) -> tuple[int, ...]:
    """The signs of a header, the strongest first."""
    line, cells = header.first or (0, [])
    return (
        header.first is not None,
        len({*header.parameters} - {None}),
        not any(map(is_number, header.headings)),
        -line,
        len(cells) == len(header.headings) and not any(cell.endswith((",", ";")) for cell in cells),
        len(header.headings) > 1 or header.delimiter == ";",  # under a lone heading, 0,5 is a half
        not is_comment,
        own_delimiter != " ",
        sum(map(bool, header.headings)),
        header.line if header.first else -header.line,
    )


def _check_above(header: Header, rows: list[Row], names: Collection[str]) -> None:
    """What stands above the header is a title, and must not be a point or a setting."""
    unset = [name for name in names if name not in header.parameters]
    for line, cells in rows:
        if line >= header.line:
            return
        if len(cells) >= header.width and header.has_values(cells):
            warnings.warn(f"line {line} is skipped: it is above the header", stacklevel=2)
        for word in re.findall(r"(\w+)\s*[=:,;\t]+\s*[-+.]?\d", "\t".join(cells)):
            if name := parameter_named(word, unset):
                warnings.warn(f"line {line} is a title, and does not set {name}", stacklevel=2)


def no_header(names: Collection[str]) -> InputError:
    listing = ", ".join(names) or "it has none"
    return InputError(f"no header row names a parameter of the model ({listing})")
