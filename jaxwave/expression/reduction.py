"""One side of an equation, reduced to Σ (D s_x)_x + Σ A s_x + F + Σ M s_t over the species s."""

from collections.abc import Collection
from typing import Literal

from jaxwave.errors import InputError
from jaxwave.expression.parser import Program
from jaxwave.expression.program import Instruction
from jaxwave.expression.symbolic import ONE, ZERO, derivative, negated, plus, times, written

Part = tuple[Literal["diffusion", "advection", "reaction", "time"], str]
# The coefficient of each part that is there.
Form = dict[Part, Program]

REACTION: Part = ("reaction", "")
_DIVERGENCE = "write it as the derivative of a flux, as in (D u_x)_x or (u v_x)_x"


def outside(term: str, cause: str) -> InputError:
    return InputError(f"{term[:80]} is outside the class U_t = (D U_x)_x + A U_x + F: {cause}")


def reduced(program: Program, species: Collection[str]) -> Form:
    """The form of a program that may hold derivatives. Its other parts stay as they were typed."""
    stack: list[tuple[Program, Form]] = []
    for step in program:
        operands = [stack.pop() for _ in range(step.arity)][::-1]
        whole = [*(each for typed, _ in operands for each in typed), step]
        forms = [form for _, form in operands]
        if step.operation == "derivative":
            form = _differentiated(forms[0], whole, species)
        elif all(form.keys() == {REACTION} for form in forms):
            form = {REACTION: whole}
        else:
            form = _combined(forms, whole, species)
        stack.append((whole, form))
    return stack.pop()[1]


def added(first: Form, second: Form) -> Form:
    return {part: plus(first.get(part, ZERO), second.get(part, ZERO)) for part in first | second}


def opposite(form: Form) -> Form:
    return {part: negated(coefficient) for part, coefficient in form.items()}


def scaled(form: Form, factor: Program, how: str, term: str, species: Collection[str]) -> Form:
    """The form times the factor, or over it if `how` is "/". `term` names the two in an error."""
    if _holds(factor, species) and any(kind == "diffusion" for kind, _ in form):
        raise outside(term, f"a species multiplies a second derivative; {_DIVERGENCE}")
    return {
        part: times(factor, coefficient) if how == "*" else times(coefficient, factor, how)
        for part, coefficient in form.items()
    }


def _holds(program: Program, species: Collection[str]) -> bool:
    return any(operation == "name" and operand in species for operation, operand in program)


def _combined(forms: list[Form], whole: Program, species: Collection[str]) -> Form:
    operation, (first, last) = whole[-1].operation, (forms[0], forms[-1])
    match operation:
        case "negate":
            return opposite(first)
        case "+" | "-":
            return added(first, last if operation == "+" else opposite(last))
        case "*" | "/" if last.keys() == {REACTION}:
            return scaled(first, last[REACTION], operation, written(whole), species)
        case "*" if first.keys() == {REACTION}:
            return scaled(last, first[REACTION], operation, written(whole), species)
        case "*":
            raise outside(
                written(whole), f"it is a product of derivatives; if you can, {_DIVERGENCE}"
            )
    raise outside(written(whole), "it is a nonlinear function of a derivative")


def _differentiated(form: Form, whole: Program, species: Collection[str]) -> Form:
    *inner, (_, by) = whole
    term = written(whole)
    if not _holds(inner, species):
        raise InputError(
            f"{term[:80]} is the derivative of a constant: an equation or a bracket is missing"
        )
    if by == "t" and len(inner) == 1:
        return {("time", inner[0].operand): ONE}
    if "t" in by or any(kind == "time" for kind, _ in form):
        raise outside(term, "a derivative in time must be the first, of one species")
    for _ in by:
        if any(kind == "diffusion" for kind, _ in form):
            raise outside(term, "it is of higher order than the second")
        flux = form.get(REACTION, ZERO)
        form = {("diffusion", name): each for (kind, name), each in form.items() if name}
        for name in species:
            if Instruction("name", name) in flux:
                form["advection", name] = derivative(flux, name)
    return form
