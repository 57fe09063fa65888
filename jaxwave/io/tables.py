"""Tables of parameter points, as spreadsheets save them."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import chain, islice

import numpy as np

from jaxwave.errors import InputError
from jaxwave.expression.tokens import canonical_name
from jaxwave.io.files import PathLike, read_text
from jaxwave.io.notation import NUMBER, Notation
from jaxwave.model.model import Model

MAX_BYTES = 1_000_000_000
_DELIMITERS = ",;\t| "
_HEADER_SEARCH_ROWS = 50
_TOTALS = ("total", "totals", "sum", "grand total")

Row = tuple[int, list[str]]


def read_points(path: PathLike, model: Model) -> dict[str, np.ndarray]:
    """The table's columns: numbers for the model's parameters, text for all others."""
    text = read_text(path, MAX_BYTES)
    try:
        return _columns(text, model)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Each row that is not empty, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        trimmed = [cell.strip() for cell in cells]
        if any(trimmed):
            yield reader.line_num, trimmed


def _parameter(heading: str, model: Model) -> str | None:
    """The parameter that a heading names, whatever its case or its unit in brackets."""
    name = canonical_name(re.sub(r"\s*[(\[].*[)\]]$", "", heading[:200].lstrip("# ")))
    if name in model.parameter_names:
        return name
    matches = [each for each in model.parameter_names if each.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None


def _find_header(text: str, model: Model) -> tuple[str, Row]:
    """The delimiter and row that name the most parameters; of equal rows, the widest."""
    best: tuple[tuple[int, int, int], str, Row] | None = None
    for delimiter in _DELIMITERS:
        if delimiter == " " and best is not None:
            break
        for row in islice(_rows(text[:1_000_000], delimiter), _HEADER_SEARCH_ROWS):
            named = len({_parameter(cell, model) for cell in row[1]} - {None})
            is_data = any(NUMBER.fullmatch(cell) for cell in row[1])
            rank = (named, not is_data, sum(map(bool, row[1])))
            if named and (best is None or rank > best[0]):
                best = (rank, delimiter, row)
    if best is None:
        names = ", ".join(model.parameter_names) or "it has none"
        raise InputError(f"no header row names a parameter of the model ({names})")
    _, delimiter, row = best
    # Under a lone heading a comma is a decimal mark.
    return (";" if len(row[1]) == 1 else delimiter), row


def _columns(text: str, model: Model) -> dict[str, np.ndarray]:
    delimiter, (header_line, header) = _find_header(text, model)
    width = max(place for place, heading in enumerate(header) if heading) + 1
    rows = [
        (line, cells)
        for line, cells in _rows(text, delimiter)
        if line > header_line and cells != header and not _is_comment(cells, header)
    ]
    numeric_places = [place for place, heading in enumerate(header) if _parameter(heading, model)]
    if len(rows) > 1 and _is_units(rows[0][1], numeric_places):
        warnings.warn(f"line {rows.pop(0)[0]} is skipped as a row of units", stacklevel=2)
    if len(rows) > 1 and rows[-1][1][0].lower().rstrip(":") in _TOTALS:
        warnings.warn(f"line {rows.pop()[0]} is skipped as a row of totals", stacklevel=2)
    if not rows:
        raise InputError("there are no points under the header")
    for line, cells in rows:
        if any(cells[width:]):
            hint = "; decimal commas need semicolons between columns" if delimiter == "," else ""
            raise InputError(f"line {line} has more values than the header has names{hint}")
        cells.extend([""] * (width - len(cells)))
    columns: dict[str, list[str]] = {}
    for place, heading in enumerate(header[:width]):
        cells = [row[place] for _, row in rows]
        name = _parameter(heading, model) or heading or f"column {place + 1}"
        if heading or any(cells):
            if name in columns:
                raise InputError(f"line {header_line}: two columns are both {name!r}")
            columns[name] = cells
    _check_labels(columns, model)
    numeric = {name: cells for name, cells in columns.items() if name in model.parameter_names}
    notation = Notation.of(chain.from_iterable(numeric.values()), delimiter)
    lines = [line for line, _ in rows]
    return {
        name: _numbers(name, cells, lines, notation) if name in numeric else np.array(cells, object)
        for name, cells in columns.items()
    }


def _is_comment(cells: list[str], header: list[str]) -> bool:
    return cells[0].startswith("#") and not any(NUMBER.match(c) for c in cells[1 : len(header)])


def _is_units(cells: list[str], places: list[int]) -> bool:
    """Such as `1/day` and `(-)`: text, but no number, under the parameters."""
    texts = [cells[place] for place in places if place < len(cells)]
    value = re.compile(r"(?!1/\D)\W*(\d|nan?$|n/a$|inf)", re.IGNORECASE)
    return any(texts) and not any(value.match(text) for text in texts)


def _numbers(name: str, cells: list[str], lines: list[int], notation: Notation) -> np.ndarray:
    values = np.empty(len(cells))
    for place, cell in enumerate(cells):
        try:
            values[place] = notation.read(cell)
        except InputError as error:
            raise InputError(f"line {lines[place]}, column {name}: {error}") from None
    return values


def _check_labels(columns: dict[str, list[str]], model: Model) -> None:
    """A misspelt parameter must not pass for a label while its default is used."""
    absent = [name for name in model.parameter_names if name not in columns]
    for heading, cells in columns.items():
        numeric = all(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells[:100])
        if heading in model.parameter_names or not numeric or not absent:
            continue
        typed = canonical_name(heading).casefold()
        for name in absent:
            if SequenceMatcher(None, typed, name.casefold()).ratio() > 0.6:
                raise InputError(f"column {heading!r} is no parameter; did you mean {name!r}?")
        warnings.warn(
            f"column {heading!r} is no parameter, so it is carried as a label; "
            f"the table does not set {', '.join(absent)}",
            stacklevel=2,
        )
