"""The sheets of a workbook (xlsx, xlsb, xls or ods), as rows of text."""

import io
import re
import warnings
import zipfile
import zlib
from typing import Any

from jaxwave.errors import InputError
from jaxwave.io.dialects import Row

# The first bytes of a zip archive and of Excel's older format.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What the cells' values do not show, as the XML of xlsx and ods spells it.
_UNSEEN = {
    rb'<(row|col) [^>]*hidden="(1|true)"|table:visibility="(collapse|filter)"': (
        "hidden rows or columns; they are read like the others"
    ),
    rb"</f>(<v ?/>|<v></v>)?</c>": (
        "formulas without values, which are read as empty; save it from a spreadsheet"
    ),
}


def read_sheets(data: bytes, max_bytes: int) -> dict[str, list[Row]]:
    """The rows of each sheet that has any, by its name."""
    import python_calamine as calamine

    try:
        if data.startswith(SIGNATURES[0]):
            _inspect(zipfile.ZipFile(io.BytesIO(data)), max_bytes)
        book = calamine.load_workbook(io.BytesIO(data))
        sheets = {
            each.name: book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
            for each in book.sheets_metadata
            if each.typ == calamine.SheetTypeEnum.WorkSheet
        }
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None
    return {
        name: [(line, list(map(cell_text, row))) for line, row in enumerate(rows, 1)]
        for name, rows in sheets.items()
        if rows
    }


def _inspect(archive: zipfile.ZipFile, max_bytes: int) -> None:
    if sum(each.file_size for each in archive.infolist()) > max_bytes:
        raise InputError(f"the workbook unpacks to more than the limit of {max_bytes:,} bytes")
    parts = [name for name in archive.namelist() if re.search(r"sheets/\w+\.xml$|^content", name)]
    content = b"".join(map(archive.read, parts))
    for pattern, finding in _UNSEEN.items():
        if re.search(pattern, content):
            warnings.warn(f"the workbook has {finding}", stacklevel=2)


def cell_text(value: Any) -> str:
    """A cell as text. A number keeps every digit, and a date or a truth value is no number."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()
