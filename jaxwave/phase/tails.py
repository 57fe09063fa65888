"""Where, and with what flux, a leg leaves its end point.

A leg is stable in the direction that it runs, so an error in its start is forgotten. The start
is the point nearest the bulk whose error, once contracted, is within the tolerance: deep for a
cut-off or a small power, and close where the tail is stiff.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.runge_kutta import along
from jaxwave.numerics.trees import select
from jaxwave.phase.problem import Aim, Problem, Trial, source, varied

_DEEPEST_FRONT = -600.0
_DEEPEST_REAR = -31.0
_LATEST = 15.0
_MAX_STRIDES = 120
_STRIDE = 2.5
_NEAR_LIMIT = 0.1


class Start(NamedTuple):
    """p / d = `slope` at logit d = `position`, with relative `error`; NaN if no orbit leaves.

    The leg will contract that error by about exp(−`slack`).
    """

    position: jax.Array
    slope: jax.Array
    tangents: jax.Array
    error: jax.Array
    slack: jax.Array
    rate: jax.Array


class _Tail(NamedTuple):
    slope: jax.Array
    error: jax.Array
    lasting_error: jax.Array
    rate: jax.Array


def leave(
    problem: Problem,
    aim: Aim,
    side: jax.Array,
    target: jax.Array,
    reach: jax.Array | None = None,
    limit: jax.Array | float = -jnp.inf,
    afresh: jax.Array | bool = False,
) -> Start:
    """The start of a leg towards logit d = `target`. The search ends early at `limit`.

    `reach` is the change in each resident that matters. A leg that starts `afresh` has already
    passed its obstacles.
    """
    deepest = jnp.maximum(jnp.where(side > 0, _DEEPEST_FRONT, _DEEPEST_REAR), limit)

    def tail(position: jax.Array, trial: Trial = aim.trial) -> _Tail:
        return _tail(problem, trial, side, position, reach)

    def unfinished(state: tuple) -> jax.Array:
        count, position, slack, _, here = state
        error = here.error * jnp.exp(-slack) + here.lasting_error
        possible = (position > deepest) & (count < _MAX_STRIDES) & jnp.isfinite(aim.trial.speed)
        return ~(error < 0.1 * aim.tolerance) & possible

    def stride(state: tuple) -> tuple:
        count, position, slack, length, here = state
        there = tail(position - length)
        # Going too far into a stiff tail would cost many steps, and past its end there is no orbit.
        too_far = (there.rate * length > 3 * _STRIDE) & (length > 1e-12)
        too_far |= jnp.isnan(there.slope) & (here.rate > 1)
        gained = length * jnp.sqrt(here.rate * there.rate)
        longest = jnp.maximum(_STRIDE, (length - position) / 4)
        onward = jnp.minimum(longest, _STRIDE / there.rate)
        moved = (position - length, slack + gained, onward, there)
        return count + 1, *select(too_far, (position, slack, length / 3, here), moved)

    first = jnp.where(
        afresh, target, jnp.minimum(target, _first_obstacle(problem, aim.trial, side))
    )
    first = jnp.minimum(first, _LATEST)
    if problem.equation.resident_count:
        shallow = problem.may_be_pulled & (aim.trial.unknown < 0)
        first = jnp.minimum(first, jnp.where(shallow, _shallow_level(aim.trial) - 4, first))
    zero = jnp.zeros(())
    unseen = _Tail(zero, zero + jnp.inf, zero, zero)
    state = (0, first, zero, zero, unseen)
    _, position, slack, _, here = jax.lax.while_loop(unfinished, stride, state)
    slope, tangents = along(lambda t: tail(position, t).slope, (aim.trial,), (aim.directions,))
    slope = jnp.where(jnp.isfinite(aim.trial.speed), slope, jnp.nan)
    error = here.error + here.lasting_error * jnp.exp(slack)
    return Start(position, slope, tangents, error, slack, here.rate)


def _first_obstacle(problem: Problem, trial: Trial, side: jax.Array) -> jax.Array:
    """The deepest node at which the source could stop the leg or leave a lasting mark on it."""
    positions = side * problem.nodes
    distance = jax.nn.sigmoid(positions)
    opposing = side * jnp.where(side > 0, problem.source_ahead, problem.source_behind)
    bearable = 0.26 * jnp.maximum(side * trial.speed, 0) ** 2 * distance
    if problem.equation.has_stefan:
        bearable += jnp.where(side > 0, 0.01 * trial.unknown**2 / distance, 0)
    hump = jnp.where(side > 0, problem.humps[0], problem.humps[1])
    return jnp.minimum(hump, jnp.min(jnp.where(opposing > bearable, positions, jnp.inf)))


def _tail(
    problem: Problem, trial: Trial, side: jax.Array, position: jax.Array, reach: jax.Array | None
) -> _Tail:
    """The best local form of the orbit, from the end point itself or from the source here."""
    equation = varied(problem.equation, trial.parameters)
    distance = jax.nn.sigmoid(position)
    remaining = 1 - distance
    u = jnp.where(side > 0, distance, remaining)
    w = jnp.where(side > 0, trial.ahead, trial.behind)
    speed = side * trial.speed
    growth = side * source(equation, u, w) / distance
    # Against its speed, a leg follows the source, and so has the shape d (1 − d) and not d.
    local, gap = _steep_root(speed, growth, jnp.where(speed < 0, (1 - 2 * distance) / remaining, 1))
    rate = jnp.where((gap > 0) & (local > 0), remaining * gap / local, 0.0)

    end_growth = jnp.where(side > 0, trial.growth, problem.rear_growth)
    limit = _steep_root(speed, end_growth)[0]
    from_edge = (side > 0) & problem.may_be_pulled
    limit = jnp.where(from_edge, (speed + trial.unknown) / 2, limit)
    limit_error = jnp.abs(growth - end_growth) / limit**2 + jnp.where(side > 0, 0, 1e-7)
    if equation.resident_count:
        shallow = _shallow_slope(trial, position)
        limit = jnp.where(from_edge & (trial.unknown < 0), shallow, limit)
    if trial.parameters:
        # The derivatives may bend where the orbit does not, and the rear's limit carries none.
        limit_error += jnp.where(side > 0, distance, _NEAR_LIMIT)
    near_limit = (limit_error < _NEAR_LIMIT) & (limit > 0) | from_edge & ~(rate > 0)
    slope = jnp.where(near_limit, limit, local)
    error = jnp.where(near_limit, limit_error, jnp.minimum(1, 100 / rate))
    if equation.has_stefan:
        straight = trial.unknown / distance + speed
        bend = jnp.abs(growth) / straight**2 + (distance**2 if trial.parameters else 0)
        slope, error, rate = select(side > 0, (straight, bend, 0.0), (slope, error, rate))
    if trial.mode is not None:
        fed = trial.mode.slope * jnp.where(trial.unknown < 0, 2 * shallow / speed, 1)
        slope, error, rate = select(from_edge, (fed, distance, 0.0), (slope, error, rate))
    slope = jnp.where(slope > 0, slope, jnp.nan)

    lasting_error = jnp.zeros(())
    if reach is not None:
        rates = jnp.abs(jnp.array(equation.resident_rates(u, w)) / speed)
        drift = jnp.sum(jnp.abs(jnp.array(equation.taxis(u, w))) * rates) / distance
        change = equation.diffusion(u, w) * jnp.max(rates / reach)
        lasting_error = (change + drift) / slope + jnp.where(side > 0, 0, distance)
    return _Tail(slope, jnp.where(jnp.isnan(slope), jnp.nan, error), lasting_error, rate)


def _steep_root(
    speed: jax.Array, growth: jax.Array, shape: jax.Array | float = 1.0
) -> tuple[jax.Array, jax.Array]:
    """The attracting root of shape r² − c r + growth, and the root of the discriminant."""
    gap = jnp.sqrt(speed**2 - 4 * shape * growth)
    return jnp.where(speed >= 0, (speed + gap) / 2, -2 * growth / (gap - speed)), gap


def _shallow_level(trial: Trial) -> jax.Array:
    """ζ − log ζ + log u on the orbits u ∝ ζ e^−ζ at c_L, which −c_L < t < 0 names.

    They join the steep orbit smoothly as t → 0, and their amplitude vanishes linearly at −c_L.
    """
    fraction = trial.unknown / trial.speed
    return jnp.log1p(fraction) - 1 / fraction - 3


def _shallow_slope(trial: Trial, position: jax.Array) -> jax.Array:
    level = _shallow_level(trial) - position
    depth = level + jnp.log(level)
    for _ in range(2):
        depth -= (depth - jnp.log(depth) - level) / (1 - 1 / depth)
    return trial.speed / 2 * (1 - 1 / depth)
