"""Linearly implicit BDF2 steps in the frame of the front.

The frame's speed is an unknown of each step, fixed by keeping one node at its density. Steps are
limited by accuracy alone, so they grow geometrically as the front settles.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde import tridiagonal
from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import Grids
from jaxwave.pde.scheme import Cell, Setting, balance

_STEP_TOLERANCE = 0.03
_WIDTH_CHANGE = 0.5


class State(NamedTuple):
    """The three grids after a step of length `step`, which changed `values` by `change`."""

    values: jax.Array
    widths: jax.Array
    speeds: jax.Array
    rates: jax.Array
    change: jax.Array
    step: jax.Array

    @classmethod
    def at_rest(cls, values: jax.Array, widths: jax.Array, speed: jax.Array) -> "State":
        # After an endless step, BDF2 is the implicit Euler rule.
        still, endless = jnp.zeros_like(values), jnp.asarray(jnp.inf, values.dtype)
        return cls(values, widths, jnp.full(3, speed, values.dtype), still, still, endless)


def advance(
    medium: Medium,
    grids: Grids,
    tracked: jax.Array,
    outflow: jax.Array,
    state: State,
    step: jax.Array,
) -> tuple[State, jax.Array]:
    """The next state, and how many times too long the step was for its accuracy."""
    ratio = step / state.step
    pace = (1 + 2 * ratio) / ((1 + ratio) * step)
    memory = ratio**2 / ((1 + ratio) * step) * state.change
    rows = _linearise(medium, grids, outflow, state, pace, memory)

    # Hold v at the tracked nodes. Their own equations then give the speeds.
    size, count = state.values.shape
    held = (np.arange(count) == grids.spread(tracked))[:, None] & (np.arange(size) == 0)
    free = -tridiagonal.solve(jnp.where(held[..., None], np.arange(3 * size + 2) == size, rows))
    own = rows[tracked, 0]
    around = free[jnp.minimum(tracked[:, None] + np.arange(-1, 2), count - 1)].reshape(3, -1, 2)
    left_over = own[:, -2:] + sum(own[:, i, None] * around[:, i] for i in range(3 * size))
    faster = -left_over[:, 0] / left_over[:, 1]
    change = free[..., 0].T + grids.spread(faster) * free[..., 1].T

    widening = jnp.where(grids.real[1:-1], jnp.diff(change[0]), 0)
    following = State(
        values=state.values + change,
        widths=state.widths + widening,
        speeds=state.speeds + faster,
        rates=pace * change - memory,
        change=change,
        step=step,
    )
    sizes = jnp.max(jnp.abs(following.values), axis=1, keepdims=True) + jnp.finfo(step.dtype).tiny
    sizes = jnp.where(np.arange(size)[:, None] == 0, 1 + jnp.abs(state.values[0]), sizes)
    curvature = jnp.max(jnp.abs(change - step * state.rates) / sizes)
    strain = jnp.max(jnp.abs(widening) / state.widths)
    return following, jnp.maximum(jnp.sqrt(curvature / _STEP_TOLERANCE), strain / _WIDTH_CHANGE)


def _linearise(
    medium: Medium,
    grids: Grids,
    outflow: jax.Array,
    state: State,
    pace: jax.Array,
    memory: jax.Array,
) -> jax.Array:
    """The block rows for the change of the values, whose new rate is pace × change − memory.

    The last two columns are the residual, and its derivative in the frame's speed.
    """
    size = len(state.values)
    # One direction for each value at either end of a cell, the old rates, and the speed.
    directions = np.eye(2 * size + 2, dtype=pace.dtype)

    def along(direction: jax.Array, cell: Cell, lags: tuple, setting: Setting) -> tuple:
        left, right = tuple(direction[:size]), tuple(direction[size:-2])
        old, faster = direction[-2:]
        left_rate, right_rate = jax.tree.map(
            lambda x, lag: pace * x - old * lag, (left, right), lags
        )
        tangent = Cell(left, right, left_rate, right_rate, right[0] - left[0], faster)
        value, slope = jax.jvp(lambda at: balance(medium, at, setting, pace), (cell,), (tangent,))
        return jax.tree.map(lambda value, slope: slope + old * value, value, slope)

    def ends(rows: jax.Array) -> tuple[tuple, tuple]:
        padded = jnp.concatenate([rows[:, :1], rows, rows[:, -1:]], axis=1)
        return tuple(padded[:, :-1]), tuple(padded[:, 1:])

    def by_cell(values: jax.Array) -> jax.Array:
        return jnp.concatenate([values[:1], grids.spread(values)])

    widths = jnp.pad(state.widths, 1, constant_values=1)
    cells = Cell(*ends(state.values), *ends(state.rates), widths, by_cell(state.speeds))
    setting = Setting(grids.real, by_cell(grids.floor(medium)), jnp.full_like(widths, outflow))
    lags = ends(state.rates + memory)
    to_left, to_right = jax.vmap(jax.vmap(along, (None, 0, 0, 0)), (0, None, None, None))(
        directions, cells, lags, setting
    )
    ahead = jnp.stack(to_left).transpose(2, 0, 1)[1:]
    behind = jnp.stack(to_right).transpose(2, 0, 1)[:-1]
    diagonal, sides = behind[..., size:-2] + ahead[..., :size], behind[..., -2:] + ahead[..., -2:]
    return jnp.concatenate([behind[..., :size], diagonal, ahead[..., size:-2], sides], axis=2)
