"""Whether a model's terms can have kinks or jumps, read from the operations in them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxwave.model.expression import Expression
from jaxwave.model.terms import Terms

_JUMPS = frozenset({"step", "sign", "lt", "le", "gt", "ge", "floor", "ceil", "round", "rem"})
_KINKS = frozenset({"abs", "max", "min", "clamp", "reduce_max", "reduce_min"})


def may_jump(terms: Terms) -> bool:
    return bool(_operations(terms) & _JUMPS)


def distrust(terms: Terms) -> float:
    """By how much a step's error may exceed its estimate, which assumes a smooth field."""
    return 50.0 if _operations(terms) & (_JUMPS | _KINKS) else 1.0


@lru_cache(maxsize=64)
def _operations(terms: Terms) -> frozenset[str]:
    found: set[str] = set()
    for term in terms:
        if not term.variables:
            continue
        if isinstance(term.source, Expression):
            found.update(step.operation for step in term.source.program)
        else:
            call = partial(term, defaultdict(lambda: jnp.ones(())))
            found.update(_primitives(jax.make_jaxpr(call)(*[0.5] * len(term.variables))))
    return frozenset(found)


def _primitives(value: Any) -> Iterator[str]:
    if isinstance(value, tuple):
        for each in value:
            yield from _primitives(each)
    for equation in getattr(value, "eqns", ()):
        yield equation.primitive.name
        yield from _primitives(tuple(equation.params.values()))
