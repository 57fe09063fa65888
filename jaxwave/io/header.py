"""Finding a table's header among titles and comments, and the delimiter of the rows below it."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

from jaxwave.errors import InputError
from jaxwave.io.dialects import Row
from jaxwave.io.headings import parameter_named
from jaxwave.io.marks import is_number

# The parameter that a cell names, if any.
Naming = Callable[[str], str | None]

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
    is_comment: bool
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
    named = cache(lambda cell: parameter_named(cell, names))
    header = max(_candidates(heads, named), key=_rank, default=None)
    if header is None:
        return None
    if header.first is None and any(map(is_number, header.headings)):
        raise InputError(
            f"line {header.line} has values beside a parameter's name; "
            "a table needs a column for each parameter, under a row of headings"
        )
    _check_above(header, heads[header.delimiter], names)
    return header


def _candidates(heads: Mapping[str, list[Row]], named: Naming) -> Iterator[Header]:
    """Each row that names a parameter, with each delimiter that the rows below it may have."""
    tabbed = {line for line, cells in heads.get("\t", ()) if len(cells) > 1}
    for own, rows in heads.items():
        for line, cells in rows:
            # Where the next row has tabs too, they are the delimiter, and two of them hold a gap.
            if own == " " and {line, line + 1} <= tabbed and _is_tabbed(heads, line, named):
                continue
            headings = _headings(cells, own)
            if not any(map(named, headings)):
                continue
            is_comment = cells[0].startswith(COMMENT_MARKS)
            header = Header(line, headings, list(map(named, headings)), own, is_comment)
            yield _with_first_row(header, rows, named)
            # NumPy writes its header as it was given, whatever the delimiter of the rows.
            others = [each for each in heads if each != own and (is_comment or len(cells) == 1)]
            for other in others:
                found = _with_first_row(replace(header, delimiter=other), heads[other], named)
                if found.first and _is_split_cleanly(found):
                    yield found


def _is_tabbed(heads: Mapping[str, list[Row]], line: int, named: Naming) -> bool:
    """Whether tabs find all the parameters on a line that spaces do."""
    by_tabs, by_spaces = ({*map(named, dict(heads[each]).get(line, ()))} for each in "\t ")
    return by_spaces - {None} <= by_tabs


def _headings(cells: list[str], delimiter: str) -> list[str]:
    """The cells without a comment's mark, and with each unit joined to its heading."""
    if delimiter == " ":
        text = re.sub(r"^(#+|%+|!|//)\0(\w+:\0)?", "", "\0".join(cells))
        unit = r"\0([(\[][^)\]]*[)\]]|%(?=\0|$))"
        cells = re.sub(unit, lambda match: match[0].replace("\0", " "), text).split("\0")
    return [re.sub(r"^(%+|!|//) *(?=\w)", "", cells[0]), *cells[1:]]


def _with_first_row(header: Header, rows: list[Row], named: Naming) -> Header:
    below = [
        (line, cells)
        for line, cells in rows
        if line > header.line
        and (not cells[0].startswith(COMMENT_MARKS) or header.has_values(cells))
    ]
    # A lone # heads a column of row numbers, if the rows have one.
    if header.headings[0] in COMMENT_MARKS and below and len(below[0][1]) < len(header.headings):
        header = replace(header, headings=header.headings[1:], parameters=header.parameters[1:])
    for line, cells in below[: _ROWS_BEFORE_DATA + 1]:
        has_name = len(cells) == len(header.headings) + 1 and header.has_values(cells[1:])
        if has_name or header.has_values(cells):
            return replace(header, first=(line, cells))
        if any(map(named, cells)):
            break  # another header lies between
    return header


def _is_split_cleanly(header: Header) -> bool:
    """Whether the first row has a cell for each heading, and no trace of another delimiter."""
    cells = header.first[1] if header.first else []
    values = (cells[place] for place in header.places)
    return len(cells) == len(header.headings) and not any(
        value.endswith((",", ";")) or (" " in value and len(cells) > 1) for value in values
    )


def _rank(header: Header) -> tuple[int, ...]:
    """The signs of a header, the strongest first."""
    return (
        header.first is not None,
        len({*header.parameters} - {None}),
        not any(map(is_number, header.headings)),
        -header.first[0] if header.first else 0,
        _is_split_cleanly(header),
        len(header.headings) > 1 or header.delimiter == ";",  # under a lone heading, 0,5 is a half
        not header.is_comment,
        header.delimiter != " ",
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
