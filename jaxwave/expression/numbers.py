"""The one reader of numbers, for options, tables and model files."""

import math
import re
import warnings
from collections.abc import Callable

from jaxwave.errors import InputError
from jaxwave.expression.spelling import respell

_DIGITS = r"[0-9]+(?:_[0-9]{3})*"
_MANTISSA = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS}|[0-9]*))?|\.{_DIGITS})"
_PRECISION = r"`{1,2}[0-9.]*"  # Mathematica's
_KIND = r"_(?:[sdqw]p|real[0-9]+|rk?[0-9]*)"  # Fortran's


def literal_pattern(exponent_letters: str) -> str:
    """A number without a sign, as a programming language writes it."""
    exponent = rf"(?:[{exponent_letters}]|\*\^)[-+]?[0-9]+"
    return rf"{_MANTISSA}(?:{_PRECISION})?(?:{exponent})?(?i:{_KIND})?"


def literal_value(text: str) -> float:
    return float(re.sub(r"[dDqQ]|\*\^", "e", re.sub(f"{_PRECISION}|(?i:{_KIND})", "", text)))


def _power(base: str, exponent: str) -> float:
    return math.pow(literal_value(base), _signed(exponent.strip("(){} ")))


def _bare_exponent(mantissa: str, exponent: str) -> float:
    """Fortran drops the E before an exponent of three digits, which then looks like a range."""
    digits = len(mantissa.replace(".", "").lstrip("0"))
    if exponent.startswith("-") and digits < 4:
        readings = f"Fortran's {mantissa}e{exponent}", f"the range {mantissa} to {exponent[1:]}"
        if digits < 2:
            raise InputError(" or ".join(readings))
        warnings.warn(f"{mantissa}{exponent} is read as {', not '.join(readings)}", stacklevel=2)
    return float(f"{mantissa}e{exponent}")


def _quotient(top: str, bottom: str) -> float:
    return _signed(top) / _signed(bottom)


_LITERAL = literal_pattern("eEdDqQ")
_TEN_TO = r"10 *(?:\^|\*\*) *[({]? *([-+]?[0-9]+) *[)}]?"
# Each form without its sign, and its value from the pattern's groups.
_FORMS: dict[str, Callable[..., float]] = {
    rf"({_LITERAL})L?": literal_value,
    rf"({_LITERAL}) *[/⁄] *([-+]?{_LITERAL})": _quotient,
    r"([0-9]+) +([0-9]+)[/⁄]([0-9]+)": lambda whole, top, bottom: (
        int(whole) + int(top) / int(bottom)
    ),
    r"\\frac *\{([^{}]+)\} *\{([^{}]+)\}": _quotient,
    r"\\frac *([0-9]) *([0-9])": _quotient,
    rf"(?:({_MANTISSA})(?: *[*xX] *| +))?{_TEN_TO}": lambda m, n: float(f"{m or 1}e{n}"),
    rf"({_MANTISSA}) *(?:\^|\*\*) *([-+]?{_MANTISSA}|\([^()^*]+\)|\{{[^{{}}^*]+\}})": _power,
    r"([0-9]?\.[0-9]+)([-+][123][0-9]{2})": _bare_exponent,
}
_COMPILED = [(re.compile(pattern), value) for pattern, value in _FORMS.items()]
_AMBIGUOUS = {
    r"[-+]?[0-9.]+,[0-9.,]+": "a decimal comma or grouped thousands; the decimal mark is a point",
    r"\([0-9.,]+\)": "a number in brackets or an accountant's negative",
    r"[-+]?[0-9.]+_(4|8|10|16)": "grouped digits or a Fortran kind",
    r"[-+]?[0-9.]+ *\* *[0-9.]+": "a product, a raised decimal point or a Fortran repeat count",
    r"[0-9.]+ *- *[0-9.]+": "a range or a difference",
}
_WRAPPED = re.compile(
    r"(?:(?:np|numpy|jnp)\.)?(?:(?:float|u?int)[0-9]*|(?:long)?double|[aA]rray|Decimal)"
    r"\('?(?P<a>[^(),']+)'?(?:, *(?:dtype|weak_type)=\w+)*\)"
    r"|=?\"(?P<b>.*)\"|[='](?P<c>[^']*)'?"
)
_PER = {"%": 100, "‰": 1000}
# Longer text is no number, and would only slow the patterns.
_MAX_LENGTH = 400


def bare(text: str) -> str:
    """A number's keyboard form, without wrapping such as $…$ or np.float64(…)."""
    typed = respell(text).strip() if len(text) <= _MAX_LENGTH else text
    wrapped = _WRAPPED.fullmatch(typed)
    return wrapped[wrapped.lastindex or 0].strip() if wrapped else typed


def _signed(text: str) -> float:
    text = text.strip()
    unsigned = text[1:].lstrip() if text.startswith(("+", "-")) else text
    for pattern, value in _COMPILED:
        if len(text) <= _MAX_LENGTH and (match := pattern.fullmatch(unsigned)):
            return value(*match.groups()) * (-1 if text.startswith("-") else 1)
    for form, readings in _AMBIGUOUS.items():
        if re.fullmatch(form, text):
            raise InputError(readings)
    return math.nan


def read_number(text: str) -> float:
    """The finite number that `text` spells, such as 1/3, 10², 5.0D-01, 5.*^-1 or 25%."""
    typed = bare(text)
    per = _PER.get(typed[-1:], 1)
    try:
        value = _signed(typed[:-1] if per > 1 else typed) / per
    except InputError as readings:
        raise InputError(f"{text[:40]!r} is ambiguous: {readings}") from None
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text[:40]!r} is not a finite number")
    return value
