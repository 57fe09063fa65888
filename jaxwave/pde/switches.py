"""Where the terms of a model have kinks and jumps."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

from jaxwave.model.equation import Equation
from jaxwave.model.expression import Expression
from jaxwave.model.terms import Term

_TWO_SIDED = frozenset({"lt", "le", "gt", "ge", "max", "min"})
_ONE_SIDED = frozenset({"abs", "sign"})
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def switches(equation: Equation, term: Term, u: jax.Array, w: Sequence[Any]) -> list[jax.Array]:
    """Scalars that change sign where the term has a kink or a jump."""
    if not term.variables:
        return []
    state = (u * equation.rear, *w)
    if isinstance(term.source, Expression):
        return term.switches(equation.parameters, *state) if term.source.has_switches else []
    # A callable shows them in its trace, as comparisons of something that the state moves.
    closed = jax.make_jaxpr(lambda *state: term(equation.parameters, *state))(*state)
    found: list[jax.Array] = []
    _interpret(closed, [(value, True) for value in state], found)
    return found


def has_switches(equation: Equation, *terms: Term) -> bool:
    """Whether any of the terms, by default all of the equation's, has a kink or a jump."""
    u, w = jnp.ones((), equation.dtype), tuple(equation.far_field)
    return any(switches(equation, term, u, w) for term in terms or equation.terms)


def _interpret(closed: Any, inputs: list[tuple[Any, bool]], found: list[jax.Array]) -> list[Any]:
    """Evaluate a jaxpr on (value, whether it moves) pairs, collecting its comparisons."""
    jaxpr = closed.jaxpr
    known = {name: (c, False) for name, c in zip(jaxpr.constvars, closed.consts, strict=True)}
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(name: Any) -> tuple[Any, bool]:
        return (name.val, False) if isinstance(name, Literal) else known[name]

    for step in jaxpr.eqns:
        operands = [read(name) for name in step.invars]
        values = [value for value, _ in operands]
        moves = any(moving for _, moving in operands)
        primitive = step.primitive
        if primitive.name in _CALLS:
            outputs = _interpret(step.params[_CALLS[primitive.name]], operands, found)
        else:
            result = primitive.bind(*values, **step.params)
            outputs = [(x, moves) for x in (result if primitive.multiple_results else [result])]
        if moves and primitive.name in _TWO_SIDED | _ONE_SIDED:
            gap = values[0] - values[1] if primitive.name in _TWO_SIDED else values[0]
            if jnp.shape(gap) == () and jnp.issubdtype(gap.dtype, jnp.floating):
                found.append(gap)
        known.update(zip(step.outvars, outputs, strict=True))
    return [read(name) for name in jaxpr.outvars]
