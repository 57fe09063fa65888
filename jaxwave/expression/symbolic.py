"""Arithmetic and differentiation of programs, and their text. Zeros and ones are left out."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxwave.errors import InputError
from jaxwave.expression.latex import ATOM, POWER, PRODUCT, SUM
from jaxwave.expression.parser import MAX_INSTRUCTIONS, Program, raised, substitute
from jaxwave.expression.program import Instruction

ZERO, ONE = [Instruction("number", 0.0)], [Instruction("number", 1.0)]
_NEGATE = Instruction("negate")

# The slope of each operation in each of its arguments, a and b.
_SLOPES = {
    "abs": ["sign(a)"],
    "acos": ["-1/sqrt(1 - a^2)"],
    "asin": ["1/sqrt(1 - a^2)"],
    "atan": ["1/(1 + a^2)"],
    "cos": ["-sin(a)"],
    "cosh": ["sinh(a)"],
    "erf": ["2*exp(-a^2)/sqrt(pi)"],
    "erfc": ["-2*exp(-a^2)/sqrt(pi)"],
    "exp": ["exp(a)"],
    "expm1": ["exp(a)"],
    "log": ["1/a"],
    "log10": ["1/(a*log(10))"],
    "log1p": ["1/(1 + a)"],
    "log2": ["1/(a*log(2))"],
    "max": ["1 - step(b - a)", "step(b - a)"],
    "min": ["1 - step(a - b)", "step(a - b)"],
    "pow": ["b*a^(b - 1)", "a^b*log(a)"],
    "sech": ["-sech(a)*tanh(a)"],
    "sin": ["cos(a)"],
    "sinh": ["cosh(a)"],
    "sqrt": ["0.5/sqrt(a)"],
    "tan": ["1/cos(a)^2"],
    "tanh": ["sech(a)^2"],
    "+": ["1", "1"],
    "-": ["1", "-1"],
    "*": ["b", "a"],
    "/": ["1/b", "-a/b^2"],
    "negate": ["-1"],
}


def negated(program: Program) -> Program:
    if program[-1] == _NEGATE:
        return program[:-1]
    return ZERO if program == ZERO else [*program, _NEGATE]


def plus(first: Program, second: Program) -> Program:
    if ZERO in (first, second):
        return second if first == ZERO else first
    if second[-1] == _NEGATE:
        return [*first, *negated(second), Instruction("-")]
    return [*first, *second, Instruction("+")]


def times(first: Program, second: Program, operation: str = "*") -> Program:
    """The product, or with "/" the quotient. Its sign is outermost."""
    if first[-1] == _NEGATE:
        return negated(times(negated(first), second, operation))
    if second[-1] == _NEGATE:
        return negated(times(first, negated(second), operation))
    if first == ZERO or second == ONE:
        return first
    if operation == "*" and (first == ONE or second == ZERO):
        return second
    return limited([*first, *second, Instruction(operation)])


def limited(program: Program) -> Program:
    if len(program) > MAX_INSTRUCTIONS:
        raise InputError("it is too long once its definitions and derivatives are written out")
    return program


def derivative(program: Program, name: str) -> Program:
    """∂/∂name, by the chain rule."""
    stack: list[tuple[Program, Program]] = []
    for step in program:
        operands = [stack.pop() for _ in range(step.arity)][::-1]
        values = [value for value, _ in operands]
        whole = [*(each for value in values for each in value), step]
        slope = ONE if step == ("name", name) else ZERO
        for place, (_, inner) in enumerate(operands):
            if inner == ZERO:
                continue
            if step.operation == "whole-power":
                power = [Instruction("number", float(step.operand))]
                less = [Instruction("number", abs(step.operand - 1.0))]
                outer = times(power, values[0] if less == ONE else raised(values[0], less))
            elif step.operation in _SLOPES:
                outer = substitute(_SLOPES[step.operation][place], *values)
            else:
                raise InputError(f"{written(whole)} jumps, so it has no derivative")
            slope = plus(slope, times(outer, inner))
        stack.append((whole, slope))
    return stack.pop()[1]


class _Text(NamedTuple):
    text: str
    binding: int

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def after_sign(self, binding: int) -> str:
        return self.at_least(ATOM if self.text.startswith("-") else binding)


def written(program: Sequence[Instruction]) -> str:
    """Plain text that parses to the same function."""
    stack: list[_Text] = []
    for step in program:
        stack.append(_written(step, *[stack.pop() for _ in range(step.arity)][::-1]))
    return stack.pop().text


def _written(step: Instruction, *operands: _Text) -> _Text:
    operation, operand = step
    match operation, operands:
        case "number", _:
            return _Text(repr(operand).removesuffix(".0"), SUM if operand < 0 else ATOM)
        case "name", _:
            return _Text(operand, ATOM)
        case "+" | "-", (a, b):
            return _Text(f"{a.text} {operation} {b.after_sign(PRODUCT)}", SUM)
        case "*" | "/", (a, b):
            right = b.after_sign(PRODUCT if operation == "*" else POWER)
            return _Text(f"{a.at_least(PRODUCT)}{operation}{right}", PRODUCT)
        case "negate", (a,):
            return _Text(f"-{a.after_sign(PRODUCT)}", PRODUCT)
        case "whole-power", (a,):
            return _Text(f"{a.at_least(ATOM)}^{operand}", POWER)
        case "pow", (a, b):
            return _Text(f"{a.at_least(ATOM)}^{b.at_least(ATOM)}", POWER)
        case "derivative", (a,):
            return _Text(f"{a.text if a.text.isidentifier() else f'({a.text})'}_{operand}", ATOM)
    return _Text(f"{operation}({', '.join(each.text for each in operands)})", ATOM)
