"""The kinks and jumps of a callable, which show in its trace as comparisons."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

_TWO_SIDED = frozenset({"lt", "le", "gt", "ge", "max", "min"})
_ONE_SIDED = frozenset({"abs", "sign"})
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def switches_of(function: Callable[..., Any], state: Sequence[Any]) -> list[jax.Array]:
    """For each comparison of something that the state moves, a scalar that changes sign there."""
    found: list[jax.Array] = []
    _interpret(jax.make_jaxpr(function)(*state), [(value, True) for value in state], found)
    return found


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
