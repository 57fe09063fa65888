"""Splitting typed or pasted mathematics into numbers, names and operators."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from jaxwave.errors import InputError
from jaxwave.expression import derivatives
from jaxwave.expression.notations import LATEX, MODULES, SPREADSHEET, Notation
from jaxwave.expression.numbers import literal_pattern
from jaxwave.expression.spelling import (
    GREEK,
    GREEK_LETTERS,
    LOWERED,
    Rule,
    canonical_name,
    respell_with_columns,
    rules,
)

CLOSERS = {"(": ")", "[": "]", "{": "}"}
NAME = (
    rf"[{GREEK}](?:[0-9]+|[{LOWERED}]+|_[{GREEK}]|_[A-Za-z0-9_]+)?"
    rf"|[A-Za-z_](?:[A-Za-z0-9_{LOWERED}]|(?<=_)[{GREEK}])*"
)
_TOKEN = (
    r"(?P<fraction>(?:[0-9]+ +)?[0-9]+⁄[0-9]+(?![0-9.]))"
    r"|(?P<number>(?:NUMBER)(?:%(?!\s*[\w(%.]))?)"
    rf"|(?P<prefix>\\|{MODULES})(?P<command>(?<=\\)(?:log_\w+|[A-Za-z]+)|(?<=\.)[A-Za-z]\w*)"
    rf"|(?P<name>{NAME})"
    r"|(?P<operator>\*\*|[<>]=?|[-+*/⁄^(),\[\]{}√|])"
)
_RELATIONS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
_CODE = rules(
    # The head of a formula or of an anonymous function, and the end of a statement.
    (r"^\s*(=|@\([\w, ]*\)|lambda [\w, ]+:|function *\([\w, ]+\))|;\s*$", " "),
    # MATLAB's dot before an operator, unless it is the point of a number.
    (r"((?<![\w.])(?<![0-9.][eE][-+])[0-9]+\.)|\.(?=[*/^])(?!\*\^)", r"\1"),
    (r"(?i)\.([gl][te])\.", lambda match: _RELATIONS[match[1].lower()]),
    (r"\bPI\(\)", " pi "),
    (r"\bSubscript\[(\w+), *(\w+)\]|\b(\w+)_\(([0-9]+)\)", r" \1\3_\2\4 "),
    (r"(?<=[0-9.]) *x *(?=10\^)", "*"),
    (r"\blog\((?=.*, *base *=)|, *base *=", lambda match: "," if "," in match[0] else "logb("),
)
# TeX's subscript or exponent is one character long unless it has braces.
_TEX_SCRIPTS = rules(
    (r"_[0-9](?=[A-Za-z])", r"\g<0> "),
    (rf"\^([0-9])(?=[A-Za-z\\{GREEK}])", r"^{\1}"),
)
_SEMICOLONS = rules((";", ","))
# What is refused as it was typed, before any respelling.
_SLIPS = {
    r"[\a\b\v]|\f(?=rac)|\t(?=(au|heta|imes|anh?|frac)\b)|\r(?=(ho|ight)\b)": (
        "a backslash was taken for an escape: in Python, write LaTeX in a raw string, r'…',"
    ),
    r"(?<![\w.^])[0-9]+·(?!10\s*[\^*⁰¹²³⁴-⁹⁻⁺])[0-9]+(?![0-9.^])": (
        "ambiguous dot: write . for a decimal point or * for a product,"
    ),
    r"[⁰¹²³⁴-⁹][.·][⁰¹²³⁴-⁹]|\^[0-9]+ *[¼-¾⅐-⅞]": "ambiguous exponent: write a^2.5 or a^2*0.5,",
    r"(?s)^(?=.*\\var(epsilon|phi|rho|theta))(?=.*\\\1)|^(?=.*ϕ).*φ|^(?=.*ϵ).*ε|^(?=.*ϑ).*θ": (
        "two forms of one Greek letter would be one parameter: rename one,"
    ),
}
_HINTS = {
    "=": "; give only the right-hand side",
    ";": "; the decimal mark is a point",
    ".": "; write a parameter by its name alone",
    "&": "; multiply conditions, as in (u > a)*(u < b)",
}
# 2d-1 and 0.5D0 are products with a parameter, unless the text shows itself to be Fortran or R.
_FORTRAN_SIGN = re.compile(
    r"""(?ix)
    (?<![\w.]) ( (\d+\.0* | 1 | \d*\.\d{3,}) d[-+]?\d+  # 2.0d0, 1d-3, 0.125d0
               | \d*\.\d+ d[-+]\d+                      # 2.5d-1
               | [\d.]+ d[-+]0\d+ ) (?![\w.(])          # 5d-01
    | / \s* [\d.]+ d\d                                  # u/2d0, which as a product is ambiguous
    | \.\d+d\d .* (\*\* | \.\d+d\d) | \*\* .* \.\d+d\d  # 0.5d0 with ** or with another such
    | \b d(exp|log|sqrt|abs|tanh) \(
    """
)
_R_SIGN = re.compile(r"(?<![\w.])[01]L\b")


class Token(NamedTuple):
    """`text` is in canonical form. A `prefix` is the backslash or the module before a name."""

    kind: Literal["number", "fraction", "name", "operator", "end"]
    text: str
    column: int
    spaced: bool
    prefix: str = ""

    @property
    def starts_factor(self) -> bool:
        return self.kind == "name" or self.text in (*CLOSERS, "√")

    @property
    def ends_factor(self) -> bool:
        return self.kind != "operator" or self.text in CLOSERS.values()


def located(text: str, column: int, cause: str) -> str:
    """A message that quotes the text around `column`, which counts from 0."""
    start = max(0, column - 30)
    excerpt = "…" * (start > 0) + text[start : column + 30] + "…" * (column + 30 < len(text))
    return f"{cause} at column {column + 1} of {excerpt!r}"


def syntax_error(text: str, column: int, cause: str) -> InputError:
    return InputError(located(text, column, cause))


def is_name(name: str) -> bool:
    return re.fullmatch(NAME, name) is not None


def is_fortran(text: str) -> bool:
    return _FORTRAN_SIGN.search(text) is not None


def tokenise(
    text: str, variables: Collection[str], notation: Notation, first: Sequence[Rule] = ()
) -> list[Token]:
    """The tokens of a text, to which the rules `first` are applied before the notation's own."""
    for pattern, cause in _SLIPS.items():
        if slip := re.search(pattern, text):
            raise syntax_error(text, slip.start(), cause)
    more = _CODE + (_TEX_SCRIPTS if notation is LATEX else ())
    if notation is SPREADSHEET and "," not in text:
        more += _SEMICOLONS
    typed, columns = respell_with_columns(text, (*first, *more))
    if found := derivatives.find_derivative(typed, variables):
        cause = f"{found[0].replace('}{', '/')[:20]} {derivatives.ADVICE}; it is"
        raise syntax_error(text, columns[found.start()], cause)
    number = literal_pattern("eEdD" if is_fortran(text) else "eE")
    scanner = re.compile(_TOKEN.replace("NUMBER", number + "L?" * bool(_R_SIGN.search(text))))
    tokens: list[Token] = []
    place, spaced = 0, False
    while place < len(typed):
        if typed[place].isspace():
            place, spaced = place + 1, True
            continue
        column = columns[place]
        match = scanner.match(typed, place)
        if match is None:
            hint = _HINTS.get(typed[place], "")
            raise syntax_error(text, column, f"unexpected character {text[column]!r}{hint}")
        if (
            match["name"]
            and match[0][0] == "_"
            and tokens
            and not spaced
            and tokens[-1].ends_factor
        ):
            raise syntax_error(text, column, "a subscript belongs directly after a name")
        if match["name"] and re.match(r"_\{", typed[match.end() - 1 :]):
            raise syntax_error(text, column, "a subscript may hold only letters and digits")
        if match["name"]:
            for offset, name in _factors(match[0], variables, notation):
                tokens.append(Token("name", name, columns[place + offset], spaced and not offset))
        elif match["command"]:
            tokens.append(Token("name", match["command"], column, True, match["prefix"]))
        elif match["operator"]:
            tokens.append(Token("operator", match[0].replace("⁄", "/"), column, spaced))
        else:
            tokens.append(
                Token("number" if match["number"] else "fraction", match[0], column, spaced)
            )
        place, spaced = match.end(), False
    return list(_with_fractions([*tokens, Token("end", "", len(text), spaced)]))


def _factors(word: str, variables: Collection[str], notation: Notation) -> list[tuple[int, str]]:
    """The names in a word, each with its offset: uw and k₁u are products, and in LaTeX so is ru."""
    name = canonical_name(word)
    if name in variables:
        return [(0, name)]
    others = [letter for letter in name if letter not in variables]
    is_short = notation is LATEX and len(others) == 1 and name.isalpha()
    if len(set(name)) == len(name) and (not others or is_short) and name not in GREEK_LETTERS:
        return list(enumerate(name)) if len(word) == len(name) else [(0, name)]
    head = re.match(f".*[{LOWERED}]", word)
    if head and (tail := word[head.end() :]) and all(letter in variables for letter in tail):
        return [(0, canonical_name(head[0])), *enumerate(tail, head.end())]
    return [(0, name)]


def _with_fractions(tokens: list[Token]) -> Iterator[Token]:
    """½ is 1/2, in brackets where they matter: stored sweeps know u*½ as (u*1)/2."""
    for place, token in enumerate(tokens):
        if token.kind != "fraction":
            yield token
            continue
        *whole, top, bottom = re.split(" +|⁄", token.text)
        before = next((t.text for t in reversed(tokens[:place]) if t.text not in ("+", "-")), "")
        after = tokens[place + 1]
        if place and tokens[place - 1].ends_factor:
            yield token._replace(kind="number")  # for the parser to refuse
            continue
        words = [*whole, *"+" * len(whole), top, "/", bottom]
        binds = before in ("^", "**", "/", "√") or after.text in ("^", "**") or after.starts_factor
        for word in ["(", *words, ")"] if whole or binds else words:
            yield token._replace(kind="number" if word.isdigit() else "operator", text=word)
