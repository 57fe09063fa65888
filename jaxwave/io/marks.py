"""Columns of numbers, with the decimal and grouping marks of different countries."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jaxwave.errors import InputError
from jaxwave.expression.numbers import bare, read_number

_LEAD = r"[-+]?[1-9][0-9]{0,2}"
_GROUPED = re.compile(
    rf"{_LEAD}(?P<mark>[.,' ])[0-9]{{3}}((?P=mark)[0-9]{{3}})*((?!(?P=mark))[.,][0-9]*)?"
)
_NOT_PLAIN = re.compile(r"[^-+0-9.,eEdD\n]")


def _one_group(mark: str) -> str:
    """Such as 1,234, whose mark could be either."""
    return rf"{_LEAD}[{mark}][0-9]{{3}}(?: ?%)?$"


def _grouped(mark: str) -> str:
    return rf"{_LEAD}(?:[{mark}][0-9]{{3}})+(?:(?![{mark}])[.,][0-9]*)?(?: ?%)?$"


def tidy(cells: Sequence[str]) -> Sequence[str]:
    """The cells in keyboard form, each without a comment that follows its value."""
    if not _NOT_PLAIN.search("".join(cells)):
        return cells
    spellings = {cell: bare(cell.partition(" #")[0]) for cell in set(cells)}
    return [spellings[cell] for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is a number with some choice of marks."""
    with suppress(InputError):
        Marks(frozenset(".,"), frozenset()).read(tidy([cell])[0])
        return True
    return False


@dataclass(frozen=True)
class Marks:
    """The marks that cells show to be decimal (0,5) and to group thousands (1.234,5).

    They decide a value such as 1,234, which could be either.
    """

    decimal: frozenset[str]
    grouping: frozenset[str]
    # 500 beside 1.000: one who writes three decimals would have written 500.000.
    is_uneven: bool = False

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Marks":
        text = "\n".join(cells)
        present = [mark for mark in ".," if mark in text]
        decimal = (
            m for m in present if re.search(rf"(?m)^(?!{_grouped(m)})[^/\n]*[{m}][^/\n]*$", text)
        )
        grouping = (
            m for m in present if re.search(f"(?m)^(?={_grouped(m)})(?!{_one_group(m)})", text)
        )
        uneven = all(re.search(f"(?m)^{form}$", text) for form in (rf"{_LEAD}\.\d\d0", r"\d{2,3}"))
        return cls(frozenset(decimal), frozenset(grouping), uneven)

    def within(self, table: Sequence["Marks"], usual: str) -> "Marks":
        """A column's marks, given every column's and the delimiter's `usual` decimal mark."""
        decimal = frozenset().union(*(each.decimal for each in table)) or frozenset(usual)
        grouping = frozenset().union(*(each.grouping for each in table))
        if self.is_uneven and not decimal and not grouping:
            decimal = frozenset(".,")
        if len(decimal) == 1 or len(self.decimal) == 1:
            return Marks(self.decimal or decimal, grouping)
        # Where both marks are decimal, either may group as well.
        return Marks(decimal, grouping | decimal)

    def read(self, cell: str) -> float:
        if not cell:
            raise InputError("the value is missing")
        text = re.sub(r"[^/%]+", lambda part: self._with_point(part[0].strip()), cell)
        try:
            return read_number(text)
        except InputError as error:
            if "ambiguous" in str(error):
                raise
            raise InputError(f"{cell[:40]!r} is not a number") from None

    def read_plain(self, cells: Sequence[str]) -> np.ndarray | None:
        """Many cells at once, or None unless all are finite numbers without grouping."""
        text = "\n".join(cells)
        with suppress(ValueError):
            doubtful = (
                re.search(f"(?m)^{_one_group(mark)}", text) for mark in ".," if mark in text
            )
            if _NOT_PLAIN.search(text) or not all(self._is_decimal(m[0]) for m in doubtful if m):
                return None
            values = np.array(text.translate(str.maketrans(",dD", ".ee")).split("\n"), float)
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
        return None

    def _with_point(self, text: str) -> str:
        grouped = _GROUPED.fullmatch(text)
        if grouped and not (re.match(_one_group(".,"), text) and self._is_decimal(text)):
            text = text.replace(grouped["mark"], "")
        return text.replace(",", ".")

    def _is_decimal(self, one_group: str) -> bool:
        mark = one_group[-4]
        if mark in self.grouping - self.decimal:
            return False
        if mark in self.decimal - self.grouping or (mark == "." and not self.decimal):
            return True
        readings = f"{float(one_group.replace(mark, '.')):g} or {one_group.replace(mark, '')}"
        raise InputError(
            f"{one_group!r} is ambiguous: {readings}? Write it without grouping, "
            "with the decimal mark of the other values"
        )
