"""What the names in a model's expressions may be, and advice when one is not understood."""

import re
from collections.abc import Collection, Sequence

from jaxwave.errors import InputError, nearest
from jaxwave.expression import derivatives
from jaxwave.expression.program import FUNCTIONS, Expression
from jaxwave.model.system import SystemTerms
from jaxwave.model.terms import Terms

_OTHER_MEANINGS = {
    **dict.fromkeys(("H", "Theta"), "the Heaviside function is step"),
    **dict.fromkeys(("Pi", "PI"), "π is pi"),
    "E": "for Mathematica's E^u, write exp(u)",
}


def check_names(terms: Terms | SystemTerms, declared: Collection[str], by_term: bool) -> None:
    """A name that is `declared`, by a default value, is a parameter whatever it looks like.

    If the model was given `by_term` and not as a system, u and w are always species.
    """
    typed = [(term, term.source) for term in terms if isinstance(term.source, Expression)]
    absorbed = {name: why for _, expression in typed for name, why in expression.absorbed.items()}
    state = (*terms.species, *"w" * by_term)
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
            if name in terms.species:
                raise InputError(f"{where} may depend on parameters only, not on {name}")
            if name in state:
                raise InputError(f"{where} uses w, but the model has no resident of that name")
            if name in absorbed:
                raise InputError(f"{where} has {name} as a parameter, and {absorbed[name]}")
            if derivatives.is_derivative(name, state) and name not in declared:
                raise InputError(f"in {where}, {name} {derivatives.ADVICE}")
    reaction = terms.reaction.source if by_term and isinstance(terms, Terms) else None
    if isinstance(reaction, Expression) and "u" not in reaction.names:
        raise InputError(
            f"the reaction {reaction.text[:80]!r} does not depend on u, the density that moves"
        )


def missing_parameter(
    name: str, terms: Terms | SystemTerms, parameter_names: Sequence[str]
) -> InputError:
    """An error for a parameter with no value, which may well be a slip in an expression."""
    others = [other for other in parameter_names if other != name]
    state = terms.species
    factor = next((each for each in state if name.endswith(each)), None)
    guess = nearest(name, [*others, *FUNCTIONS]) if len(name) > 2 else None
    text = " ".join(term.text for term in terms)
    if derivatives.may_be_derivative(name, state):
        return InputError(f"{name} has no value as a parameter. Otherwise it {derivatives.ADVICE}")
    hint = ""
    if name in _OTHER_MEANINGS:
        hint = f" ({_OTHER_MEANINGS[name]})"
    elif re.fullmatch("[dD][0-9]*|L", name) and (
        literal := re.search(rf"(?<![\w.])[0-9.]+{name}\b([-+][0-9]+)?", text)
    ):
        hint = f" (if {literal[0]} is Fortran's or R's number, write it as in 0.5 or 5e-3)"
    elif guess and abs(len(guess) - len(name)) <= 1:
        hint = f" (did you mean {guess!r}?)"
    elif factor and name not in ("mu", "nu", "tau"):
        hint = f" (for a product, write {name.removesuffix(factor)}*{factor})"
    return InputError(f"missing parameter {name!r}{hint}: give it a value")
