"""The spellings of a derivative in an equation, each respelled as one of two commands.

`\\byxx` differentiates what follows it twice in x, and `\\subxx` the bracket before it.
"""

import re
from collections.abc import Callable, Collection

from jaxwave.errors import InputError
from jaxwave.expression.reduction import outside
from jaxwave.expression.spelling import GREEK_LETTERS, Rule, canonical_name, rules
from jaxwave.expression.tokens import NAME

# Derivatives inside the top of a quotient, and brackets there, are followed this deep.
_NESTING = 4


def _balanced(depth: int) -> str:
    inside = rf"[^(){{}}\[\]]|{_balanced(depth - 1)}" if depth else r"[^(){}\[\]]"
    return rf"[({{\[](?:{inside})*+[)}}\]]"


_GROUP = _balanced(2 * _NESTING)
_ORDER = r"(?:\s*\^\s*(?:[1-9]|\([1-9]\)|\{\s*[1-9]\s*\})|[2-4](?![0-9.]))?"
_D = r"(?:∂|(?<![A-Za-z_\\])d)"
_TOP = rf"(?P<top>{_D}{_ORDER})"
_BOTTOM = rf"(?P<bottom>\s*[∂d]\s*[xt]{_ORDER}(?:\s*∂\s*[xt]{_ORDER}(?!\s*\w))*)"
_OPERAND = rf"(?:{NAME}|{_GROUP})(?:\^(?:[\w.]+|{_GROUP}))?"


def _order(text: str) -> int:
    return int(digit[0]) if (digit := re.search("[1-9]", text)) else 1


def _quotient(match: re.Match[str]) -> str:
    """Leibniz's ∂²u/∂x², or the operator ∂²/∂x²."""
    parts = re.findall(rf"([xt])({_ORDER})", match["bottom"])
    by = "".join(variable * _order(order) for variable, order in parts)
    if len(by) != _order(match["top"]):
        raise InputError(f"the orders above and below differ in {match[0].strip()[:80]!r}")
    operand = (match["of"] or "").strip()
    return f" {{\\by{by} {{{operand}}}}} " if operand else f" \\by{by} "


def _call(match: re.Match[str]) -> str:
    """SymPy's diff(u, x, 2) and Mathematica's D[u, {x, 2}]."""
    by = "".join(re.findall("[xt]", match["by"])) * _order(match["by"])
    return f" {{\\by{by} {{{match['of']}}}}} "


_SPELLINGS = rules(
    (r"\\partial(?![A-Za-z])", "∂"),
    (r"\\nabla(?![A-Za-z])", "∇"),
    (r"(?<=\w)\s*[(\[]\s*(x\s*,\s*t|t\s*,\s*x)\s*[)\]]", ""),
    ("[ₓₜ]+", lambda match: "_" + match[0].replace("ₓ", "x").replace("ₜ", "t") + " "),
    (r"_\{\s*(\w*)\s*,\s*([xt]+)\s*\}", lambda m: f"{'_' * bool(m[1])}{m[1]}_{m[2]} "),
    *[
        (
            rf"\\frac\s*\{{\s*{_TOP}(?P<of>(?:[^{{}}]|{_GROUP})*?)\}}\s*\{{{_BOTTOM}\s*\}}",
            _quotient,
        ),
        (rf"{_TOP}\s*(?P<of>{_OPERAND})?\s*/{_BOTTOM}(?:(?<=[0-9)}}])|(?!\w))", _quotient),
        (
            rf"\b(?:diff\(|Derivative\(|D\[)(?P<of>(?:[^(){{}}\[\],]|{_GROUP})+)"
            r"(?P<by>(?:,\s*[xt]\s*)+|,\s*\{?[xt]\s*,\s*[1-9]\}?\s*)[)\]]",
            _call,
        ),
    ]
    * _NESTING,
    (
        rf"∂(?P<before>{_ORDER})_?(?P<by>x+|t+)(?P<after>{_ORDER})",
        lambda m: f" \\by{m['by'] * max(_order(m['before'] + m['after']) // len(m['by']), 1)} ",
    ),
    (rf"∇(?:_x)?({_ORDER})(?:\s*[*.])?", lambda match: f" \\by{'x' * _order(match[1])} "),
    (rf"Δ(?:_x)?({_ORDER})(?=\s*(?:[^\W\d_]|[(\[{{]))", lambda m: f" \\by{'xx' * _order(m[1])} "),
    (r"\b(?:div|grad)(?=\s*[(\[]|\s+[^\W\d])", r" \\byx "),
    (r"\b[Ll]aplacian(?=\s*[(\[])", r" \\byxx "),
    (r"\\(d?)dot(?![A-Za-z])", lambda match: f" \\byt{'t' * len(match[1])} "),
    (r"(?<=[)\]}])_([xt]+)\b", r"\\sub\1 "),
)
_WORD = rf"\\[A-Za-z]+|(?:{NAME})(?:_[xt]+\b)?"
_SUBSCRIPT = re.compile(r"(.+?)(?:_|(?<=_[0-9]))([xt]+|yy|zz)")
_IN_TIME = re.compile(rf"\\byx*t[xt]* [\s({{\[]*({NAME})|\(\s*({NAME})[^()]*\)\\subx*t")


def _with_subscripts(respell: Callable[[str, str, str], str]) -> tuple[Rule, ...]:
    def word(match: re.Match[str]) -> str:
        parts = _SUBSCRIPT.fullmatch(match[0])
        return respell(match[0], *parts.groups()) if parts else match[0]

    return _SPELLINGS + rules((_WORD, word))


def derivative_rules(varying: Collection[str], declared: Collection[str]) -> tuple[Rule, ...]:
    """The rules, given the names that vary in space, and those `declared` to be parameters."""

    def respell(word: str, stem: str, by: str) -> str:
        if canonical_name(stem) in varying:
            if by in ("yy", "zz"):
                raise outside(word, "a front is planar, and its coordinate is x")
            return f" {{\\by{by} {stem}}} "
        if "x" not in by or canonical_name(word) in declared:
            return word
        # A parameter has no derivative, so Du_xx is a product.
        for cut in range(1, len(stem) * (stem not in GREEK_LETTERS)):
            if stem[cut:] in varying and stem[cut - 1] != "_":
                return f"{stem[:cut]} {{\\by{by} {stem[cut:]}}} "
        raise InputError(f"{word} is a derivative of {stem}, but there is no equation for {stem}_t")

    return _with_subscripts(respell)


# For a text whose species are not known yet.
ANY_SPECIES = _with_subscripts(lambda word, stem, by: f" {{\\by{by} {stem}}} ")


def evolving(respelled: str) -> list[str]:
    """The names that have a derivative in time, in a text respelled by `ANY_SPECIES`."""
    names = (canonical_name(match[1] or match[2]) for match in _IN_TIME.finditer(respelled))
    return list(dict.fromkeys(names))
