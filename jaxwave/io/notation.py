"""Numbers as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from jaxwave.errors import InputError
from jaxwave.expression.tokens import plain

NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ONE_GROUP = re.compile(r"[-+]?[1-9][0-9]{0,2}(?P<mark>[.,])[0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?P<mark>[.,' ’])[0-9]{3}((?P=mark)[0-9]{3})*((?!(?P=mark))[.,][0-9]*)?"
)


@dataclass(frozen=True)
class Notation:
    """The marks that a table shows to be decimal (0,5) and to group thousands (1.234,5).

    They decide a value such as 1,234, which could be either.
    """

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Notation":
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in cells:
            if _ONE_GROUP.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["mark"])
                cell = cell.replace(grouped["mark"], "")
            decimal.update(mark for mark in ".," if mark in cell)
        usual = {",": ".", ";": ","}.get(delimiter, "")
        return cls(frozenset(decimal or usual), frozenset(grouping))

    def read(self, cell: str) -> float:
        text = cell if cell.isascii() else plain(cell)
        percent = text.endswith("%")
        text = text.removesuffix("%").strip()
        grouped = _GROUPED.fullmatch(text)
        if grouped and not (_ONE_GROUP.fullmatch(text) and self._is_decimal(grouped["mark"], cell)):
            text = text.replace(grouped["mark"], "")
        text = text.replace(",", ".")
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(f"{cell[:40]!r} is not a number" if cell else "the value is missing")
        return float(text) / 100 if percent else float(text)

    def _is_decimal(self, mark: str, cell: str) -> bool:
        if mark in self.grouping - self.decimal:
            return False
        if mark in self.decimal - self.grouping or (mark == "." and not self.decimal):
            return True
        raise InputError(
            f"{cell!r} is ambiguous: a decimal or thousands? Write it without grouping, "
            "with the decimal mark of the other values"
        )
