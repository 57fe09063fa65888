"""An expression as LaTeX."""

import re
from typing import NamedTuple

from jaxwave.expression.program import BINARY, Expression

_GREEK = re.compile(
    r"alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i"
    r"|rho|[sS]igma|tau|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)

SUM, PRODUCT, POWER, ATOM = range(4)


class Formula(NamedTuple):
    """LaTeX, and how tightly its outermost operation binds."""

    text: str
    binding: int

    def at_least(self, binding: int) -> str:
        """The text, in brackets if it binds more loosely."""
        return self.text if self.binding >= binding else rf"\left({self.text}\right)"


def formula(expression: Expression) -> Formula:
    stack: list[Formula] = []
    for operation, operand in expression.program:
        if operation == "number":
            stack.append(_number(operand))
        elif operation == "name":
            stack.append(Formula(symbol(operand), ATOM))
        elif operation == "whole-power":
            stack.append(_apply("pow", stack.pop(), _number(operand)))
        else:
            arguments = [stack.pop() for _ in range(1 + (operation in BINARY))]
            stack.append(_apply(operation, *reversed(arguments)))
    return stack.pop()


def symbol(name: str) -> str:
    """kappa as κ, and the ends of D0 and k_on as subscripts."""
    stem, index = re.split(r"_|(?=\d)|$", name[1:], maxsplit=1)
    stem, index = (part.replace("_", r"\_") for part in (name[0] + stem, index))
    if _GREEK.fullmatch(stem):
        stem = "\\" + stem
    elif len(stem) > 1:
        stem = rf"\mathrm{{{stem}}}"
    return rf"{stem}_{{\mathrm{{{index}}}}}" if index else stem


def _number(value: float) -> Formula:
    digits, _, exponent = f"{value:.12g}".partition("e")
    if exponent:
        return Formula(rf"{digits} \times 10^{{{int(exponent)}}}", SUM)
    return Formula(digits, SUM if value < 0 else ATOM)


def _apply(operation: str, first: Formula, *others: Formula) -> Formula:
    last = others[-1] if others else first
    match operation:
        case "+":
            return Formula(f"{first.text} + {last.text}".replace("+ -", "- "), SUM)
        case "-":
            return Formula(f"{first.text} - {_unsigned(last)}", SUM)
        case "negate":
            return Formula(f"-{_unsigned(first)}", PRODUCT)
        case "*":
            right = _unsigned(last)
            mark = r" \cdot " if right[0].isdigit() else r"\,"
            return Formula(first.at_least(PRODUCT) + mark + right, PRODUCT)
        case "/":
            return Formula(rf"\frac{{{first.text}}}{{{last.text}}}", POWER)
        case "pow":
            return Formula(f"{{{first.at_least(ATOM)}}}^{{{last.text}}}", POWER)
        case "sqrt":
            return Formula(rf"\sqrt{{{first.text}}}", POWER)
    inside = ", ".join(each.text for each in (first, *others))
    return Formula(rf"\operatorname{{{operation}}}\left({inside}\right)", ATOM)


def _unsigned(factor: Formula) -> str:
    """A factor that can follow a sign."""
    return factor.at_least(ATOM if factor.text.startswith("-") else PRODUCT)
