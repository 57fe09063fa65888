"""Reading text as people save it."""

import codecs
import gzip
import os
import re
import warnings
import zlib
from contextlib import suppress

from jaxwave.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 first: its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook or a document",
    b"\x93NUMPY": "a NumPy array, which has no headings",
    b"MATLAB 5.0 MAT": "a MAT-file",
    b"MATLAB 7.3 MAT": "a MAT-file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"PAR1\x15": "a Parquet file",
}


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """A file's bytes, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', '') or error}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return data


def read_text(path: PathLike, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes), path)


def decode(data: bytes, path: PathLike) -> str:
    """A file's text with plain newlines, from Unicode or, with a warning, Windows-1252."""
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}; save it as text")
    text = _decode(data, path).replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    # Text copied from Markdown brings its fence along.
    return re.sub(r"(?m)^```\w*$", "", text) if text.lstrip().startswith("```") else text


def _decode(data: bytes, path: PathLike) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fault = f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}"
    # A file with no valid UTF-8 beyond ASCII is in a code page, as Excel's plain CSV is.
    if encoding == "utf-8" and data.decode(errors="ignore").isascii():
        with suppress(UnicodeDecodeError):
            text = data.decode("cp1252")
            advice = "read as Windows-1252. If text looks wrong, save it as UTF-8"
            warnings.warn(f"{fault}; {advice}", stacklevel=2)
            return text
    raise InputError(f"{fault}; save the file as UTF-8")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
