"""The values of one parameter as an option gives them: a number, a list or a range."""

import math
import re
import warnings

import numpy as np

from jaxwave.errors import InputError
from jaxwave.expression.numbers import read_number

MAX_AXIS_LENGTH = 10**7
# A list as Python, MATLAB, Mathematica, NumPy and R write it.
_LIST = re.compile(r"\[(.*)\]|\{(.*)\}|(?:np\.)?array\(\[(.*)\]\)|c\((.*)\)|\((.*, .*)\)")


def read_axis(text: str) -> float | np.ndarray:
    """`x`, `a,b,c`, `start:stop:count` or `log:start:stop:count`."""
    listed = _LIST.fullmatch(text)
    inner = listed[listed.lastindex or 0].strip() if listed else text
    if ":" in inner:
        return _range(inner)
    if re.search(r"[0-9],0[0-9]", inner):
        raise InputError(
            f"{text[:40]!r} is ambiguous: a list, or a number with a comma in it? "
            "The decimal mark is a point, and thousands are not grouped"
        )
    if re.fullmatch(r"-?[0-9]{1,3},[0-9]{3}", text):
        warnings.warn(f"{text} is read as a list of two values", stacklevel=2)
    # A comma inside brackets, or in LaTeX's 0{,}5 or 1\,000, is part of one value.
    separator = r"\s*;\s*|\s+" if listed and "," not in inner else r"(?<![{\\]),(?![^(]*\))"
    values = [read_number(part) for part in re.split(separator, inner)]
    return np.array(values) if len(values) > 1 else values[0]


def _range(text: str) -> np.ndarray:
    parts = text.split(":")
    logarithmic = parts[0].strip().lower() == "log"
    if len(parts) != 3 + logarithmic:
        raise InputError(f"{text!r} is neither start:stop:count nor log:start:stop:count")
    start, stop, count = map(read_number, parts[-3:])
    stepped, lands = ("", False) if logarithmic else _as_matlab(start, step=stop, stop=count)
    if not count.is_integer() or not 1 <= count <= MAX_AXIS_LENGTH:
        raise InputError(
            f"the count in {text!r} must be a whole number, 1 to {MAX_AXIS_LENGTH:,}{stepped}"
        )
    if (count == 1) != (start == stop) or (count == 1 and stepped):
        raise InputError(
            f"{text!r} is start:stop:count, and gives the one value {start:g}{stepped}"
        )
    if logarithmic and min(start, stop) <= 0:
        raise InputError(f"a log axis needs positive ends, not {text!r}")
    # MATLAB's users leave out a step of 1.
    if lands and stop != 1:
        reading = f"{count:g} values from {start:g} to {stop:g}"
        warnings.warn(f"{text} is read as {reading}{stepped}", stacklevel=2)
    return (np.geomspace if logarithmic else np.linspace)(start, stop, int(count))


def _as_matlab(start: float, step: float, stop: float) -> tuple[str, bool]:
    """Advice for one who meant start:step:stop, and whether such steps land on the stop."""
    steps = round((stop - start) / step, 9) if step else 0.0
    if not 1 <= steps < MAX_AXIS_LENGTH:
        return "", False
    whole = math.floor(steps)
    same = f"{start:.12g}:{start + whole * step:.12g}:{whole + 1}"
    return f"; for MATLAB's start:step:stop, write {same}", whole == steps
