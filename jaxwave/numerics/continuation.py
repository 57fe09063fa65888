"""Natural-parameter continuation, with a stride that adapts to the corrector.

Allgower and Georg, Introduction to Numerical Continuation Methods, chapters 1 and 6.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.trees import Tree, select
from jaxwave.numerics.types import Flag, Integer, Scalar

# A point on the way only has to start the next.
_WAYPOINT_TOLERANCE = 1e-2
# The corrector may wander for its first few steps. After them it must contract, and soon end.
_FREE_CORRECTIONS, _MOST_CORRECTIONS = 3, 10
# Unequal factors keep a stride that failed from being tried again.
_LENGTHEN, _SHORTEN = 2.0, 3.0
# A path that needs a shorter stride, or more corrections in all, has turned back or ended.
_SHORTEST_STRIDE, _MAX_STEPS = 3e-3, 160


class _State(NamedTuple):
    """`solution` solves the problem at `reached`, and `iterate` is on its way to `target`."""

    steps: Integer
    reached: Scalar
    solution: Any
    target: Scalar
    iterate: Any
    corrections: Integer
    change: Scalar


def continuation(
    correct: Callable[[Scalar, Tree], tuple[Tree, Scalar]],
    start: Tree,
    tolerance: Scalar | float,
    wanted: Flag,
) -> tuple[Tree, Flag]:
    """Follow a solution from t = 0 to 1: the last one found, and whether that is at t = 1.

    `correct(t, iterate)` takes one Newton step and gives its size. Strides and corrections share
    one loop, so that the points of a batch never wait for each other's strides.
    """

    def step(state: _State) -> _State:
        iterate, change = correct(state.target, state.iterate)
        solved = change < jnp.where(state.target < 1, _WAYPOINT_TOLERANCE, tolerance)
        diverging = (state.corrections >= _FREE_CORRECTIONS) & (change > state.change)
        failed = diverging | (state.corrections >= _MOST_CORRECTIONS) | ~jnp.isfinite(change)
        stride = state.target - state.reached
        onward = jnp.minimum(state.target + _LENGTHEN * stride, 1.0)
        back = state.reached + stride / _SHORTEN
        return _State(
            steps=state.steps + 1,
            reached=jnp.where(solved, state.target, state.reached),
            solution=select(solved, iterate, state.solution),
            target=jnp.where(solved, onward, jnp.where(failed, back, state.target)),
            iterate=select(failed & ~solved, state.solution, iterate),
            corrections=jnp.where(solved | failed, 0, state.corrections + 1),
            change=change,
        )

    def running(state: _State) -> Flag:
        shortest = jnp.minimum(_SHORTEST_STRIDE, (1 - state.reached) / 2)
        return (state.target - state.reached > shortest) & (state.steps < _MAX_STEPS)

    none, zero = jnp.array(0), jnp.zeros(())
    end = jax.lax.while_loop(
        running, step, _State(none, zero, start, zero + wanted, start, none, zero)
    )
    return end.solution, end.reached >= 1
