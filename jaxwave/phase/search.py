"""Newton's method on the shots, kept inside a bracket, with the tolerance tightened as it goes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.phase.problem import Shot

_MAX_SHOTS = 90
LOOSEST = 1e-4
_TIGHTEST = 1e-14


class Range(NamedTuple):
    """Where a root may lie. If `closed`, a root below `low` counts as one at `low`.

    `size` is what errors are relative to, and `tolerance` the relative error sought.
    """

    low: jax.Array
    high: jax.Array
    closed: jax.Array
    size: Callable[[jax.Array], jax.Array]
    tolerance: Callable[[jax.Array], jax.Array | float]
    restrain: Callable[[jax.Array, jax.Array], jax.Array] = lambda _, proposal: proposal


class Root(NamedTuple):
    """`jumps` says that the bracket closed on a discontinuity, or on an end, and not on a root."""

    value: jax.Array
    error: jax.Array
    converged: jax.Array
    jumps: jax.Array
    shot: Shot
    count: jax.Array


class _State(NamedTuple):
    root: Root
    low: jax.Array
    high: jax.Array
    low_tried: jax.Array
    tolerance: jax.Array
    last_move: jax.Array
    earlier_move: jax.Array
    gain: jax.Array


def find_root(
    shoot: Callable[[jax.Array, jax.Array], Shot], guess: jax.Array, within: Range, blank: Shot
) -> Root:
    """The value at which `shoot(value, tolerance)` starts to overshoot.

    The error is the last correction plus the last shot's own. Since that shot is tighter than
    the one before, the correction also measures an integration error that a shot failed to see.
    """

    def running(state: _State) -> jax.Array:
        root = state.root
        ended = root.converged | root.jumps | root.shot.broken
        return ~ended & jnp.isfinite(root.value) & (root.count < _MAX_SHOTS)

    def iterate(state: _State) -> _State:
        value, previous = state.root.value, state.root.shot
        shot = shoot(value, state.tolerance)
        size = within.size(value)
        goal = within.tolerance(value) * size
        miss = jnp.abs(shot.correction)
        certain = ~(miss < 3 * shot.noise + state.tolerance * size)
        low = jnp.where(certain & ~shot.overshoots, value, state.low)
        high = jnp.where(certain & shot.overshoots, value, state.high)

        # Where a jump hides part of the slope from the tangent, a secant supplies it.
        ratio = jnp.abs(shot.correction / previous.correction)
        secant = state.last_move / (previous.correction - shot.correction)
        slow = certain & (ratio > 0.25) & (secant > 0) & (miss < 0.03 * size)
        factor = jnp.where(slow, jnp.clip(secant, 0.05, 20), 1.0)
        gain = jnp.where(miss < 1e-4 * size, jnp.maximum(state.gain, factor), 1.0)
        newton = value + factor * shot.correction
        error = gain * (miss + shot.noise)
        at_end = within.closed & (value <= within.low) & certain & shot.overshoots
        converged = at_end | (error <= goal) & (state.root.count > 0)
        width = high - low
        jumps = ~converged & (width < 0.03 * goal) & ~(miss < 30 * goal)

        low_tried = state.low_tried | (value <= within.low) & certain
        try_end = within.closed & ~low_tried & (low <= within.low) & ~(newton > low)
        stride = jnp.maximum(size / 2, 2 * jnp.abs(state.last_move))
        outward = value + jnp.where(shot.overshoots, -stride, stride)
        fallback = jnp.where(jnp.isfinite(width), (low + high) / 2, outward)
        hopeful = jnp.abs(newton - value) < 0.6 * jnp.abs(state.earlier_move)
        hopeful |= ~certain | (state.root.count < 3)
        trusted = (newton > low) & (newton < high) & hopeful
        newton_move = jnp.clip(newton - value, -3 * stride, 3 * stride)
        proposal = jnp.where(trusted, value + newton_move, fallback)
        proposal = within.restrain(value, jnp.where(try_end, within.low, proposal))
        following = jnp.where(converged, jnp.where(at_end, value, newton), proposal)
        following = jnp.where(within.closed, jnp.maximum(following, within.low), following)

        move = following - value
        expected = jnp.where(ratio < 0.05, ratio, 0.05) ** 2
        wanted = jnp.abs(move) / size * jnp.where(trusted, expected, 1e-2)
        tolerance = jnp.clip(wanted, 0.2 * goal / size, state.tolerance)
        close = ~certain | (state.tolerance * size < 4 * goal)
        tolerance = jnp.minimum(tolerance, jnp.where(close, state.tolerance / 4, jnp.inf))
        exhausted = ~converged & ~certain & (state.tolerance <= _TIGHTEST)
        shot = shot._replace(broken=shot.broken | exhausted)
        error = jnp.where(at_end, 0.0, error)
        converged &= ~shot.broken
        root = Root(following, error, converged, jumps, shot, state.root.count + 1)
        tolerance = jnp.maximum(tolerance, _TIGHTEST)
        return _State(root, low, high, low_tried, tolerance, move, state.last_move, gain)

    no, zero = jnp.array(False), jnp.zeros(())
    root = Root(guess, zero + jnp.nan, no, no, blank, jnp.int32(0))
    state = _State(root, within.low, within.high, no, zero + LOOSEST, zero, zero, zero + 1)
    return jax.lax.while_loop(running, iterate, state).root
