"""Splitting typed or pasted mathematics into numbers, names and operators."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from jaxwave.errors import InputError

_SPELLINGS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("·×⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", " ")
    | {"\u2062": "*", "≥": ">", "≤": "<", "ˆ": "^"}
)
_GREEK = "α-ωΑ-Ω"
_NAME = rf"[{_GREEK}](?:[0-9]+|_[A-Za-z0-9_]+)?|[A-Za-z_][A-Za-z0-9_]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    r"|(?P<operator>\*\*|[<>]=?|[-+*/^(),\[\]{}√])"
)


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str
    column: int
    spaced: bool


def syntax_error(text: str, column: int, cause: str) -> InputError:
    """An error that quotes the text around `column`, which counts from 0."""
    start = max(0, column - 30)
    excerpt = "…" * (start > 0) + text[start : column + 30] + "…" * (column + 30 < len(text))
    return InputError(f"{cause} at column {column + 1} of {excerpt!r}")


def plain(text: str) -> str:
    """Typographic signs, italics and subscripts in their keyboard form."""
    return unicodedata.normalize("NFKC", text.translate(_SPELLINGS)).translate(_SPELLINGS)


def canonical_name(name: str) -> str:
    """A name with Greek letters spelled out, so that κ and kappa are one parameter."""
    return re.sub(f"[{_GREEK}]", _spell, plain(name).strip())


def is_name(name: str) -> bool:
    return re.fullmatch(_NAME, name) is not None


def _spell(letter: re.Match[str]) -> str:
    word = unicodedata.name(letter[0], "?").split()[-1].replace("LAMDA", "LAMBDA")
    return word.capitalize() if letter[0].isupper() else word.lower()


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _keyboard_characters(text: str) -> Iterator[tuple[str, int]]:
    """Each plain character with the column it came from; u² becomes u^(2)."""
    raised = False
    for column, character in enumerate(text):
        if _is_raised(character) != raised:
            raised = not raised
            yield from ((mark, column) for mark in ("^(" if raised else ")"))
        yield from ((mark, column) for mark in plain(character))
    if raised:
        yield ")", len(text) - 1


def tokenise(text: str) -> list[Token]:
    characters = list(_keyboard_characters(text))
    typed = "".join(character for character, _ in characters)
    tokens: list[Token] = []
    place, spaced = 0, False
    while place < len(typed):
        if typed[place].isspace():
            place, spaced = place + 1, True
            continue
        column = characters[place][1]
        match = _TOKEN.match(typed, place)
        if match is None:
            hint = "; write abs(…)" if typed[place] == "|" else ""
            raise syntax_error(text, column, f"unexpected character {text[column]!r}{hint}")
        if match["number"]:
            tokens.append(Token("number", match[0], column, spaced))
        elif match["name"]:
            tokens.append(Token("name", canonical_name(match[0]), column, spaced))
        else:
            tokens.append(
                Token("operator", match[0].replace("**", "^").rstrip("="), column, spaced)
            )
        place, spaced = match.end(), False
    return [*tokens, Token("end", "", len(text), spaced)]
