"""Newton's method on the shots, kept inside a bracket, with the tolerance tightened as it goes."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxwave.numerics.pool import pooled_while
from jaxwave.phase.problem import Shot

_MAX_SHOTS = 90
# At a discontinuity each side refutes the other, and the bracket would never close.
_MAX_REFUTATIONS = 4
_REOPENING = 0.03
_LOOSEST = 1e-4
_TIGHTEST = 1e-14


class Search(Protocol):
    """A pytree that poses a root problem between `low` and `high`.

    If it is `closed`, a root below `low` counts as one at `low`.
    """

    @property
    def low(self) -> jax.Array: ...
    @property
    def high(self) -> jax.Array: ...
    @property
    def closed(self) -> jax.Array: ...

    def shoot(self, value: jax.Array, tolerance: jax.Array) -> Shot: ...

    def size(self, value: jax.Array) -> jax.Array:
        """What errors are relative to."""

    def goal(self, value: jax.Array) -> jax.Array:
        """The absolute error sought."""

    def restrain(self, value: jax.Array, proposal: jax.Array) -> jax.Array:
        """The value to try in place of `proposal`, or NaN to give up."""


class Root(NamedTuple):
    """`jumps` says that the bracket closed on a discontinuity, or on an end, and not on a root."""

    value: jax.Array
    error: jax.Array
    converged: jax.Array
    jumps: jax.Array
    shot: Shot
    shots: jax.Array


class _State(NamedTuple):
    root: Root
    low: jax.Array
    high: jax.Array
    low_tried: jax.Array
    tolerance: jax.Array
    last_move: jax.Array
    earlier_move: jax.Array
    gain: jax.Array
    give: jax.Array
    refutations: jax.Array
    end_tolerances: jax.Array


def find_root(within: Search, guess: jax.Array, blank: Shot) -> Root:
    """The value at which shots start to overshoot.

    The error is the last correction plus the last shot's own. Since that shot is tighter than
    the one before, the correction also measures an integration error that a shot failed to see.
    """
    no, zero = jnp.array(False), jnp.zeros(())
    root = Root(guess, zero + jnp.nan, no, no, blank, jnp.int32(0))
    state = _State(
        root,
        within.low,
        within.high,
        low_tried=no,
        tolerance=zero + _LOOSEST,
        last_move=zero,
        earlier_move=zero,
        gain=zero + 1,
        give=zero,
        refutations=zero,
        end_tolerances=jnp.zeros(2),
    )
    return pooled_while(_running, _iterate, _cost, within, state).root


def _cost(state: _State) -> jax.Array:
    """About how many steps the next shot will take."""
    return state.root.shot.effort * state.tolerance ** (-1 / 16)


def _running(state: _State) -> jax.Array:
    root = state.root
    ended = root.converged | root.jumps | root.shot.broken
    return ~ended & jnp.isfinite(root.value) & (root.shots < _MAX_SHOTS)


def _iterate(within: Search, state: _State) -> _State:
    value, shots = state.root.value, state.root.shots
    shot = within.shoot(value, state.tolerance)
    size, goal = within.size(value), within.goal(value)
    miss = jnp.abs(shot.correction)
    blur = 3 * shot.noise + state.tolerance * size
    certain = ~(miss < blur)
    # An end of the bracket that a looser shot set gives way to a tighter shot just beside it.
    target = value + shot.correction
    beside = miss < jnp.minimum(state.give, 1e-3 * size)
    beside &= state.refutations < _MAX_REFUTATIONS
    refuted = certain & beside & ((target < state.low) | (target > state.high))
    low = jnp.where(refuted & (target < state.low), target - state.give, state.low)
    high = jnp.where(refuted & (target > state.high), target + state.give, state.high)
    low = jnp.where(certain & ~shot.overshoots, value, jnp.maximum(low, within.low))
    high = jnp.where(certain & shot.overshoots, value, jnp.minimum(high, within.high))
    give = jnp.where(
        refuted, 0.0, jnp.maximum(state.give, jnp.where(miss < 1e3 * blur, 10 * miss, 0))
    )

    # Where a jump hides part of the slope from the tangent, a secant supplies it.
    previous = state.root.shot
    ratio = jnp.abs(shot.correction / previous.correction)
    secant = state.last_move / (previous.correction - shot.correction)
    slow = (
        (ratio > 0.25)
        & (secant > 0)
        & (miss > 30 * previous.noise)
        & (miss < jnp.where(shots < 10, 3e-6, 1e-2) * size)
    )
    factor = jnp.where(slow, jnp.clip(secant, 0.05, 20), 1.0)
    gain = jnp.maximum(state.gain, jnp.where(miss < 1e-5 * size, factor, 1.0))
    newton = value + factor * shot.correction
    at_end = within.closed & (value <= within.low) & certain & shot.overshoots
    error = jnp.where(at_end, 0.0, gain * (miss + shot.noise))
    converged = (at_end | (error <= goal) & (shots > 0)) & ~shot.broken
    jumps = ~converged & (high - low < 0.03 * goal) & ~(miss < 30 * goal)
    # Before a jump is believed, an end that a far looser shot set must be found again.
    moved = certain & jnp.stack([~shot.overshoots, shot.overshoots])
    end_tolerances = jnp.where(moved, state.tolerance, state.end_tolerances)
    reopened = jumps & (end_tolerances > 100 * state.tolerance)
    low = jnp.where(reopened[0], jnp.maximum(low - _REOPENING * size, within.low), low)
    high = jnp.where(reopened[1], jnp.minimum(high + _REOPENING * size, within.high), high)
    end_tolerances = jnp.where(reopened, 0.0, end_tolerances)
    jumps &= ~jnp.any(reopened)

    stride = jnp.maximum(size / 2, 2 * jnp.abs(state.last_move))
    outward = value + jnp.where(shot.overshoots, -stride, stride)
    fallback = jnp.where(jnp.isfinite(high - low), (low + high) / 2, outward)
    hopeful = (factor * miss < 0.8 * jnp.abs(state.earlier_move)) | ~certain | (shots < 4) | refuted
    trusted = (newton > low) & (newton < high) & hopeful
    proposal = jnp.where(
        trusted, jnp.clip(newton, value - 3 * stride, value + 3 * stride), fallback
    )
    low_tried = state.low_tried | (value <= within.low) & certain
    try_end = within.closed & ~low_tried & (low <= within.low) & ~(newton > low)
    proposal = within.restrain(value, jnp.where(try_end, within.low, proposal))
    following = jnp.where(converged, jnp.where(at_end, value, newton), proposal)
    following = jnp.where(within.closed, jnp.maximum(following, within.low), following)
    move = following - value

    # Ask of the next shot only the accuracy that its own correction can use.
    contraction = jnp.fmin(ratio, jnp.where(shots > 0, 0.03, miss / size))
    wanted = jnp.maximum(jnp.abs(move) * jnp.where(trusted, contraction**2, 1e-2), goal / 2)
    amplification = jnp.where(
        miss < 1e-4 * size, jnp.maximum(1, shot.noise / (state.tolerance * size)), 1
    )
    tighter = state.tolerance / jnp.where(~certain | (blur < 10 * goal) & (miss < 100 * goal), 4, 1)
    tolerance = jnp.clip(jnp.fmin(wanted / (size * amplification), tighter), _TIGHTEST)
    exhausted = ~converged & ~certain & (state.tolerance <= _TIGHTEST)
    shot = shot._replace(broken=shot.broken | exhausted)
    root = Root(following, error, converged, jumps, shot, shots + 1)
    moves, refutations = (move, state.last_move), state.refutations + refuted
    return _State(
        root, low, high, low_tried, tolerance, *moves, gain, give, refutations, end_tolerances
    )
