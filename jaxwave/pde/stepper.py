"""Linearly implicit BDF2 steps in the frame of the front.

The frame's speed is an unknown of each step, fixed by keeping one node at its density. Steps are
limited by accuracy alone, so they grow geometrically as the front settles.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.numerics import tridiagonal
from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import Grids
from jaxwave.pde.scheme import Cell, Setting, balance

_STEP_TOLERANCE = 0.04
_FAR = 12.0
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
        widths=jnp.maximum(state.widths + widening, state.widths * (1 - _WIDTH_CHANGE)),
        speeds=state.speeds + faster,
        rates=pace * change - memory,
        change=change,
        step=step,
    )
    sizes = 2 * jnp.max(jnp.abs(state.values) + jnp.abs(change), axis=1, keepdims=True)
    # What is left of a resident that has gone is rounding error.
    sizes += 1e-6 * jnp.abs(jnp.pad(medium.equation.far_field, (1, 0)))[:, None]
    sizes = jnp.where(np.arange(size)[:, None] == 0, 1 + jnp.abs(state.values[0]), sizes)
    curvature = jnp.abs(change - step * state.rates) / jnp.maximum(
        sizes, jnp.finfo(step.dtype).tiny
    )
    # A kink that runs down the far tail never comes back, and need not be followed closely.
    strain = widening / state.widths / (1 + (state.values[0, 1:] / _FAR) ** 2)
    excess = jnp.maximum(
        jnp.max(curvature) / _STEP_TOLERANCE, jnp.max(strain**2) / _WIDTH_CHANGE**2
    )
    # A vectorised maximum may skip a NaN; a sum does not.
    return following, jnp.sqrt(excess) + 0 * jnp.sum(faster)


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

    def along(at_left: Any, direction: Any, cell: Cell, lags: tuple, setting: Setting) -> jax.Array:
        moved = tuple(direction[:size]), tuple(direction[size:-2])
        old, faster = direction[-2:]
        rates = jax.tree.map(lambda x, lag: pace * x - old * lag, moved, lags)
        tangent = Cell(moved[0], moved[1], rates[0], rates[1], moved[1][0] - moved[0][0], faster)
        found = jax.jvp(lambda at: balance(medium, at, setting, pace, at_left), (cell,), (tangent,))
        return jax.tree.map(lambda value, slope: slope + old * value, *found)

    def ends(rows: jax.Array) -> tuple[tuple, tuple]:
        return tuple(jnp.pad(rows, ((0, 0), (1, 0)))), tuple(jnp.pad(rows, ((0, 0), (0, 1))))

    def by_cell(values: jax.Array) -> jax.Array:
        return jnp.concatenate([values[:1], grids.spread(values)])

    widths = jnp.pad(state.widths, 1, constant_values=1)
    cells = Cell(*ends(state.values), *ends(state.rates), widths, by_cell(state.speeds))
    floors = by_cell(grids.floor(medium))
    setting = Setting(jnp.asarray(grids.real), floors, jnp.full_like(widths, outflow))
    lags = ends(state.rates + memory)
    over_directions = jax.vmap(jax.vmap(along, (None, None, 0, 0, 0)), (None, 0, None, None, None))
    both = jax.vmap(over_directions, (0, None, None, None, None))(
        np.array([True, False]), directions, cells, lags, setting
    )
    to_left, to_right = jnp.stack(both).transpose(1, 3, 0, 2)
    ahead, behind = to_left[1:], to_right[:-1]
    diagonal, sides = behind[..., size:-2] + ahead[..., :size], behind[..., -2:] + ahead[..., -2:]
    return jnp.concatenate([behind[..., :size], diagonal, ahead[..., size:-2], sides], axis=2)
