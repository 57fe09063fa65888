"""Typographic and LaTeX spellings of mathematics, and their keyboard forms.

Unicode's own normalisation is not enough: it turns 10² into 102 and 1½ into 11/2.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

Rule = tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]]

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("·×⋅∙∗•✕⨯\u2062", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff\u00ad", " ")
    | dict.fromkeys("≥⩾", ">=")
    | dict.fromkeys("≤⩽", "<=")
    | {"ˆ": "^", "′": "'", "’": "'", "∆": "Δ", "ϖ": " varpi "}
)


def _tagged(tag: str) -> str:
    """The letters, digits and signs that Unicode decomposes with this tag."""
    characters = map(chr, range(0x80, 0x2100))
    return "".join(each for each in characters if unicodedata.decomposition(each).startswith(tag))


RAISED, LOWERED = _tagged("<super>"), _tagged("<sub>")
GREEK = "α-ωΑ-Ω"


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


class _Keyboard(dict[int, str]):
    """A table for `str.translate`, filled as characters are met."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if category == "Nd":
            return str(unicodedata.decimal(character))
        # The position or the shape of these is part of their meaning.
        kept = character in RAISED + LOWERED or category in ("No", "Nl", "So")
        self[code] = character if kept else _normal(character.translate(_SIGNS))
        return self[code]


_KEYBOARD = _Keyboard()


def plain(text: str) -> str:
    """Typographic signs, italics and digits in their keyboard form. Scripts and fractions stay."""
    return text if text.isascii() else text.translate(_KEYBOARD)


def _greek_name(letter: str) -> str:
    word = unicodedata.name(letter, "?").split()[-1].replace("LAMDA", "LAMBDA")
    return word.capitalize() if letter.isupper() else word.lower()


def _spelled_out(name: str) -> str:
    return re.sub(f"[{GREEK}]", lambda match: _greek_name(match[0]), name)


GREEK_LETTERS = {_greek_name(each): each for each in "αβγδεζηθικλμνξοπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
_COMMANDS = (
    GREEK_LETTERS
    | {f"var{name}": GREEK_LETTERS[name] for name in ("epsilon", "kappa", "phi", "rho", "theta")}
    | dict.fromkeys(("cdot", "times", "ast"), "*")
    | dict.fromkeys(("ge", "geq", "geqslant"), ">=")
    | dict.fromkeys(("le", "leq", "leqslant"), "<=")
    | dict.fromkeys(("dfrac", "tfrac", "cfrac", "nicefrac", "sfrac"), "\\frac ")
    | dict.fromkeys(("quad", "qquad", "displaystyle", "textstyle", "rm", "it"), " ")
    | {"div": "/", "gt": ">", "lt": "<", "lvert": " abs(", "rvert": ")", "vert": "|"}
    | {"lbrace": "{", "rbrace": "}", "lbrack": "[", "rbrack": "]", "prime": "'"}
)
_FONTS = "mathrm|mathit|text|textrm|textit|textnormal|operatorname|mbox|num|ensuremath"


def rules(*pairs: tuple[str, str | Callable[[re.Match[str]], str]]) -> tuple[Rule, ...]:
    return tuple((re.compile(pattern), replacement) for pattern, replacement in pairs)


def _mathematica_letter(match: re.Match[str]) -> str:
    return GREEK_LETTERS.get(match[2] if match[1] else match[2].lower(), match[0])


# A fraction keeps Unicode's fraction slash, which binds more tightly than any operator.
_TYPOGRAPHY = rules(
    ("[¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]+[⁄/][₀-₉]+", lambda match: f" {_normal(match[0]).replace('/', '⁄')} "),
    (f"[{RAISED}]+", lambda match: f"^({_normal(match[0])})"),
)
_LATEX = rules(
    (r"\\\[(Capital)?([A-Z][a-z]+)\]", _mathematica_letter),
    (r"(?s)^\s*(?:\$+|\\[(\[])(.*?)(?:\$+|\\[)\]])[\s.,]*$", r"\1"),
    (r"\\[,;:! ]|~", " "),
    (r"\\(left|[bB]igg?l)\s*(\||\\vert)", " abs("),
    (r"\\(right|[bB]igg?r)\s*(\||\\vert)", ")"),
    (r"\\(left|right|[bB]igg?[lr]?)(?![A-Za-z])|\\(?=[{}%_])", ""),
    (r"\{([,.])\}", r"\1"),
    (r"\\[A-Za-z]+(?=[0-9])", r"\g<0> "),
    (r"\\([A-Za-z]+)", lambda match: _COMMANDS.get(match[1], match[0])),
    (rf"\\(?:{_FONTS})\s*\{{([^{{}}]*)\}}", r" \1 "),
    (r"\s*_\s*\{\s*\\?(\w+)\s*\}", lambda match: f"_{_spelled_out(match[1])} "),
    (r"\s+_\s*|_\s+(?=\w+ )", "_"),
)


def rules_for(text: str) -> tuple[Rule, ...]:
    """The rules that take `plain(text)` to keyboard form."""
    latex = _LATEX if re.search(r"[\\$]|_\{|\{,", text) else ()
    return latex if text.isascii() else _TYPOGRAPHY + latex


def respell(text: str) -> str:
    """The keyboard form: 10² is 10^(2), and \\kappa_{1} is κ_1."""
    typed = plain(text)
    for pattern, replacement in rules_for(text):
        typed = pattern.sub(replacement, typed)
    return typed


def respell_with_columns(text: str, more: Iterable[Rule]) -> tuple[str, Sequence[int]]:
    """The keyboard form after `more` rules, and the column that each character came from."""
    typed = plain(text)
    columns = [column for column, character in enumerate(text) for _ in plain(character)]
    for pattern, replacement in (*rules_for(text), *more):
        for match in reversed(list(pattern.finditer(typed))):
            new = replacement(match) if callable(replacement) else match.expand(replacement)
            start, end = match.span()
            kept = max(0, match[0].find(new))
            columns[start:end] = [columns[min(start + kept + n, end - 1)] for n in range(len(new))]
            typed = typed[:start] + new + typed[end:]
    return typed, columns


def canonical_name(name: str) -> str:
    """A name's one spelling: κ and \\kappa are kappa, D_{2} is D_2, and D₂ is D2."""
    name = respell(unicodedata.normalize("NFC", name)).strip()
    name = re.sub(f"(?<=[{GREEK}])(?![₀-₉])(?=[{LOWERED}])", "_", name)
    name = re.sub(f"[{LOWERED}]+", lambda match: _normal(match[0]), name)
    return _spelled_out(name)
