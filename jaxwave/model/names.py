"""What the names in a model's expressions may be, and advice when one is not understood."""

from collections.abc import Sequence

from jaxwave.errors import InputError, nearest
from jaxwave.expression.program import FUNCTIONS, Expression
from jaxwave.model.terms import Terms


def check_names(terms: Terms) -> None:
    typed = [(term, term.source) for term in terms if isinstance(term.source, Expression)]
    euler = any(expression.uses_euler_number for _, expression in typed)
    for term, expression in typed:
        where = f"the {term.role} {expression.text[:80]!r}"
        for name in expression.names:
            if name in term.variables:
                continue
            if name in ("x", "t"):
                raise InputError(
                    f"{where} depends on {name}; a front has one speed only if nothing "
                    "depends on x or t"
                )
            if name in ("u", *terms.resident_names):
                raise InputError(f"{where} may depend on parameters only, not on {name}")
            if name == "w":
                raise InputError(f"{where} uses w, but the model has no resident of that name")
            if name == "e" and euler:
                raise InputError(
                    f"{where} has e as a parameter, and e^… is also used: write exp(…)"
                )
    reaction = terms.reaction.source
    if isinstance(reaction, Expression) and "u" not in reaction.names:
        raise InputError(
            f"the reaction {reaction.text[:80]!r} does not depend on u, the density that moves"
        )


def missing_parameter(name: str, terms: Terms, parameter_names: Sequence[str]) -> InputError:
    """An error for a parameter with no value, which may well be a slip in an expression."""
    others = [other for other in parameter_names if other != name]
    state = ("u", *terms.resident_names)
    factor = next((each for each in state if name.endswith(each)), None)
    guess = nearest(name, [*others, *FUNCTIONS]) if len(name) > 2 else None
    hint = ""
    if name in ("H", "Theta"):
        hint = " (the Heaviside function is step)"
    elif guess and abs(len(guess) - len(name)) <= 1:
        hint = f" (did you mean {guess!r}?)"
    elif factor and name not in ("mu", "nu", "tau"):
        hint = f" (for a product, write {name.removesuffix(factor)}*{factor})"
    return InputError(f"missing parameter {name!r}{hint}: give it a value")
